"""The package's error and warning, and the phrases that their messages share."""

import difflib
import json
import sys
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

from tivac_pm.shell import command_line

if TYPE_CHECKING:
    from tivac_pm.support.remarks import Remark

T = TypeVar("T")
_AS_FLAGS = ContextVar("as_flags", default=False)
_QUIET = ContextVar("quiet", default=False)
_FLAGS = {"executor": "scheduler"}


class TivacError(Exception):
    """Everything that tivac_pm raises on purpose."""


class UnknownColumn(TivacError):
    """A name that the data do not have: a slip of the user's, where others are of the data."""


class TivacWarning(UserWarning):
    """Everything that tivac_pm warns of."""


@contextmanager
def options_as_flags() -> Iterator[None]:
    """Make messages name command-line flags in place of Python arguments."""
    token = _AS_FLAGS.set(True)
    try:
        yield
    finally:
        _AS_FLAGS.reset(token)


def names_flags() -> bool:
    """Whether they do now. Another thread or process has to be told."""
    return _AS_FLAGS.get()


@contextmanager
def quiet() -> Iterator[None]:
    """Silence ``warn`` in this thread alone, for a caller that reports the warnings itself."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def attempt(work: Callable[[], T], as_flags: bool) -> T | str:
    """One of many tasks, done quietly: its result, or the message of its error."""
    with quiet(), options_as_flags() if as_flags else nullcontext():
        try:
            return work()
        except TivacError as error:
            return str(error)


def warn(remarks: "Iterable[Remark]") -> None:
    """Issue each remark as a warning, from the first caller outside the package."""
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("tivac_pm."):
        frame, depth = frame.f_back, depth + 1
    caller = frame.f_globals
    for remark in () if _QUIET.get() else remarks:
        if "get_ipython" in caller and caller.get("__name__") == "__main__":
            # A notebook's cell is a temporary file, whose path and source would bury the remark.
            # Only the file's name differs from ``warnings.warn``, and no filter looks at that.
            seen = caller.setdefault("__warningregistry__", {})
            warnings.warn_explicit(remark, TivacWarning, "<cell>", frame.f_lineno, "__main__", seen)
        else:
            warnings.warn(remark, TivacWarning, stacklevel=depth)


def option(name: str, value: object = ...) -> str:
    """An option, with its value if one is given, as the user would type it.

    >>> option("missing", ["n.a."])
    'missing=["n.a."]'
    >>> with options_as_flags():
    ...     option("margin_smoothing", "reml")
    '--margin-smoothing reml'
    """
    if _AS_FLAGS.get():
        if isinstance(value, dict):
            listed = {k: v if isinstance(v, list) else [v] for k, v in value.items()}
            value = [f"{key}={item}" for key, items in listed.items() for item in items]
        values = (
            [] if value is ... or value is True else value if isinstance(value, list) else [value]
        )
        words = ["none" if item is None else str(item) for item in values]
        return command_line(["--" + _FLAGS.get(name, name.replace("_", "-")), *words])
    if value is ...:
        return f"`{name}`"
    as_json = isinstance(value, str | list | dict)
    return f"{name}={json.dumps(value, ensure_ascii=False) if as_json else value}"


def quoted(path: object) -> str:
    """A path for a message. ``repr`` alone would double the backslashes of Windows."""
    return repr(str(path)).replace("\\\\", "\\")


def listing(names: Iterable[object], most: int = 12) -> str:
    """Quote names for a message, cutting a long list short."""
    shown = [repr(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest or "none"


def nearest(name: object, choices: Iterable[object]) -> str:
    """Sentences that offer the choice nearest to a wrong name, and then all the choices."""
    choices = list(choices)
    folded = {str(choice).casefold().strip(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).casefold().strip(), folded, n=1, cutoff=0.5)
    hint = f"Did you mean {folded[close[0]]!r}? " if close else ""
    return f"{hint}Available: {listing(choices)}."


def count(n: int, noun: str) -> str:
    """``count(1200, "row")`` is ``1,200 rows``."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def inert(text: str) -> str:
    """The text with control characters spelt out, so that data cannot steer what shows them."""
    if text.isprintable():
        return text
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf") else c for c in text)


def joined(parts: Iterable[str], conjunction: str = "and") -> str:
    """Such as "a, b and c"."""
    items = list(parts)
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} {conjunction} {items[-1]}"
