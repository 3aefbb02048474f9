"""What PyTensor and ArviZ may do as they load, when it is this package that loads them.

They load late, from many places, and often through a third library. So the import itself is
watched. An import in the user's own code is left alone.
"""

import datetime
import logging
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from traceback import walk_stack
from typing import Any

from tivac_pm.support.swaps import swapped, swapped_variable


class Watcher:
    """For ``sys.meta_path``."""

    # Whether the process is the command's, in which nobody else will use PyTensor.
    alone = False

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, _target: Any = None) -> ModuleSpec | None:
        if name not in _WHILE_LOADING or not _asked_by_us():
            return None
        spec: Any = PathFinder.find_spec(name, path)
        if spec and spec.loader:
            spec.loader.exec_module = _WHILE_LOADING[name]()(spec.loader.exec_module)
        return spec


def _asked_by_us() -> bool:
    callers = (str(frame.f_globals.get("__name__")) for frame, _ in walk_stack(sys._getframe()))
    return any(name.startswith("tivac_pm.") and name != __name__ for name in callers)


@contextmanager
def _without_talk_of_a_compiler() -> Iterator[None]:
    """PyTensor asks any C++ compiler for its version, and advises installing one if none answers.

    It may ask, where the user's own models might need the answer later.
    """
    log = logging.getLogger("pytensor.configdefaults")

    def of_something_else(record: logging.LogRecord) -> bool:
        return "++" not in record.getMessage()

    with ExitStack() as stack:
        log.addFilter(of_something_else)
        stack.callback(log.removeFilter, of_something_else)
        if Watcher.alone or _has_only_apples_stub():
            stack.enter_context(swapped_variable("PATH", os.devnull))
        yield


def _has_only_apples_stub() -> bool:
    """Without Apple's developer tools, a Mac's g++ opens a window that offers to install them."""
    if sys.platform != "darwin" or shutil.which("g++") != "/usr/bin/g++":
        return False
    with suppress(OSError):
        return subprocess.run(["xcode-select", "--print-path"], capture_output=True).returncode != 0
    return False


@contextmanager
def _without_arvizs_notice() -> Iterator[None]:
    """ArviZ 0.23 notes the day in its cache, and fails if it cannot, or if two processes race."""
    import platformdirs

    usual = platformdirs.user_cache_dir
    with tempfile.TemporaryDirectory(prefix="tivac-", ignore_cleanup_errors=True) as scratch:
        Path(scratch, "daily_warning").write_text(datetime.date.today().isoformat())

        def folder(appname: str | None = None, *more: Any, **named: Any) -> str:
            return scratch if appname == "arviz" else usual(appname, *more, **named)

        with swapped(platformdirs, "user_cache_dir", folder):
            yield


_WHILE_LOADING = {
    "pytensor": _without_talk_of_a_compiler,
    "arviz": _without_arvizs_notice,
}
