"""Showing each warning once, wherever the command's two streams lead.

At a terminal a warning appears as it arises, and a summary on that terminal only points to it. A
summary that goes to a file or a pipe carries its warnings, since it may be passed on alone; so
when nobody is watching standard error, they are kept out of that.
"""

import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from tivac_pm.errors import count
from tivac_pm.support.terminal import tell


class WarningDisplay:
    """Stands in for ``warnings.showwarning`` during one command."""

    def __init__(self) -> None:
        self._shown: set[str] = set()
        self._held: list[str] | None = None

    def __call__(self, message: Warning | str, *_where: Any, **_more: Any) -> None:
        text = str(message)
        if self._held is not None:
            self._held.append(text)
        elif text not in self._shown:
            self._shown.add(text)
            tell(f"Warning: {text}")

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Keep back the warnings that a summary may carry. The rest are shown at the end."""
        self._held = None if sys.stderr.isatty() else []
        try:
            yield
        finally:
            held, self._held = self._held or [], None
            for text in held:
                self(text)

    def on_screen(self, texts: Collection[str]) -> bool:
        """Whether whoever reads standard output has just seen all these."""
        return sys.stdout.isatty() and self._shown.issuperset(texts)

    def summarised(self, texts: Collection[str]) -> None:
        """Note that a summary has carried these."""
        if self._held is not None and (new := set(texts) - self._shown):
            self._shown.update(new)
            if not sys.stdout.isatty():
                tell(f"The summary has {count(len(new), 'warning')}.")


def display() -> WarningDisplay:
    """The one that ``main`` has installed."""
    assert isinstance(warnings.showwarning, WarningDisplay)
    return warnings.showwarning
