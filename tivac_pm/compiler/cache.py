"""Where compiled code is kept on disk."""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numba
import platformdirs
from llvmlite import binding
from numba.core.compiler_lock import global_compiler_lock

from tivac_pm.support.caches import writable

# A module with any of these holds compiled code, a type that it takes, or a graph that it prints.
_SIGNS = (b"numba", b"compiler.jit", b"compiler.records", b"pytensor")


@cache
def cache_folder() -> Path | None:
    """Where compiled code is kept, or None if that cannot be written.

    numba notices a change in a function's own file, but not in what it calls. The folder's name
    therefore depends on every compiled module. It depends on the processor too: numba's index
    has no lock, and a cluster's different nodes may share one home folder.
    """
    modules = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    sources = [text for text in modules if any(sign in text for sign in _SIGNS)]
    root = os.environ.get("TIVAC_CACHE_DIR") or platformdirs.user_cache_path("tivac-pm")
    processor = re.sub(r"[^\w.-]", "_", binding.get_host_cpu_name())
    folder = Path(root) / processor / hashlib.sha256(b"".join(sources)).hexdigest()[:16]
    return folder if writable(folder) else None


@contextmanager
def caching() -> Iterator[bool]:
    """Point numba at our folder while functions are decorated; yield whether there is one."""
    with global_compiler_lock:
        before, folder = numba.config.CACHE_DIR, cache_folder()
        numba.config.CACHE_DIR = str(folder) if folder else before
        try:
            yield folder is not None
        finally:
            numba.config.CACHE_DIR = before
