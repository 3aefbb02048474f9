"""How the values of a covariate that comes round again are written and read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tivac_pm.errors import TivacError, nearest
from tivac_pm.support import arguments

_MINUTES = 1440


@dataclass(frozen=True)
class Dial:
    """Values recur after ``period``, and are kept from ``start`` until a period later.

    They are written as times of day if it is a ``clock``; or by ``names``, which are evenly spaced
    around it from zero; or else as numbers. ``source`` is the column that they come from.
    """

    label: str
    period: float
    source: str = ""
    start: float = 0.0
    clock: bool = False
    names: Sequence[str] = ()

    @property
    def steps(self) -> int:
        """The places that it can write; 0 if it writes any number."""
        return _MINUTES if self.clock else len(self.names)

    def placed(self, values: Any) -> Any:
        """On the dial, and rounded, so that equal places are equal numbers."""
        if self.steps:
            first = round(self.start / self.period * self.steps)
            step = (np.round(values / self.period * self.steps) - first) % self.steps + first
            return step * self.period / self.steps
        start = self.start - 1e-7 * self.period  # a whole turn, less rounding error, is none
        return np.round((values - start) % self.period + start, self._decimals(6)) + 0.0

    def rounded(self, values: Any) -> Any:
        """To the half hour, or to about a hundredth of the period."""
        step = self.period / 48 if self.clock else 10.0 ** -self._decimals(2)
        return values if self.names else self.placed(np.round(values / step) * step)

    def written(self, value: float) -> str | float:
        if not self.steps:
            return float(value)
        step = round(value / self.period * self.steps) % self.steps
        return f"{step // 60:02}:{step % 60:02}" if self.clock else self.names[step]

    def read(self, name: str, value: Any) -> float:
        """The inverse of ``written``. A number will always do."""
        if self.clock and (parts := re.fullmatch(r"(\d\d?):([0-5]\d)(:00)?", str(value))):
            value = (60 * int(parts[1]) + int(parts[2])) * self.period / _MINUTES
        elif self.names and isinstance(value, str):
            if value not in self.names:
                raise TivacError(f"{name!r} has no value {value!r}. {nearest(value, self.names)}")
            value = self.names.index(value) * self.period / self.steps
        number = arguments.number(name, int(value) if isinstance(value, bool) else value)
        return float(self.placed(number))

    def _decimals(self, digits: int) -> int:
        return digits - round(np.log10(self.period))
