"""The ``tivac`` command: one message and status 2 for a user's mistake, never a traceback."""

import codecs
import errno
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

from tivac_pm.cli import folder, parser
from tivac_pm.cli.warning_display import WarningDisplay
from tivac_pm.errors import TivacError, TivacWarning, options_as_flags
from tivac_pm.shell import command_line
from tivac_pm.support.terminal import tell
from tivac_pm.support.waiting import waiting


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    codecs.register_error("tivac", _spelt_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="tivac")
    with warnings.catch_warnings(), options_as_flags():
        warnings.simplefilter("always", TivacWarning)
        warnings.showwarning = WarningDisplay()
        try:
            try:
                _run(sys.argv[1:] if argv is None else argv)
            finally:
                sys.stdout.flush()
        except TivacError as error:
            tell(f"Error: {error}")
            return 2
        except KeyboardInterrupt:
            tell("Interrupted.")
            return 130
        except OSError as error:
            if not _reader_has_gone(error):
                raise
            with suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
    return 0


def _run(words: Sequence[str]) -> None:
    arguments = parser.parse(words)
    arguments["typed"] = command_line(["tivac", *words])
    folder.recover(arguments)
    with waiting(arguments.get("progress", True)):
        from tivac_pm.cli import commands  # after parsing, so that --help is instant

        getattr(commands, arguments["command"])(arguments)


def _reader_has_gone(error: OSError) -> bool:
    """As after ``| head``. Windows calls writing to such a pipe an invalid argument."""
    invalid = os.name == "nt" and error.errno == errno.EINVAL and error.filename is None
    return invalid or isinstance(error, BrokenPipeError)


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """What to print for a sign, or a letter of a name, that the terminal cannot encode."""
    assert isinstance(error, UnicodeEncodeError)
    signs = error.object[error.start : error.end].replace("≤", "<=")
    return signs.encode("ascii", "backslashreplace").decode(), error.end
