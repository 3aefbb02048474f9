"""Writing files so that a reader finds the old contents or the new, never a part or a mixture."""

import os
import random
import re
import shutil
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePath, PureWindowsPath

from tivac_pm.errors import TivacError, quoted
from tivac_pm.support import journal

_WAIT_SECONDS = 30
_NOT_ON_WINDOWS = re.compile(
    r'.*[<>:"|?*\x00-\x1f].*|(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[1-9¹²³]) *(\..*)?',
    re.IGNORECASE | re.DOTALL,
)


def as_path(path: object) -> Path:
    """A user's path, with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise TivacError(f"Expected the path of a file, not a {type(path).__name__}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib's refuses Excel's ~$name)


def require_nameable(path: PurePath) -> None:
    """Refuse a name that Windows forbids, or takes for a device or for a stream within a file."""
    on_windows = isinstance(path, PureWindowsPath)
    for name in path.parts[bool(path.anchor) :] if on_windows else ():
        if _NOT_ON_WINDOWS.fullmatch(name):
            raise TivacError(
                f"Cannot write {quoted(path)}: Windows does not allow the name {quoted(name)}. "
                "Choose another."
            )


def try_writing_in(folder: Path) -> None:
    """Raise OSError if no file can be made. On Windows ``tempfile`` would try names for hours."""
    trial = journal.hidden_in(folder, "partial")
    trial.touch(exist_ok=False)
    journal.discard(trial)


@contextmanager
def replacing(path: Path, durable: bool = True) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of ``path`` if the block succeeds."""
    require_nameable(path)
    try:
        target = Path(os.path.realpath(path))  # so that writing keeps a link
        if target.exists() and not target.is_file():
            raise OSError("it is a folder" if target.is_dir() else "it is not an ordinary file")
        journal.clear(target.parent)
        with journal.started(target.parent, files=[target.name]) as record:
            scratch = _scratch(record.beside(0, target, "partial"), target)
            yield scratch
            if durable:
                _flush(scratch)
            journal.put(scratch, target)
    except OSError as error:
        raise TivacError(f"Cannot write {quoted(path)}: {error.strerror or error}.") from error


def replace_together(
    folder: Path, files: Mapping[str, bytes], obsolete: Callable[[], Iterable[str]]
) -> None:
    """Write all the ``files`` and remove the ``obsolete`` ones, or else change nothing.

    Both are names within the folder. ``obsolete`` is asked once no other run is writing there, and
    may refuse. Only trying shows whether a file can be replaced: another program may have it open.
    So each earlier file is copied first, and put back if a later one fails.
    """
    path = folder
    with _alone_in(folder, files=list(files)) as record:
        try:
            record.note(obsolete=[name for name in obsolete() if name not in files])
            targets = record.targets
            contents = [None] * (len(targets) - len(files)) + list(files.values())
            changes, successors = [], []
            for k, (path, content) in enumerate(zip(targets, contents, strict=True)):
                scratch = None
                if content is not None:
                    scratch = _scratch(record.beside(k, path, "partial"), path)
                    scratch.write_bytes(content)
                    _flush(scratch)
                if existed := os.path.lexists(path):
                    _copy(path, record.beside(k, path, "earlier"))
                changes.append([existed, None if content is None else journal.checksum(content)])
                successors.append(scratch)
            record.note(durable=True, changing=changes)
            for path, scratch in zip(targets, successors, strict=True):
                journal.put(scratch, path)
            record.note(durable=True, changing=None)
        except OSError as error:
            raise TivacError(
                f"Cannot write {quoted(path)}: {error.strerror or error}. If another program has "
                "it open, close it there. No file was changed."
            ) from error
        finally:
            if record.is_changing:
                record.undo()


@contextmanager
def _alone_in(folder: Path, files: list[str]) -> Iterator[journal.Journal]:
    """A journal, once no other is live. Each looks after starting its own, so no two go on."""
    deadline = time.monotonic() + _WAIT_SECONDS
    while time.monotonic() < deadline:
        with _ending_deferred(), journal.started(folder, files=files) as record:
            if not journal.others_at_work(record):
                yield record
                return
        time.sleep(random.SystemRandom().uniform(0.02, 0.2))
    raise TivacError(f"Another run is still saving in {quoted(folder)}. No file was changed.")


@contextmanager
def _ending_deferred() -> Iterator[None]:
    """A request to end the process takes effect after the block. Only the main thread can ask."""
    received: list[int] = []
    names = ("SIGTERM", "SIGHUP", "SIGBREAK")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    try:
        with ExitStack() as handlers:
            for number in numbers if threading.current_thread() is threading.main_thread() else ():
                if (before := signal.getsignal(number)) is not None:
                    handlers.callback(signal.signal, number, before)
                    signal.signal(number, lambda number, _: received.append(number))
            yield
    finally:
        for number in received:
            signal.raise_signal(number)


def _copy(path: Path, copy: Path) -> None:
    """Not ``shutil.copy2``, which would lock the copy of a file that is locked."""
    shutil.copyfile(path, copy, follow_symlinks=False)
    if not path.is_symlink():
        original = path.stat()
        copy.chmod(original.st_mode | 0o600)
        _flush(copy)
        os.utime(copy, ns=(original.st_atime_ns, original.st_mtime_ns))


def _scratch(scratch: Path, target: Path) -> Path:
    """An empty file, with the target's permissions."""
    scratch.touch()
    if target.is_file():
        scratch.chmod(target.stat().st_mode | 0o600)
    return scratch


def _flush(path: Path) -> None:
    with path.open("rb+") as written:
        os.fsync(written.fileno())
