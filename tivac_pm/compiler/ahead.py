"""Compiling on a second core, the first time that some kernels are needed.

numba compiles on one thread at a time, so the other core takes another process. That process only
fills the cache. If it cannot start, or fails, this one compiles whatever it finds missing.
"""

import gc
import hashlib
import os
import pkgutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from tivac_pm.compiler.cache import cache_folder
from tivac_pm.compiler.jit import Kernel

Kernels = Sequence[Kernel[Any, Any]]


@contextmanager
def compiling(kernels: Kernels) -> Iterator[None]:
    """Have these compiled while the block runs, which should not call them."""
    marker = _marker(kernels)
    helper = _start(kernels) if kernels and marker and not marker.exists() else None
    if marker is None or helper is None:
        yield
        return
    try:
        yield
        # The helper works from the front of this list, so what is left of it is at the back.
        for each in reversed(_in_order(kernels)):
            if not any(each.callees()):
                each.load()
        helper.wait()
        with suppress(OSError):
            marker.touch()
    finally:
        helper.kill()
        helper.wait()


def _in_order(kernels: Kernels) -> Kernels:
    """With all that they call, each after its own callees."""
    found = [each for kernel in kernels for each in (*_in_order(list(kernel.callees())), kernel)]
    return list(dict.fromkeys(found))


def _marker(kernels: Kernels) -> Path | None:
    """The file which says that this has been tried, if there is a cache to fill."""
    key = hashlib.sha256(ascii([each.stamp() for each in kernels]).encode()).hexdigest()[:24]
    return (folder := cache_folder()) and folder / f"ahead-{key}"


def _start(kernels: Kernels) -> subprocess.Popen[bytes] | None:
    # In a frozen or an embedding program, the executable is that program.
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return None
    path = os.pathsep.join(str(Path(each).absolute()) for each in sys.path)
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *(each.name for each in kernels)],
            env=os.environ | {"PYTHONPATH": path},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError:
        return None


if __name__ == "__main__":
    gc.disable()
    for name in sys.argv[1:]:
        pkgutil.resolve_name(name).load()
    os._exit(0)  # the parent is waiting, and there is nothing to tidy
