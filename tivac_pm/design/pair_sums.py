"""Sums over every pair of a subject's visits, in time that is linear in the rows.

The visits that follow one within a range of lags are a run of rows, so a sum over them is the
difference of two cumulative sums.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tivac_pm.design.lags import ROUNDING, Series
from tivac_pm.support.types import Bools, Floats, Ints


@dataclass(frozen=True)
class Bins:
    """In bin b, row i is paired with the rows from ``start[i, b]`` up to ``stop[i, b]``.

    Neither falls from one row to the next. ``lag`` (bins,) is the mean lag of each one's pairs.
    """

    start: Ints
    stop: Ints
    lag: Floats

    @classmethod
    def of(cls, series: Series, edges: Floats, every: bool = False) -> "Bins":
        """Between these lags, with those that span a night apart; and no empty ones.

        The pairs that the series leaves out for their night are binned only with ``every``.
        """
        shortest = series.overnight * (1 - ROUNDING)
        edges = np.union1d(edges, np.clip(shortest, edges[0], edges[-1]))
        cuts, tomorrow = series.after(edges), series.tomorrow[:, None]
        overnight = cuts if every else cuts[:, edges >= shortest]
        parts = np.minimum(cuts, tomorrow), np.maximum(overnight, tomorrow)
        start, stop = (np.hstack([p[:, ends] for p in parts]) for ends in (np.s_[:-1], np.s_[1:]))
        used = (stop > start).any(axis=0)
        found = cls(start[:, used], stop[:, used], np.empty(0))
        # From each subject's first visit, since the sums of large times would lose the lags.
        time = series.time - series.time[np.searchsorted(series.subject, series.subject)]
        lags = (found.later(time) - found.count * time[:, None]).sum(axis=0)
        return cls(found.start, found.stop, lags / found.pairs)

    @classmethod
    def at_once(cls, series: Series, within: float) -> "Bins":
        """Each row with itself; and with the rows before it and after it at much the same time."""
        row, end = np.arange(len(series.time)), series.after(within)
        cuts = np.column_stack([np.searchsorted(end, row, side="right"), row, row + 1, end])
        return cls(cuts[:, [1, 0, 2]], cuts[:, [2, 1, 3]], np.zeros(3))

    def __add__(self, other: "Bins") -> "Bins":
        return Bins(*(np.hstack([getattr(b, n) for b in (self, other)]) for n in self._FIELDS))

    def __getitem__(self, chosen: Bools) -> "Bins":
        return Bins(*(getattr(self, name)[..., chosen] for name in self._FIELDS))

    _FIELDS = ("start", "stop", "lag")

    @cached_property
    def count(self) -> Floats:
        """(rows, bins): each row's partners."""
        return (self.stop - self.start).astype(float)

    @property
    def pairs(self) -> Floats:
        """(bins,)."""
        return self.count.sum(axis=0)

    def later(self, values: Floats) -> Floats:
        """(rows, bins): the sum of the ``values`` (rows,) of each row's partners."""
        return _between(values, self.start, self.stop)

    def earlier(self, values: Floats) -> Floats:
        """(rows, bins): the same, of the rows whose partner it is."""
        return _between(values, *self._reversed)

    @cached_property
    def _reversed(self) -> tuple[Ints, Ints]:
        rows = np.arange(len(self.start))
        start, stop = (
            np.column_stack([np.searchsorted(each, rows, side="right") for each in cuts.T])
            for cuts in (self.stop, self.start)
        )
        return start, stop


@dataclass(frozen=True)
class PairDesign:
    """Regressors of pairs: ``shapes`` (bins, k) of the lag, times the earlier row's x (rows, j).

    Each is a matrix with the earlier visit for its row and the later one for its column. Whatever
    is given by regressor has k * j columns.
    """

    bins: Bins
    shapes: Floats
    x: Floats

    def by_row(self, sums: Floats) -> Floats:
        """(rows, regressors), from a sum over each row's pairs in each bin."""
        return ((sums @ self.shapes)[:, :, None] * self.x[:, None]).reshape(len(self.x), -1)

    def times(self, values: Floats) -> Floats:
        """(rows, regressors): each matrix times these values."""
        return self.by_row(self.bins.later(values))

    def transposed_times(self, values: Floats) -> Floats:
        columns = [self.bins.earlier(x * values) @ self.shapes for x in self.x.T]
        return np.stack(columns, axis=2).reshape(len(self.x), -1)

    def fitted(self, coefficients: Floats) -> Floats:
        """(rows, bins): the sum of the fitted values of each row's pairs."""
        by_term = self.shapes @ coefficients.reshape(self.shapes.shape[1], -1)
        return self.bins.count * (self.x @ by_term.T)

    def gram(self) -> Floats:
        """The regressors' sums of products over the pairs."""
        of_terms = np.array([(self.x.T * count) @ self.x for count in self.bins.count.T])
        found = np.einsum("bk,bl,bij->kilj", self.shapes, self.shapes, of_terms, optimize=True)
        return found.reshape(2 * [self.shapes.shape[1] * self.x.shape[1]])


def whitening(x: Floats, weight: Floats | None = None) -> Floats:
    """W such that ``x @ W`` keeps x's first column of ones, and is otherwise white noise-like.

    The other columns have means of 0, variances of 1 and no correlation. Aliases are left out.
    """
    share = np.full(len(x), 1 / len(x)) if weight is None else weight / weight.sum()
    mean, sd = np.average(x, axis=0, weights=weight)[1:], x[:, 1:].std(axis=0)
    sd = np.where(sd > 0, sd, np.inf)
    scaled = (x[:, 1:] - mean) / sd * np.sqrt(share)[:, None]
    _, lengths, axes = np.linalg.svd(scaled, full_matrices=False)
    turn = (axes[lengths > 1e-7] / lengths[lengths > 1e-7, None]).T / sd[:, None]
    return np.column_stack([np.eye(x.shape[1], 1), np.vstack([-mean @ turn, turn])])


def _between(values: Floats, start: Ints, stop: Ints) -> Floats:
    sums = np.append(0.0, np.cumsum(values))
    return sums[stop] - sums[start]
