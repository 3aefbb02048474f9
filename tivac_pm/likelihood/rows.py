"""The rows as the compiled code reads them, and a resample or a fold of them."""

import numpy as np

from tivac_pm.compiler.jit import compiled, kernel
from tivac_pm.compiler.lanes import WIDTH, add, fma, load, mul, repeat, total
from tivac_pm.compiler.records import Grid, Indices, Record, aligned
from tivac_pm.compiler.vectors import copy
from tivac_pm.design.design import Design
from tivac_pm.design.intervals import POINT
from tivac_pm.support.types import Bools, Floats, Ints

# Lines of the table. The outcomes are lines 0 and 1, and x starts at TERMS.
WEIGHT, POSITION, TERMS = 2, 3, 4
# In the work array, the predictors follow the weight.
PREDICTORS = WEIGHT + 1
# A sample of the subjects can lose a category that fewer than this have.
_RARE = 12


class Rows(Record):
    """Rows sorted by spline segment, then by kind. Run r is ``starts[r]:starts[r + 1]``.

    An interval's category stands in place of its outcome. From ``stops[r]`` on, a run is filled
    to a multiple of WIDTH with copies, of weight zero, of its last row.
    """

    # (TERMS + terms, rows)
    table: Grid
    subject: Ints
    starts: Ints
    stops: Ints
    # The outcomes' two centres, then their two scales.
    standard: Floats
    # (parameters,): the precision of any weak prior, which acts as rows of its own would.
    ridge: Floats
    # Rows that every sample keeps, in order, and then -1. There is one for each rare category,
    # whose two thresholds would otherwise meet.
    anchors: Ints

    @property
    def real(self) -> Bools:
        """Which rows are not filling."""
        return np.arange(self.starts[-1]) < np.repeat(self.stops, np.diff(self.starts))


def rows_by_segment(design: Design, x: Floats, ridge: Floats) -> Rows:
    """All of a design's rows, with their subjects' weights and with the columns ``x``."""
    basis = design.spec.basis
    segment, u = basis.locate(design.time)
    intervals, kinds = design.intervals, len(design.intervals.kinds)
    run = segment * kinds + intervals.kind
    order = np.argsort(run, kind="stable")
    y = np.where(intervals.category == POINT, design.y, intervals.category)
    table = np.vstack([y.T, np.ones(len(u)), u, x.T]).take(order, axis=1)
    starts = np.searchsorted(run[order], np.arange(basis.segments * kinds + 1))
    anchors = np.append(np.flatnonzero(np.isin(order, _anchors(design))), -1)
    standard = design.standard.ravel()
    summand, units = design.summands
    rows = Rows(table, summand[order], starts, starts[1:].copy(), standard, ridge, anchors)
    return select(rows, units.weight, False)


def _anchors(design: Design) -> list[int]:
    """Rows are alike here if they have the same cuts, and are open on the same sides."""
    intervals, found = design.intervals, []
    for j in np.unique(intervals.outcome[intervals.free]):
        below, above = intervals.is_open[:, :, j]
        alike = 4 * intervals.ends[intervals.category[:, j], 0] + 2 * below + above
        for each in np.unique(alike):
            rows = np.flatnonzero(alike == each)
            if len(np.unique(design.unit[rows])) < _RARE:
                found.append(int(rows[len(rows) // 2]))
    return found


class Picks(Record):
    """A sample's rows, as their places among its parent's. The rest is as in ``Rows``."""

    chosen: Indices
    weight: Floats
    starts: Ints
    stops: Ints
    anchors: Ints

    @classmethod
    def among(cls, rows: Rows) -> "Picks":
        """With room for any sample."""
        n = len(rows.subject) + WIDTH * len(rows.starts)
        starts, stops = np.zeros_like(rows.starts), np.zeros_like(rows.stops)
        return cls(np.empty(n, np.uint32), np.empty(n), starts, stops, rows.anchors.copy())

    def room(self, rows: Rows, n: int) -> Rows:
        """For ``gather`` to fill, with up to ``n`` rows."""
        table, subject = aligned(len(rows.table), n), np.empty(n, np.int64)
        return Rows(
            table, subject, self.starts, self.stops, rows.standard.copy(), rows.ridge, self.anchors
        )


def select(rows: Rows, counts: Floats, restandardise: bool) -> Rows:
    """The rows of the subjects whose count is not zero, weighted by it.

    ``restandardise`` takes the outcomes' means and SDs afresh, as the paper's margins require.
    """
    picks = Picks.among(rows)
    result = picks.room(rows, choose(rows, counts, picks))
    gather(rows, picks, restandardise, result)
    return result


@compiled
def choose(rows: Rows, counts: Floats, picks: Picks) -> int:
    """Fill ``picks``, and return their number."""
    subject, chosen, weight = rows.subject, picks.chosen, picks.weight
    n, k, anchor = 0, 0, rows.anchors[0]
    for run in range(len(rows.starts) - 1):
        for row in range(np.uint64(rows.starts[run]), np.uint64(rows.stops[run])):
            count = counts[np.uint64(subject[row])]
            if np.int64(row) == anchor:
                count, picks.anchors[k], anchor = count or 1.0, n, rows.anchors[k + 1]
                k += 1
            chosen[np.uint64(n)], weight[np.uint64(n)] = row, count
            n += count > 0  # no branch: a resample's choices cannot be predicted
        picks.stops[run] = n
        while n % WIDTH:
            chosen[n], weight[n] = chosen[n - 1], 0.0
            n += 1
        picks.starts[run + 1] = n
    return n


@compiled
def gather(rows: Rows, picks: Picks, restandardise: bool, result: Rows) -> None:
    """Copy the picked rows into ``picks.room``."""
    n, chosen, table, out = picks.starts[-1], picks.chosen, rows.table, result.table
    for i in range(n):
        row = chosen[i]
        out[0, i], out[1, i], out[POSITION, i] = table[0, row], table[1, row], table[POSITION, row]
        out[WEIGHT, i], result.subject[i] = picks.weight[i], rows.subject[row]
    for line in range(TERMS, len(table)):
        source, target = table[line], out[line]
        for i in range(n):
            target[i] = source[chosen[i]]
    if restandardise:
        copy(rows.standard, result.standard)
        _standardise(result)


@kernel
def _standardise(rows: Rows) -> None:
    weight = rows.table[WEIGHT]
    for outcome in range(2):
        y, near = rows.table[outcome], rows.standard[outcome]
        counts = firsts = seconds = repeat(0.0)
        for i in range(0, rows.starts[-1], WIDTH):
            w, deviation = load(weight, i, WIDTH), add(load(y, i, WIDTH), repeat(-near))
            counts, firsts = add(counts, w), fma(w, deviation, firsts)
            seconds = fma(mul(w, deviation), deviation, seconds)
        n, excess = total(counts), total(firsts)
        rows.standard[outcome] = near + excess / n
        rows.standard[2 + outcome] = np.sqrt((total(seconds) - excess * excess / n) / (n - 1))
