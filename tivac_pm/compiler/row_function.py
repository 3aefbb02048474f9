"""Compiling a printed function, once for each process and each cache."""

import hashlib
import sys
import threading
from functools import cache
from types import ModuleType
from typing import Any

import numba

from tivac_pm.compiler.cache import cache_folder, caching
from tivac_pm.support.caches import keep, recall

_LOCK = threading.Lock()


def address(source: str) -> int:
    """Where this process holds the compiled form of ``source``."""
    with _LOCK:
        return _compile(source).address


@cache
def _compile(source: str) -> Any:
    module = ModuleType(f"tivac_rows_{hashlib.sha256(source.encode()).hexdigest()[:24]}")
    sys.modules[module.__name__] = module  # numba looks the module up when it loads cached code
    folder = cache_folder()
    path = folder / f"{module.__name__}.py" if folder else None
    if path and not recall(path):
        keep(path, source.encode())  # numba caches only functions that have a file
    has_file = bool(path and recall(path))
    exec(compile(source, str(path), "exec"), module.__dict__)
    with caching() as on_disk:
        return numba.cfunc(
            "void(CPointer(float64), CPointer(float64), int64, int64)",
            cache=on_disk and has_file and "interpreted" not in source,
            error_model="numpy",
            fastmath={"contract"},
        )(module.rows)
