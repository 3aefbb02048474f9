"""The hidden files of one act of writing, and clearing them up if its process was killed.

They share a name, ``.tivac-ID``. The writer keeps a lock on the ``.journal`` among them, which the
system lifts when the process ends. So a later run can tell a dead writer's files from a live one's.
Each line of a journal is a JSON object, and adds to those before it.
"""

import hashlib
import json
import os
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePath
from typing import IO, Any

from tivac_pm.errors import TivacError, quoted

# Where no lock can say whether a writer lives, it is taken for dead after this long.
_ABANDONED_SECONDS = 600
_RETRY_SECONDS = (0.02, 0.1, 0.5) if os.name == "nt" else ()


class Journal:
    """``files`` are to be written, and ``obsolete`` ones removed: names within the folder.

    While ``changing`` is set, some may be new and others old. It has, for each in turn, whether
    there was an earlier file, and the new one's checksum.
    """

    def __init__(self, path: Path, handle: IO[bytes]) -> None:
        self.path, self._handle, self._state = path, handle, _read(handle)

    def note(self, durable: bool = False, **entry: Any) -> None:
        self._handle.write(b"\n" + json.dumps(entry).encode())
        if durable:
            os.fsync(self._handle.fileno())
        self._state |= entry

    @property
    def targets(self) -> list[Path]:
        """The obsolete files, and then where the others lead, so that writing keeps a link."""
        obsolete, files = (
            [self.path.parent / name for name in self._state.get(part, ())]
            for part in ("obsolete", "files")
        )
        return [*obsolete, *(Path(os.path.realpath(path)) for path in files)]

    @property
    def is_changing(self) -> bool:
        return bool(self._state.get("changing"))

    def beside(self, k: int, target: Path, ending: str) -> Path:
        """On the same disk as target ``k``: its ``partial`` successor, or its ``earlier`` copy."""
        return target.parent / f"{self.path.stem}-{k}.{ending}"

    def undo(self) -> None:
        """Put the earlier files back, except where someone has changed the new one since."""
        stranded = []
        changes = zip(self.targets, self._state.get("changing") or (), strict=False)
        for k, (target, (existed, new)) in reversed(list(enumerate(changes))):
            copy = self.beside(k, target, "earlier")
            if self.beside(k, target, "partial").exists() or existed != os.path.lexists(copy):
                continue  # not yet replaced, or already put back
            try:
                if (checksum(target.read_bytes()) if target.exists() else None) == new:
                    put(copy if existed else None, target)
            except OSError:
                earlier = f" (the earlier one is kept as {quoted(copy.name)})" if existed else ""
                stranded.append(f"{quoted(target)}{earlier}")
        if stranded:
            raise TivacError(
                "Saving stopped part-way, and could not be undone. These files are from the new "
                f"run, and the others from the earlier one: {', '.join(stranded)}. If another "
                "program has them open, close them there and run the command again."
            )
        self.note(changing=None)

    def close(self) -> None:
        """Remove the hidden files, unless they are still needed to undo a change."""
        for k, target in () if self.is_changing else enumerate(self.targets):
            for ending in ("partial", "earlier"):
                discard(self.beside(k, target, ending))
        self._handle.close()
        if not self.is_changing:
            discard(self.path)


def hidden_in(folder: Path, ending: str) -> Path:
    return folder / f".tivac-{uuid.uuid4().hex}.{ending}"


@contextmanager
def started(folder: Path, **entry: Any) -> Iterator[Journal]:
    """A new journal, with its first entry."""
    path = hidden_in(folder, "journal")
    journal = Journal(path, handle := path.open("xb+", buffering=0))
    try:
        _lock(handle)  # nobody competes for a journal that is empty and new
        journal.note(**entry)
        yield journal
    finally:
        journal.close()


def clear(folder: Path, undo: bool = False) -> bool:
    """Remove what killed writers left. Return whether a change of several files was undone."""
    undone = False
    for path in folder.glob(".tivac-*.journal"):
        with suppress(OSError), path.open("rb+", buffering=0) as handle:
            if _is_abandoned(path, handle):
                journal = Journal(path, handle)
                if undo and journal.is_changing:
                    journal.undo()
                    undone = True
                journal.close()
    # Those with no journal here are the first release's, or a test of whether one can write.
    for path in folder.glob(f".tivac-{'?' * 32}.partial"):
        with suppress(OSError):
            if _is_old(path):
                path.unlink()
    return undone


def others_at_work(own: Journal) -> bool:
    """Whether another live writer has a journal in the same folder."""
    for path in set(own.path.parent.glob(".tivac-*.journal")) - {own.path}:
        with suppress(OSError), path.open("rb+", buffering=0) as handle:
            if path.stat().st_size and not _is_abandoned(path, handle):
                return True
    return False


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def put(source: Path | None, path: Path) -> None:
    """Move ``source`` to ``path``; without one, leave nothing there.

    On Windows a virus scanner or an indexer may hold a new file for a moment.
    """
    for pause in (*_RETRY_SECONDS, None):
        try:
            if source is None:
                path.unlink(missing_ok=True)
            else:
                source.replace(path)
            return
        except PermissionError:
            if pause is None:
                raise
            time.sleep(pause)


def discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _read(handle: IO[bytes]) -> dict[str, Any]:
    """A kill can leave half a line. A journal that names a file elsewhere is not one of ours."""
    state: dict[str, Any] = {}
    for line in handle.read().splitlines():
        with suppress(TypeError, ValueError):
            state |= json.loads(line)
    with suppress(TypeError):
        names = [PurePath(name) for part in ("obsolete", "files") for name in state.get(part, ())]
        whole = all(len(change) == 2 for change in state.get("changing") or ())
        if whole and not any(name.anchor or ".." in name.parts for name in names):
            return state
    return {}


def _lock(handle: IO[bytes]) -> bool | None:
    """Whether the lock was free, and is now this handle's; None on a disk that has no locks."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(handle.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        return None
    return True


def _is_abandoned(path: Path, handle: IO[bytes]) -> bool:
    """An empty journal may be about to be locked."""
    free = _lock(handle) if path.stat().st_size else None
    return _is_old(path) if free is None else free


def _is_old(path: Path) -> bool:
    return time.time() - path.stat().st_mtime > _ABANDONED_SECONDS
