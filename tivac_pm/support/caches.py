"""Caches, which only save time: one that is damaged or cannot be written never stops a fit."""

import atexit
import hashlib
import os
import shlex
import shutil
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

from tivac_pm.errors import TivacError
from tivac_pm.support.atomic import replacing, try_writing_in


def keep(path: Path, content: bytes) -> None:
    """Leave the content there if that can be done, followed by its checksum as a comment."""
    with suppress(TivacError), replacing(path, durable=False) as scratch:
        scratch.write_bytes(_sealed(content))


def recall(path: Path) -> bytes | None:
    """What was kept there; None if it is absent, cut short or changed in any way."""
    with suppress(OSError):
        found = path.read_bytes()
        content = found[: -len(_sealed(b""))]
        return content if found == _sealed(content) else None
    return None


def _sealed(content: bytes) -> bytes:
    return b"%b\n# %b\n" % (content, hashlib.sha256(content).hexdigest().encode())


def writable(folder: Path) -> bool:
    """Whether files can be made in ``folder``, which is created if need be."""
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        try_writing_in(folder)
        return True
    return False


@cache
def provide_caches() -> None:
    """Point PyTensor and matplotlib at a scratch folder, if theirs cannot be written."""
    flags, usual = os.environ.get("PYTENSOR_FLAGS", ""), _pytensors_folder()
    if "compiledir" not in flags and not all(map(writable, [usual, *usual.glob("compiledir_*")])):
        scratch = _scratch()
        # On any system PyTensor reads its flags as a POSIX shell would, which drops backslashes.
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={shlex.quote(scratch)}".lstrip(",")
        os.environ.setdefault("MPLCONFIGDIR", scratch)
    if os.name != "nt" and not writable(platformdirs.user_cache_path()):
        os.environ["XDG_CACHE_HOME"] = _scratch()


def _scratch() -> str:
    folder = tempfile.mkdtemp(prefix="tivac-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _pytensors_folder() -> Path:
    if os.name == "nt" and "LOCALAPPDATA" in os.environ:
        return Path(os.environ["LOCALAPPDATA"], "PyTensor")
    return Path(os.environ.get("HOME") or os.path.expanduser("~"), ".pytensor")  # noqa: PTH111
