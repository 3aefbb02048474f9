"""The ``tivac`` command's process, which is also ``python -m tivac_pm``."""

import gc
import os
import sys

from tivac_pm.cli.main import main


def run() -> None:
    """Run the command and exit."""
    # The imports make a million lasting objects. Searching them for garbage, as they are made and
    # again at exit, would take a sixth of a short run. So the first search waits until after them.
    gc.set_threshold(2_000_000)
    gc.callbacks.append(lambda *_: gc.set_threshold(200_000))
    # A fit holds BLAS to one thread. Its other threads would only spin, and slow the imports.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    status = main()
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    run()
