"""Samples in which the rows that share a time and covariates are pooled into one.

With the paper's margins, the normal density takes such rows only through their mean squares along
the diagonal and across it. One row with those squares, and their total weight, then does for them
all. That is not assumed: the graph's row function is tried both ways.
"""

import math
from dataclasses import replace

import numpy as np

from tivac_pm.compiler.jit import compiled
from tivac_pm.compiler.records import Grid, Indices, Record, aligned
from tivac_pm.compiler.vectors import clear
from tivac_pm.likelihood.core import Likelihood
from tivac_pm.likelihood.rows import POSITION, WEIGHT, Rows, select
from tivac_pm.support.types import Floats, Ints

# With fewer rows in a cell, a resample of a resample has hardly more rows than there are cells.
_ROWS_A_CELL = 2.5
_ROUNDING = 1e-9


class Cells(Record):
    """The rows by subject, with where each is pooled; and the ``pooled`` ones."""

    # Subject i's rows are ``starts[i]:starts[i + 1]`` of ``y`` (2, rows) and of ``cell``.
    starts: Ints
    y: Grid
    cell: Indices
    # (subjects, 5): the number of rows, and each outcome's sum and sum of squares.
    sums: Grid
    pooled: Rows

    def copy(self) -> "Cells":
        """With a table of its own, for another thread to fill."""
        table = aligned(*self.pooled.table.shape)
        table[:] = self.pooled.table
        return replace(self, pooled=replace(self.pooled, table=table))


def cells_of(likelihood: Likelihood, theta: Floats) -> Cells | None:
    """If pooling saves work, and leaves the derivatives at ``theta`` as they are."""
    if not likelihood.plug_in or len(likelihood.layout.limits):
        return None
    if (cells := _laid_out(likelihood.rows, len(likelihood.units.weight))) is None:
        return None
    counts = 1.0 + np.arange(likelihood.units.n) % 3
    pool(cells, likelihood.units.weights(counts))
    plain, pooled = (
        np.concatenate(likelihood.evaluate(rows, theta)[1:])
        for rows in (likelihood.select(counts), cells.pooled)
    )
    return cells if np.abs(pooled - plain).max() <= _ROUNDING * np.abs(plain).max() else None


def _laid_out(rows: Rows, subjects: int) -> Cells | None:
    real = np.flatnonzero(rows.real)
    keys = np.vstack([rows.table[POSITION:, real], np.searchsorted(rows.starts, real, "right") - 1])
    order = np.lexsort(keys)  # by the last key, which is the run
    real, keys = real[order], keys[:, order]
    is_first = np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0))
    if _ROWS_A_CELL * (n := int(is_first.sum())) > len(real):
        return None
    starts = np.searchsorted(keys[-1, is_first], np.arange(len(rows.starts)))
    table, unit = rows.table.take(real[is_first], axis=1), np.array([0.0, 0.0, 1.0, 1.0])
    firsts = Rows(table, np.arange(n), starts, starts[1:].copy(), unit, rows.ridge, rows.anchors)
    pooled = select(firsts, np.ones(n), False)
    cell = np.flatnonzero(pooled.real)[np.cumsum(is_first) - 1]

    order = np.argsort(rows.subject[real], kind="stable")
    subject = rows.subject[real[order]]
    y = rows.table[:2].take(real[order], axis=1) - rows.standard[:2, None]
    lines = np.ones(len(subject)), y[0], y[0] ** 2, y[1], y[1] ** 2
    sums = np.column_stack([np.bincount(subject, each, subjects) for each in lines]).astype(float)
    by_subject = np.searchsorted(subject, np.arange(subjects + 1))
    return Cells(by_subject, y, cell[order].astype(np.uint32), sums, pooled)


@compiled
def pool(cells: Cells, counts: Floats) -> None:
    """Make ``cells.pooled`` the sample with these counts (subjects,), standardised afresh."""
    sums, table, cell, y1, y2 = cells.sums, cells.pooled.table, cells.cell, cells.y[0], cells.y[1]
    n = sum1 = squares1 = sum2 = squares2 = 0.0
    for i in range(len(counts)):
        n += counts[i] * sums[i, 0]
        sum1, squares1 = sum1 + counts[i] * sums[i, 1], squares1 + counts[i] * sums[i, 2]
        sum2, squares2 = sum2 + counts[i] * sums[i, 3], squares2 + counts[i] * sums[i, 4]
    mean1, mean2 = sum1 / n, sum2 / n
    unit1 = math.sqrt((n - 1) / (squares1 - sum1 * mean1))
    unit2 = math.sqrt((n - 1) / (squares2 - sum2 * mean2))

    along, across, weight = table[0], table[1], table[WEIGHT]
    for line in range(WEIGHT + 1):
        clear(table[line])
    for i in range(len(counts)):
        count = counts[i]
        if count > 0:
            for row in range(np.uint64(cells.starts[i]), np.uint64(cells.starts[i + 1])):
                z1, z2, own = (y1[row] - mean1) * unit1, (y2[row] - mean2) * unit2, cell[row]
                along[own] += count * (z1 + z2) * (z1 + z2)
                across[own] += count * (z1 - z2) * (z1 - z2)
                weight[own] += count
    for i in range(len(weight)):
        share = 0.25 / max(weight[i], 1e-300)  # an empty cell's squares are zero
        half_sum, half_gap = math.sqrt(share * along[i]), math.sqrt(share * across[i])
        along[i], across[i] = half_sum + half_gap, half_sum - half_gap
