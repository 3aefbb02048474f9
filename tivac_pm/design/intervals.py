"""The rows in which an outcome is known through two cuts: to lie between them, or just where."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tivac_pm.support.types import Bools, Floats, Ints

# Stands for infinity among the cuts, where zero times it must be zero.
OPEN = 1e6
POINT = -1
THRESHOLDS = "thresholds"
# What a row's density takes of its category: its two cuts, and then its line of ``within``.
LOWER, UPPER, START, END, LOG_FACTOR = range(5)


@dataclass(frozen=True)
class Intervals:
    """``category`` (rows, outcomes) is ``POINT``, or a line of ``ends`` (categories, 2).

    That holds two positions in ``cuts``, which are standardised. The cuts that are ``free`` are
    estimated, as shifts from these values. ``outcome`` says whose each cut is.

    A category of a ``transformed`` outcome is only part of the stretch between its cuts. Its line
    of ``within`` (categories, 3) has the shares of the way at which it starts and ends, which may
    be ``OPEN``; and the log of what takes its density to the recorded scale. One that is ``exact``
    is the point at which it starts.
    """

    category: Ints
    ends: Ints
    cuts: Floats
    free: Bools
    outcome: Ints
    transformed: tuple[int, ...] = ()
    within: Floats = field(default_factory=lambda: np.empty((0, 3)))
    exact: Bools = field(default_factory=lambda: np.empty(0, dtype=bool))

    @cached_property
    def points(self) -> Bools:
        """(rows, outcomes): where the latent value itself is known."""
        plain = self.category == POINT
        return plain | self.exact[self.category] if self.transformed else plain

    @cached_property
    def _kinds(self) -> tuple[Ints, Ints]:
        bits = ~self.points @ (1 << np.arange(self.category.shape[1]))
        return np.unique(bits, return_inverse=True)

    @property
    def kinds(self) -> tuple[tuple[bool, ...], ...]:
        """The kinds of row that occur: for each, which outcomes are points."""
        outcomes = range(self.category.shape[1])
        return tuple(tuple(not bits >> j & 1 for j in outcomes) for bits in self._kinds[0].tolist())

    @property
    def kind(self) -> Ints:
        """(rows,): each row's position in ``kinds``."""
        return self._kinds[1]

    @property
    def limits(self) -> tuple[tuple[int, int, bool], ...]:
        """For each line that rows take of their categories: its outcome, part, and if it can move.

        Those that can come first.
        """
        found = [
            (j, part, part <= UPPER and bool(self.free[self.outcome == j].any()))
            for j in np.flatnonzero((self.category != POINT).any(axis=0)).tolist()
            for part in range(1 + (LOG_FACTOR if j in self.transformed else UPPER))
        ]
        return tuple(sorted(found, key=lambda limit: not limit[2]))

    @property
    def of_transforms(self) -> Bools:
        """(free,): which of the free cuts are a transform's knots."""
        return np.isin(self.outcome[self.free], self.transformed)

    def line(self, j: int, part: int) -> Floats:
        """(rows,): one of ``limits``, before any shift. A ``POINT`` has the last category's."""
        category = self.category[:, j]
        if part >= START:
            return self.within[category, part - START]
        return self.cuts[self.ends[category, part]]

    def bounds(self, cuts: Floats) -> Floats:
        """(2, rows, outcomes): where each row's category starts and ends, given the ``cuts``."""
        found = np.moveaxis(cuts[self.ends[self.category]], -1, 0)
        for j in self.transformed:
            (lower, upper), shares = found[:, :, j], self.within[self.category[:, j], :2].T
            shares = np.where(self.points[:, j], shares[0], shares)
            found[:, :, j] = lower + unbounded(shares) * (upper - lower)
        return found

    @cached_property
    def is_open(self) -> Bools:
        """(2, rows, outcomes): whether nothing bounds a value from below, and from above."""
        return np.isinf(self.bounds(unbounded(self.cuts))) & ~self.points

    def shifted(self, shifts: Floats) -> Floats:
        """(..., cuts), from the free ones' shifts (..., free)."""
        cuts = np.tile(self.cuts, (*shifts.shape[:-1], 1))
        cuts[..., self.free] += shifts
        return cuts


def unbounded(values: Floats) -> Floats:
    """With infinities for ``OPEN``."""
    return np.where(np.abs(values) < OPEN, values, np.copysign(np.inf, values))
