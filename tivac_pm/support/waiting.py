"""One rule for every wait: a terminal that has been silent for a second gets a moving bar.

Steps of a known length have bars of their own (``Workers.bar``). This one covers whatever lies
between them, and is erased before anything else is written. It needs only the standard library,
as the imports are among the waits.
"""

import inspect
import math
import os
import re
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, wraps
from typing import Any, TextIO, TypeVar, cast

Public = TypeVar("Public")

PATIENCE, _FRAME = 1.0, 0.1  # in seconds
# Calls that follow each other as closely as this are one wait.
_PAUSE = 0.25
_TRACK, _RUNNER = 30, "====="
_ESCAPES = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")

_in_charge = False


@contextmanager
def waiting(progress: bool = True) -> Iterator[None]:
    """Apply the rule to a block of the main thread. The outermost block decides on ``progress``."""
    global _in_charge
    if _in_charge or threading.current_thread() is not threading.main_thread():
        yield
        return
    try:
        _in_charge = True
        if progress and _is_terminal(sys.stderr):
            with _Screen(sys.stderr).watching():
                yield
        else:
            yield
    finally:
        _in_charge = False


@contextmanager
def own_bar() -> Iterator[None]:
    """For a library that draws its bar past ``sys.stderr``, where the rule cannot see it."""
    if not isinstance(sys.stderr, _Stream):
        yield
        return
    with sys.stderr.screen.lent():
        yield


def watched(public: Public) -> Public:
    """A function that is ``waiting`` while it runs; or a class whose public methods are."""
    if inspect.isclass(public):
        for name, member in list(vars(public).items()):
            if name == "__init__" or not name.startswith("_"):
                setattr(public, name, watched(member))
        return public
    if isinstance(public, cached_property):
        public.func = watched(public.func)
    if not inspect.isfunction(public):
        return public

    @wraps(public)
    def call(*args: Any, **kwargs: Any) -> Any:
        with waiting(kwargs.get("progress", True)):
            return public(*args, **kwargs)

    return cast(Public, call)


def _is_terminal(stream: Any) -> bool:
    with suppress(AttributeError, OSError, ValueError):  # there is none, or it is closed
        return bool(stream.isatty())
    return False


class _Screen:
    """What was last written to the terminal, and the bar if it is showing."""

    # When the last watch ended, and when its silence had begun.
    _latest = -math.inf, -math.inf

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._lock, self._process = stream, threading.RLock(), os.getpid()
        now, (ended, silent_since) = time.monotonic(), _Screen._latest
        self._written = silent_since if now - ended < _PAUSE else now
        self._shown, self._line_is_free = 0, True

    @contextmanager
    def watching(self) -> Iterator[None]:
        done = threading.Event()
        names = [name for name in ("stdout", "stderr") if _is_terminal(getattr(sys, name))]
        streams = {name: _Stream(getattr(sys, name), self) for name in names}
        try:
            vars(sys).update(streams)
            threading.Thread(target=self._run, args=(done,), name="tivac-wait", daemon=True).start()
            yield
        finally:
            with self._lock:
                done.set()
                self._erase()
                _Screen._latest = time.monotonic(), self._written
            for name, stream in streams.items():
                if getattr(sys, name) is stream:
                    setattr(sys, name, stream.original)

    @contextmanager
    def lent(self) -> Iterator[None]:
        with self._lock:
            self._erase()
            self._written = math.inf
        try:
            yield
        finally:
            self._written = time.monotonic()

    def write(self, stream: TextIO, text: str) -> int:
        if os.getpid() != self._process:  # a forked worker's copy of the lock may be held for ever
            return stream.write(text)
        with self._lock:
            self._erase()
            count = stream.write(text)
            self._written = max(self._written, time.monotonic())
            if visible := _ESCAPES.sub("", text):
                self._line_is_free = visible.endswith("\n")
            return count

    def _run(self, done: threading.Event) -> None:
        while not done.wait(_FRAME):
            with self._lock:
                silence = time.monotonic() - self._written
                if silence >= PATIENCE and self._line_is_free and not done.is_set():
                    self._draw(silence)

    def _draw(self, seconds: float) -> None:
        room = _TRACK - len(_RUNNER)
        place = room - abs(int(seconds / _FRAME) % (2 * room) - room)
        line = f"Working [{' ' * place + _RUNNER:<{_TRACK}}] {seconds:.0f} s"
        line = line[: shutil.get_terminal_size().columns - 1]  # a wrapped line cannot be erased
        self._shown = max(self._shown, len(line))
        self._put(f"\r{line}")

    def _erase(self) -> None:
        if self._shown:
            self._put(f"\r{' ' * self._shown}\r")
            self._shown = 0

    def _put(self, text: str) -> None:
        with suppress(OSError, ValueError):  # a terminal that has gone must not stop a fit
            self._stream.write(text)
            self._stream.flush()


class _Stream:
    """Stands in for standard output or error. A logger that keeps one can go on using it."""

    def __init__(self, original: TextIO, screen: _Screen) -> None:
        self.original, self.screen = original, screen

    def write(self, text: str) -> int:
        return self.screen.write(self.original, text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.original, name)
