"""The ``tivac`` command: one message and status 2 for a user's mistake, never a traceback."""

import codecs
import io
import os
import shlex
import sys
import warnings
from collections.abc import Sequence

from tivac_pm.cli import parser
from tivac_pm.cli.warning_display import WarningDisplay
from tivac_pm.errors import TivacError, TivacWarning, options_as_flags
from tivac_pm.support.terminal import paragraph


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        codecs.register_error("tivac", _spelt_out)
        sys.stdout.reconfigure(errors="tivac")
    with warnings.catch_warnings(), options_as_flags():
        warnings.simplefilter("always", TivacWarning)
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        warnings.showwarning = WarningDisplay()
        try:
            arguments = parser.parse(argv)
            arguments["typed"] = shlex.join(["tivac", *(sys.argv[1:] if argv is None else argv)])
            from tivac_pm.cli import commands  # after parsing, so that --help is instant

            getattr(commands, arguments["command"])(arguments)
            sys.stdout.flush()
        except TivacError as error:
            print(paragraph(f"Error: {error}", sys.stderr), file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr)
            return 130
        except BrokenPipeError:  # the reader has gone, as after `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
    return 0


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """What to print for a sign, or a letter of a name, that the terminal cannot encode."""
    assert isinstance(error, UnicodeEncodeError)
    signs = error.object[error.start : error.end].replace("≤", "<=")
    return signs.encode("ascii", "backslashreplace").decode(), error.end
