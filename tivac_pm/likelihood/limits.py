"""The limits of intervals, as lines of the work array, and their thresholds' derivatives.

A limit is a cut that depends on the row's category, which an interval's row holds in place of the
outcome. A threshold is the same at all times, so it borders the banded Hessian.

The rows' derivatives are summed in *bins*: one for each threshold, after a first that takes every
fixed cut and is thrown away. That spares a branch which no processor could predict.
"""

import numpy as np

from tivac_pm.compiler.jit import kernel
from tivac_pm.compiler.lanes import WIDTH, fma, load, repeat, store
from tivac_pm.compiler.printer import CHUNK
from tivac_pm.compiler.records import Grid, IndexGrid, Indices, Record, aligned
from tivac_pm.compiler.vectors import clear
from tivac_pm.design.intervals import START
from tivac_pm.likelihood.layout import Layout
from tivac_pm.likelihood.rows import POSITION, PREDICTORS, TERMS
from tivac_pm.support.types import Floats


class Bins(Record):
    """Sums that are zero between passes, and room for one chunk of rows."""

    # (cuts,): each one's bin, and its value at the latest ``shift_cuts``.
    of_cut: Indices
    cuts: Floats
    # (limits, CHUNK): each row's bin.
    of_row: IndexGrid
    # (CHUNK, features): each row's columns of x, times the powers of u.
    features: Grid
    # (bins,) and (bins, bins): the thresholds' own derivatives.
    slopes: Floats
    pairs: Grid
    # (bins, predictors * features): on one segment, their moments with the curves.
    crossed: Grid

    @classmethod
    def of(cls, layout: Layout) -> "Bins":
        free = layout.cut_parameters >= 0
        n, of_cut = 1 + int(free.sum()), (np.cumsum(free) * free).astype(np.uint32)
        needed = (layout.slots[:, 1].max() + 1) * len(layout.polynomials) if layout.n_moving else 0
        width = -(-int(needed) // WIDTH) * WIDTH
        features, crossed = aligned(CHUNK, width), aligned(n, layout.n_predictors * width)
        features[:] = crossed[:] = 0.0
        of_row = np.zeros((len(layout.limits), CHUNK), np.uint32)
        return cls(
            of_cut, np.empty(len(free)), of_row, features, np.zeros(n), np.zeros((n, n)), crossed
        )


@kernel
def shift_cuts(layout: Layout, theta: Floats, bins: Bins) -> None:
    """Once for a pass over the rows."""
    for cut, p in enumerate(layout.cut_parameters):
        bins.cuts[cut] = layout.cuts[cut] + (theta[p] if p >= 0 else 0.0)


@kernel
def fill_limits(layout: Layout, kind: int, work: Grid, n: int, bins: Bins) -> None:
    """Put each row's limits in the lines after the predictors', and note their bins."""
    ends, within, of_cut, shifted = layout.ends, layout.within, bins.of_cut, bins.cuts
    for line in range(len(layout.limits)):
        j, part = layout.limits[line]
        categories, target = work[j], work[PREDICTORS + layout.n_predictors + line]
        if part >= START:
            for i in range(n):
                target[i] = within[np.uint32(categories[i]), np.uint64(part - START)]
            continue
        of_row = bins.of_row[line]
        for i in range(0 if layout.points[kind, j] else n):
            cut = np.uint64(ends[np.uint32(categories[i]), np.uint64(part)])
            of_row[i], target[i] = of_cut[cut], shifted[cut]


@kernel
def add_thresholds(
    layout: Layout, table: Grid, a: int, b: int, outputs: Grid, hessian: int, bins: Bins
) -> None:
    """Add rows ``a:b`` to the bins. ``outputs`` starts at their slopes' lines."""
    n_predictors, size = layout.n_predictors, layout.n_predictors + layout.n_moving
    slopes, pairs, features, crossed = bins.slopes, bins.pairs, bins.features, bins.crossed
    for line in range(layout.n_moving):
        own, slope = bins.of_row[line], outputs[n_predictors + line]
        for i in range(b - a):
            slopes[own[i]] += slope[i]
    if not hessian:
        return
    powers, width, u = len(layout.polynomials), features.shape[1], table[POSITION, a:b]
    for column in range(min(len(table) - TERMS, width // powers)):
        x = table[TERMS + column, a:b]
        for i in range(b - a):
            features[i, np.uint64(column * powers)] = x[i]
        for k in range(np.uint64(column * powers + 1), np.uint64((column + 1) * powers)):
            for i in range(b - a):
                features[i, k] = features[i, k - np.uint64(1)] * u[i]
    for line in range(layout.n_moving):
        d, own = n_predictors + line, bins.of_row[line]
        curvatures = outputs[size + d * (d + 1) // 2 :]
        for earlier in range(line + 1):
            other, curvature = bins.of_row[earlier], curvatures[n_predictors + earlier]
            for i in range(b - a):
                pairs[own[i], other[i]] += curvature[i]
        for k in range(0, width, WIDTH):
            for i in range(b - a):
                sums, feature = crossed[own[i]], load(features[i], k, WIDTH)
                for p in range(n_predictors):
                    so_far = load(sums, p * width + k, WIDTH)
                    store(
                        sums, p * width + k, WIDTH, fma(repeat(curvatures[p, i]), feature, so_far)
                    )


@kernel
def scatter_crossed(layout: Layout, segment: int, bins: Bins, information: Floats) -> None:
    """Move one segment's moments from the bins to the Hessian."""
    n, before = len(layout.polynomials), len(layout.first) - len(bins.slopes)
    for t in range(1, len(bins.slopes)):
        moments, row = bins.crossed[t], layout.offset[before + t]
        for s in range(len(layout.slots)):
            first = layout.slots[s, 0] * bins.features.shape[1] + layout.slots[s, 1] * n
            for j in range(n):
                entry = 0.0
                for power in range(n):
                    entry += layout.polynomials[j, power] * moments[np.uint64(first + power)]
                information[np.uint64(row + layout.parameters[s, segment + j])] += entry
        clear(moments)
    clear(bins.crossed[0])


@kernel
def scatter_thresholds(layout: Layout, bins: Bins, gradient: Floats, information: Floats) -> None:
    """Move the thresholds' own derivatives from the bins."""
    before = len(gradient) - len(bins.slopes)
    for t in range(1, len(bins.slopes)):
        gradient[before + t] += bins.slopes[t]
        for s in range(1, t + 1 if len(information) else 0):
            both = bins.pairs[t, s] + (bins.pairs[s, t] if s < t else 0.0)
            information[layout.offset[before + t] + before + s] += both
    clear(bins.slopes)
    for t in range(len(bins.pairs) if len(information) else 0):
        clear(bins.pairs[t])
