"""Pairs of one subject's visits, and the scale on which their lag is smoothed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tivac_pm.design.spline import Basis
from tivac_pm.support.types import Bools, Floats, Ints

# So the pairs, and with them time and memory, are at most this many times the rows.
MOST_A_VISIT = 20
# As a share of the longest lag: a shorter one is no lag at all.
_SHORTEST = 1e-4
_LOG_SHARE = 0.15
ROUNDING = 1e-6


@dataclass(frozen=True)
class Pairs:
    """The rows of the ``earlier`` and the ``later`` visit, of the ``possible`` pairs.

    ``overnight`` counts the others, which were left out for spanning a night.
    """

    earlier: Ints
    later: Ints
    possible: int
    overnight: int


@dataclass(frozen=True)
class Series:
    """The visits' ``time``, ``subject`` and any waking ``day``, in order; each (rows,).

    A pair may span a night only if its lag is at least ``overnight``.
    """

    time: Floats
    subject: Ints
    day: Ints | None = None
    overnight: float = 0.0

    def take(self, rows: Bools) -> "Series":
        day = None if self.day is None else self.day[rows]
        return replace(self, time=self.time[rows], subject=self.subject[rows], day=day)

    def after(self, lag: float | Floats) -> Ints:
        """(rows, ...): the subject's first row that is more than ``lag`` later, or their end."""
        order = self.subject + 1j * self.time  # complex numbers sort by subject, and then by time
        reach = np.minimum(lag, 2 * np.ptp(self.time))
        return np.searchsorted(order, np.add.outer(order, 1j * reach), side="right")

    @cached_property
    def tomorrow(self) -> Ints:
        """(rows,): the first row after a night that matters, or else the subject's end."""
        turns = np.diff(self.subject) != 0
        if self.day is not None and self.overnight:
            turns |= np.diff(self.day) != 0
        ends = np.append(np.flatnonzero(turns) + 1, len(self.time))
        return ends[np.append(0, np.cumsum(turns))]

    @cached_property
    def gap(self) -> float:
        """The usual time to the next visit: the commonest, if there is a schedule."""
        gaps, same = np.diff(self.time), np.diff(self.subject) == 0
        same &= gaps > ROUNDING * np.ptp(self.time)
        by_day = same & (self.tomorrow[:-1] > np.arange(1, len(self.time)))
        if not same.any():
            return float(np.ptp(self.time))
        gaps = rounded(gaps[by_day if by_day.any() else same])
        values, counts = np.unique(gaps, return_counts=True)
        return float(values[counts.argmax()] if 5 * counts.max() > len(gaps) else np.median(gaps))

    @cached_property
    def spans(self) -> Floats:
        """(rows,): how long each one's subject was followed."""
        first = np.searchsorted(self.subject, self.subject)
        return self.time[self.after(np.inf) - 1] - self.time[first]

    def pairs(self, longest: float, rng: np.random.Generator) -> Pairs:
        """Each visit with its later ones up to the longest lag; if many, an even spread of them."""
        reach = min(longest, float(np.ptp(self.time)))
        first, end = self.after(_SHORTEST * reach), self.after(reach * (1 + ROUNDING))
        night = np.clip(self.tomorrow, first, end)
        skipped = np.clip(self.after(self.overnight * (1 - ROUNDING)), night, end) - night
        available = end - first - skipped
        taken = np.minimum(available, MOST_A_VISIT)
        earlier = np.repeat(np.arange(len(first)), taken)
        rank = np.arange(len(earlier)) - np.repeat(np.cumsum(taken) - taken, taken)
        places = (rank + rng.uniform(0, 0.999, len(first))[earlier]) * available[earlier]
        later = first[earlier] + (places / taken[earlier]).astype(np.int64)
        later += skipped[earlier] * (later >= night[earlier])
        return Pairs(earlier, later, int(available.sum()), int(skipped.sum()))


def rounded(lag: Floats) -> Floats:
    """Equal lags must not differ by the rounding of their subtraction."""
    return lag.round(9 - int(np.floor(np.log10(lag.max(initial=1e-9)))))


def basis_over(basis: Basis, lag: Floats) -> Basis:
    """The model's spline over these lags. One lag gets a line, whose penalty can hold it flat."""
    if np.ptp(lag):
        return basis.spanning(lag)
    return Basis(float(lag[0]) / 2, 1.5 * float(lag[0]), float(lag[0]), 1, 1, 1)


def warped(lag: Floats, longest: float) -> Floats:
    """About the lag's logarithm at short lags, and the lag itself at long ones.

    As the lag shrinks an autocorrelation can near 1, and its Fisher's z is then a straight line in
    the logarithm. No spline in the lag itself could follow that.
    """
    return lag / longest + _LOG_SHARE * np.log(lag / longest)


def grid(lag: Floats, points: int) -> Floats:
    """From the shortest lag to the longest. If few lags occur, each is exactly on it."""
    even, seen = np.linspace(lag.min(), lag.max(), points), np.unique(lag)
    if len(seen) == 1:
        return seen
    if len(seen) < points / 2:
        even[np.abs(even[:, None] - seen).argmin(axis=0)] = seen
    return even
