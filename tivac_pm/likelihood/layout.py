"""Where each coefficient sits in the parameter vector and in the packed Hessian.

A *slot* is one term of one predictor. Parameters are ordered by basis function and then by slot,
which makes the Hessian banded; time-constant effects and thresholds come last, as a border. Only
the lower triangle's envelope is stored: entry (i, j) is ``packed[offset[i] + j]`` for
``first[i] <= j <= i``.
"""

from functools import cached_property

import numpy as np

from tivac_pm.compiler.records import Grid, IndexGrid, Indices, IntGrid, Record
from tivac_pm.design.design import Design
from tivac_pm.support.types import Floats, Ints


class Layout(Record):
    """Index arrays for the compiled code."""

    n_predictors: int
    # The first so many are those that a row function takes. The rest are the dependence's.
    n_row_predictors: int
    # (slots, 2): predictor and term.
    slots: IntGrid
    # (slots, basis): each coefficient's parameter. The basis sums to one, so a constant effect
    # is a spline whose coefficients are all the same parameter.
    parameters: IntGrid
    # (sums, 3): a line of second derivatives and two terms, whose product is summed over rows.
    sums: IntGrid
    # Coefficients in u of a segment's n basis functions, (n, powers), and of their pairwise
    # products, (powers, n * n). Those turn each sum's moments into a block of n * n entries.
    polynomials: Grid
    products: Grid
    # On segment g, entry ``sources[e]`` of the blocks is added to ``packed[places[g, e]]``.
    sources: Indices
    places: IndexGrid
    first: Ints
    offset: Ints
    # The lines of the work array.
    n_lines: int
    # (kinds, outcomes): whether an outcome is its own value, with no category, in each kind of row.
    points: IntGrid
    # (limits, 2): each limit's outcome and part. The first ``n_moving`` can be thresholds.
    limits: IntGrid
    n_moving: int
    # As in ``Intervals``, with each cut's parameter, or -1.
    ends: IntGrid
    within: Grid
    cuts: Floats
    cut_parameters: Ints

    @property
    def n_packed(self) -> int:
        return int(self.offset[-1]) + len(self.offset)

    def unpack(self, packed: Floats) -> Floats:
        """The full symmetric matrix."""
        matrix, (below, above) = np.zeros((len(self.first),) * 2), self._entries
        matrix.ravel()[below] = matrix.ravel()[above] = packed
        return matrix

    def pack(self, matrix: Floats) -> Floats:
        """The inverse of ``unpack``."""
        return matrix.ravel()[self._entries[0]]

    @cached_property
    def _entries(self) -> tuple[Ints, Ints]:
        """Where the packed entries lie in the flattened matrix, and in its transpose."""
        n = len(self.first)
        i = np.repeat(np.arange(n), np.arange(n) + 1 - self.first)
        j = np.arange(self.n_packed) - self.offset[i]
        return i * n + j, j * n + i


def lay_out(design: Design, n_lines: int) -> Layout:
    """Lay out the predictors' coefficients. eta's slots come first, in the order of the terms."""
    predictors, basis = design.predictors, design.spec.basis
    slots = [(p, k) for p, each in enumerate(predictors) for k in design.columns_of(each)]
    varies = np.array([k in predictors[p].varying for p, k in slots])
    n_curves, n_constants = int(varies.sum()), int((~varies).sum())
    index = np.empty((len(slots), basis.size), dtype=np.int64)
    index[varies] = np.arange(n_curves * basis.size).reshape(basis.size, n_curves).T
    index[~varies] = n_curves * basis.size + np.arange(n_constants)[:, None]

    dependence = design.spec.dependence
    reach = basis.size if dependence.joins_times else max(basis.degree, basis.penalty_order)
    first = np.repeat(np.maximum(np.arange(basis.size) - reach, 0) * n_curves, n_curves)
    intervals, n_free = design.intervals, int(design.intervals.free.sum())
    first = np.concatenate([first, np.zeros(n_constants + n_free, dtype=np.int64)])
    rows = np.arange(len(first))
    offset = np.cumsum(rows - first + 1) - 1 - rows

    pieces = np.ascontiguousarray(basis.polynomials)
    n, sources, places = len(pieces), [], []
    i, j = np.divmod(np.arange(n * n), n)
    segments = np.arange(basis.segments)[:, None]
    sums: dict[tuple[int, int, int], int] = {}
    for s, (p, k) in enumerate(slots):
        for r, (q, m) in enumerate(slots[: s + 1]):
            block = sums.setdefault((p * (p + 1) // 2 + q, min(k, m), max(k, m)), len(sums))
            a, b = index[s, segments + i], index[r, segments + j]
            kept = np.flatnonzero((a[0] >= b[0]) | (r != s))
            sources.append(block * n * n + kept)
            places.append((offset[np.maximum(a, b)] + np.minimum(a, b))[:, kept])
    return Layout(
        len(predictors),
        len(predictors) - len(dependence.predictors()),
        np.array(slots),
        index,
        np.array(list(sums)),
        pieces,
        np.column_stack([np.convolve(a, b) for a in pieces for b in pieces]),
        np.concatenate(sources).astype(np.uint32),
        np.ascontiguousarray(np.hstack(places), np.uint32),
        first,
        offset,
        n_lines,
        (np.array(intervals.kinds) & ~np.isin([0, 1], intervals.transformed)).astype(np.int64),
        np.array([limit[:2] for limit in intervals.limits], dtype=np.int64).reshape(-1, 2),
        sum(moves for _, _, moves in intervals.limits),
        intervals.ends,
        intervals.within,
        intervals.cuts,
        np.where(intervals.free, len(first) - n_free + np.cumsum(intervals.free) - 1, -1),
    )
