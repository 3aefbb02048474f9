"""An outcome's pooled normal scores, which know only the order of its values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from tivac_pm.support.types import Bools, Floats, Ints

_MOST_ROUNDS, _SETTLED = 500, 1e-4


@dataclass(frozen=True)
class Ranks:
    """The distinct ``values`` in order, each with its ``counts`` of rows; and each row's ``level``.

    A value's ``side`` is -1 if it is a floor, 1 if it is a ceiling, and otherwise 0. A floor comes
    just before the same number as a measurement.
    """

    values: Floats
    side: Ints
    counts: Ints
    level: Ints
    # Each value's rows, as they are weighted.
    weights: Floats

    @classmethod
    def of(cls, y: Floats, censored: Bools, weight: Floats | None = None) -> "Ranks":
        """``censored`` (2, rows) says which are floors, and which ceilings."""
        numbers, place = np.unique(y, return_inverse=True)
        keys, level, counts = np.unique(
            3 * place + 1 - censored[0] + censored[1], return_inverse=True, return_counts=True
        )
        weights = np.bincount(level, weight).astype(float)
        return cls(numbers[keys // 3], keys % 3 - 1, counts, level, weights)

    @cached_property
    def shares(self) -> Floats:
        """Of the rows, with each censored one spread over the values beyond its limit.

        That is Turnbull's (1976) estimate, by his iteration. Without it, a pile at a limit that
        other rows are measured past would put a jump in the scores.
        """
        below, exact, above = (self.weights * (self.side == side) for side in (-1, 0, 1))
        rows = self.weights
        for _ in range(_MOST_ROUNDS):
            reach = np.cumsum((below / np.cumsum(rows))[::-1])[::-1]
            reach += np.cumsum(above / np.cumsum(rows[::-1])[::-1])
            before, rows = rows, exact + rows * reach
            if np.abs(rows - before).max() < _SETTLED:
                break
        return rows / rows.sum()

    @cached_property
    def middles(self) -> Floats:
        """Each value's normal score."""
        return _scores(np.cumsum(self.shares) - self.shares / 2)

    @cached_property
    def edges(self) -> Floats:
        """(values + 1,): the scores between the values, and an infinity at each end."""
        return np.concatenate([[-np.inf], _scores(np.cumsum(self.shares)[:-1]), [np.inf]])


def _scores(shares: Floats) -> Floats:
    return ndtri(shares.clip(1e-12, 1 - 1e-12))
