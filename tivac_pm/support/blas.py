"""Holding BLAS to one thread. It rounds differently on several, and would compete with ours."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from threadpoolctl import threadpool_limits

_ACCELERATE = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
_SINGLE_THREADED = 1  # of Apple's enum BLAS_THREADING


@contextmanager
def one_thread() -> Iterator[None]:
    """A thread that is started within should call ``hold_accelerate``."""
    with threadpool_limits(1, user_api="blas"), accelerate_held():
        yield


@contextmanager
def accelerate_held() -> Iterator[None]:
    """Apple's BLAS is beyond threadpoolctl. Since macOS 15 each thread has a switch for it."""
    library = _accelerate()
    before = library and library.BLASGetThreading()
    hold_accelerate()
    try:
        yield
    finally:
        if library:
            library.BLASSetThreading(before)


def hold_accelerate() -> None:
    """For the rest of this thread's life."""
    if library := _accelerate():
        library.BLASSetThreading(_SINGLE_THREADED)


@cache
def _accelerate() -> Any:
    if sys.platform == "darwin":
        with suppress(OSError):
            library = ctypes.CDLL(_ACCELERATE)
            return library if hasattr(library, "BLASSetThreading") else None
    return None
