"""The limits of intervals, as lines of the work array, and their thresholds' derivatives.

A limit is a cut that depends on the row's category, which an interval's row holds in place of the
outcome. A threshold is the same at all times, so it borders the banded Hessian.
"""

from tivac_pm.compiler.jit import kernel, small_kernel
from tivac_pm.compiler.lanes import WIDTH, fma, load, repeat, store
from tivac_pm.compiler.records import Grid
from tivac_pm.compiler.vectors import clear, dot
from tivac_pm.design.intervals import START
from tivac_pm.likelihood.layout import Layout
from tivac_pm.likelihood.rows import POSITION, PREDICTORS, TERMS
from tivac_pm.support.types import Floats


@kernel
def fill_limits(layout: Layout, kind: int, theta: Floats, work: Grid, n: int) -> None:
    """Put each row's limits in the lines after the predictors'."""
    for line in range(len(layout.limits)):
        j, part = layout.limits[line]
        target = work[PREDICTORS + layout.n_predictors + line]
        if part >= START:
            for i in range(n):
                target[i] = layout.within[int(work[j, i]), part - START]
            continue
        for i in range(0 if layout.points[kind, j] else n):
            cut = layout.ends[int(work[j, i]), part]
            p = layout.cut_parameters[cut]
            target[i] = layout.cuts[cut] + (theta[p] if p >= 0 else 0.0)


@kernel
def add_thresholds(
    layout: Layout,
    table: Grid,
    a: int,
    b: int,
    outputs: Grid,
    gradient: Floats,
    information: Floats,
    moments: Grid,
    powers: Floats,
) -> None:
    """Add rows ``a:b``. ``outputs`` starts at their slopes' lines.

    Entries between a threshold and a curve wait in ``moments`` (thresholds, slots * WIDTH).
    """
    n_predictors, size = layout.n_predictors, layout.n_predictors + layout.n_moving
    first = len(gradient) - len(moments)
    for i in range(b - a if len(information) else 0):
        powers[i * WIDTH] = 1.0
        for power in range(1, len(layout.polynomials)):
            powers[i * WIDTH + power] = powers[i * WIDTH + power - 1] * table[POSITION, a + i]
    for line in range(layout.n_moving):
        d = n_predictors + line
        curvatures = outputs[size + d * (d + 1) // 2 :]
        for i in range(b - a):
            p = _parameter(layout, table, line, a + i)
            if p < 0:
                continue
            gradient[p] += outputs[d, i]
            if not len(information):
                continue
            for other in range(line + 1):
                q = _parameter(layout, table, other, a + i)
                if q >= 0:
                    place = layout.offset[max(p, q)] + min(p, q)
                    information[place] += curvatures[n_predictors + other, i]
            own, u = moments[p - first], load(powers, i * WIDTH, WIDTH)
            for s in range(len(layout.slots)):
                v = curvatures[layout.slots[s, 0], i] * table[TERMS + layout.slots[s, 1], a + i]
                store(own, s * WIDTH, WIDTH, fma(repeat(v), u, load(own, s * WIDTH, WIDTH)))


@kernel
def scatter_thresholds(layout: Layout, segment: int, moments: Grid, information: Floats) -> None:
    """Turn one segment's ``moments`` into entries of the Hessian, and clear them."""
    n, first = len(layout.polynomials), len(layout.first) - len(moments)
    for t in range(len(moments)):
        for s in range(len(layout.slots)):
            for j in range(n):
                place = layout.offset[first + t] + layout.parameters[s, segment + j]
                information[place] += dot(n, layout.polynomials[j], 0, moments[t], s * WIDTH)
        clear(moments[t])


@small_kernel
def _parameter(layout: Layout, table: Grid, line: int, row: int) -> int:
    category = int(table[layout.limits[line, 0], row])
    return layout.cut_parameters[layout.ends[category, layout.limits[line, 1]]]
