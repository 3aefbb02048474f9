"""The parts of numba and llvmlite that the compiler relies on, and that they do not promise."""

import pkgutil
from collections.abc import Iterator
from contextlib import contextmanager

import llvmlite
import numba

from tivac_pm.errors import TivacError

# The first release of numba that is tested, and the first that is not; as in pyproject.toml.
TESTED = (0, 61), (0, 69)
_NEEDED = {
    "llvmlite.binding": "add_symbol get_host_cpu_name",
    "numba.core.caching": (
        "IndexDataCacheFile._data_path IndexDataCacheFile._load_data "
        "IndexDataCacheFile._load_index IndexDataCacheFile._open_for_write "
        "_CacheLocator.ensure_cache_path"
    ),
    "numba.core.cgutils": "gep_inbounds get_or_insert_function if_unlikely",
    "numba.core.compiler_lock": "global_compiler_lock",
    "numba.core.datamodel": "default_manager",
    "numba.core.typing.templates": "AttributeTemplate",
    "numba.extending": "infer_getattr lower_builtin lower_getattr_generic",
}


def moved(what: str) -> TivacError:
    """The error for a numba that is not as expected."""
    first, beyond = (".".join(map(str, each)) for each in TESTED)
    return TivacError(
        f"tivac-pm cannot compile with numba {numba.__version__} and llvmlite "
        f"{llvmlite.__version__}: {what}. Install a release that it is tested with: "
        f'pip install "numba>={first},<{beyond}"'
    )


def require_all() -> None:
    """Before anything imports one of them."""
    for module, names in _NEEDED.items():
        for name in names.split():
            try:
                pkgutil.resolve_name(f"{module}:{name}")
            except (AttributeError, ImportError) as error:
                raise moved(f"{module}.{name} has moved") from error


@contextmanager
def explained() -> Iterator[None]:
    """Lay a failure to compile to numba's release, if that is not one of those tested."""
    try:
        yield
    except TivacError:
        raise
    except Exception as error:
        if TESTED[0] <= tuple(numba.version_info.short) < TESTED[1]:
            raise
        cause = str(error).strip().partition("\n")[0]
        raise moved(f"it failed with {type(error).__name__} ({cause})") from error
