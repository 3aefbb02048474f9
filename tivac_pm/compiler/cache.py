"""Where compiled code is kept on disk."""

import hashlib
import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from llvmlite import binding
from numba.core import caching as numbas
from numba.core.compiler_lock import global_compiler_lock

from tivac_pm.compiler.internals import explained
from tivac_pm.support.caches import keep, recall, writable
from tivac_pm.support.swaps import swapped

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
    """Point numba at our folder while functions are compiled; yield whether there is one."""
    with healing(), explained():
        folder = cache_folder()
        with swapped(numba.config, "CACHE_DIR", str(folder or numba.config.CACHE_DIR)):
            yield folder is not None


@contextmanager
def healing() -> Iterator[None]:
    """Give the functions that are decorated meanwhile a cache that cannot fail them.

    numba's own trusts whatever it finds, and raises whatever writing raises.
    """
    with (
        global_compiler_lock,
        swapped(numbas, "IndexDataCacheFile", _CheckedFiles),
        swapped(numbas._CacheLocator, "ensure_cache_path", _make_folder),
    ):
        yield


class _CheckedFiles(numbas.IndexDataCacheFile):
    """With checksums, after the pickles' ends. A file that fails its own is compiled again."""

    def _load_index(self) -> dict[Any, str]:
        if recall(Path(self._index_path)):
            with suppress(OSError):  # on Windows, while another process replaces it
                return super()._load_index()
        return {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if recall(Path(self._data_path(name))) else None

    @contextmanager
    def _open_for_write(self, path: str) -> Iterator[io.BytesIO]:
        yield (content := io.BytesIO())
        keep(Path(path), content.getvalue())


def _make_folder(locator: Any) -> None:
    with suppress(OSError):
        Path(locator.get_cache_path()).mkdir(parents=True, exist_ok=True)
