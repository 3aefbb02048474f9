"""The settings under which this package uses PyTensor, which are the user's again afterwards."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import pytensor

from tivac_pm.support.swaps import swapped

# PyTensor keeps its settings in globals, so threads take turns.
_TURN = threading.RLock()
_LINKER = "pytensor.link.c.cvm"


@contextmanager
def building() -> Iterator[None]:
    """For anything that builds or compiles a graph. No C++ compiler is called within.

    PyTensor remembers three things that it works out from the compiler: its default mode, how to
    link to a BLAS, and its fast linker. None may be settled here, for the user's models.
    """
    config = pytensor.config
    blas = vars(type(config))["blas__ldflags"]  # even reading it would call the compiler
    with _TURN, config.change_flags(cxx="", mode="FAST_COMPILE"), swapped(blas, "val", ""):
        settled = _LINKER in sys.modules
        try:
            yield
        finally:
            if not settled:
                sys.modules.pop(_LINKER, None)
