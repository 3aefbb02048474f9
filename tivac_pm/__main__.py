"""The ``tivac`` command's process, which is also ``python -m tivac_pm``."""

import atexit
import gc
import os
import sys
from contextlib import suppress

from tivac_pm.cli.main import main
from tivac_pm.support.imports import Watcher


def run() -> None:
    """Run the command and exit."""
    # The imports make a million lasting objects. Searching them for garbage as they are made would
    # take a tenth of a short run. So the first search waits until after them.
    gc.set_threshold(2_000_000)
    gc.callbacks.append(lambda *_: gc.set_threshold(200_000))
    # A fit holds BLAS to one thread. Its other threads would only spin, and slow the imports.
    for name in ("OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(name, "1")
    Watcher.alone = True
    status: list[int] = []
    atexit.register(_leave, status)  # before the libraries' handlers, so that it runs after them
    status.append(main())
    sys.exit(status[0])


def _leave(status: list[int]) -> None:
    """If the command returned, end the process without freeing those objects one by one."""
    if status:
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError):  # its reader has gone
                stream.flush()
        os._exit(status[0])


if __name__ == "__main__":
    run()
