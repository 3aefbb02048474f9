"""Summing the rows' derivatives into the gradient and the Hessian of the log-likelihood.

On one segment every curve is a polynomial in the position u. So a predictor is evaluated by
Horner's rule, and the sums over rows are moments of u, which become spline terms once a segment.
Rows pass through the work array a chunk at a time. Its lines are the two outcomes, the weight, the
predictors and any limits, then the row function's weighted outputs: the log-density, its
gradient, and minus its Hessian's lower triangle.
"""

import numpy as np

from tivac_pm.compiler.jit import compiled, kernel, small_kernel
from tivac_pm.compiler.lanes import WIDTH, add, fma, load, mul, repeat, store, total
from tivac_pm.compiler.printer import CHUNK
from tivac_pm.compiler.records import Grid, Record, aligned
from tivac_pm.compiler.simd import call
from tivac_pm.compiler.vectors import clear, copy
from tivac_pm.likelihood.layout import Layout
from tivac_pm.likelihood.limits import (
    Bins,
    add_thresholds,
    fill_limits,
    scatter_crossed,
    scatter_thresholds,
    shift_cuts,
)
from tivac_pm.likelihood.rows import POSITION, PREDICTORS, TERMS, Rows
from tivac_pm.support.types import Floats, Ints


class Scratch(Record):
    """Arrays that one thread reuses from pass to pass."""

    work: Grid
    coefficients: Grid
    # The sums' moments on one segment, and the Hessian's entries that they give.
    # Their lines are whole lanes long.
    slopes: Grid
    curvatures: Grid
    blocks: Floats
    bins: Bins


def scratch_for(layout: Layout) -> Scratch:
    """Working space for ``evaluate``."""
    n = len(layout.polynomials)
    return Scratch(
        aligned(layout.n_lines, CHUNK),
        np.zeros((len(layout.slots), WIDTH)),
        np.zeros((len(layout.slots), WIDTH)),
        np.zeros((len(layout.sums), WIDTH if 2 * n - 1 < WIDTH else 2 * WIDTH)),
        np.zeros(len(layout.sums) * n * n),
        Bins.of(layout),
    )


@compiled
def evaluate(
    functions: Ints,
    layout: Layout,
    rows: Rows,
    theta: Floats,
    gradient: Floats,
    information: Floats,
    scratch: Scratch,
) -> float:
    """The log-likelihood. Fills its gradient and, unless that array is empty, minus its Hessian."""
    clear(gradient)
    clear(information)
    work, table, slopes, curvatures = scratch.work, rows.table, scratch.slopes, scratch.curvatures
    value_line, n = PREDICTORS + layout.n_predictors + len(layout.limits), len(layout.polynomials)
    curvature_line, kinds = value_line + 1 + layout.n_predictors + layout.n_moving, len(functions)
    values, n_slopes = repeat(0.0), max(n, 4)
    shift_cuts(layout, theta, scratch.bins)
    for segment in range((len(rows.starts) - 1) // kinds):
        _localise(layout, theta, segment, scratch.coefficients)
        for s in range(len(layout.slots)):
            store(slopes[s], 0, WIDTH, repeat(0.0))
        for j in range(len(layout.sums) if len(information) else 0):
            store(curvatures[j], 0, WIDTH, repeat(0.0))
            store(curvatures[j], curvatures.shape[1] - WIDTH, WIDTH, repeat(0.0))
        a, run = rows.starts[segment * kinds], segment * kinds
        while a < rows.starts[(segment + 1) * kinds]:
            while a == rows.starts[run + 1]:
                run += 1
            b = min(a + CHUNK, rows.starts[run + 1])
            _fill(functions, run % kinds, layout, rows, a, b, scratch, len(information))
            u = table[POSITION, a:b]
            for i in range(0, len(u), WIDTH):
                values = add(values, load(work[value_line], i, WIDTH))
            for s in range(len(layout.slots)):
                slope = work[value_line + 1 + layout.slots[s, 0]]
                _slope_moments(
                    slope, table[TERMS + layout.slots[s, 1], a:b], u, slopes[s, :n_slopes]
                )
            for j in range(len(layout.sums) if len(information) else 0):
                _curvature_moments(
                    work[curvature_line + layout.sums[j, 0]],
                    table[TERMS + layout.sums[j, 1], a:b],
                    table[TERMS + layout.sums[j, 2], a:b],
                    u,
                    curvatures[j, : 2 * n_slopes - 1],
                )
            if layout.n_moving:
                outputs = work[value_line + 1 :]
                add_thresholds(layout, table, a, b, outputs, len(information), scratch.bins)
            a = b
        for s in range(len(layout.slots)):
            for j in range(n):
                slope_j = 0.0
                for power in range(n):
                    slope_j += layout.polynomials[j, power] * slopes[s, power]
                gradient[np.uint64(layout.parameters[s, np.uint64(segment + j)])] += slope_j
        if len(information):
            _scatter(layout, segment, scratch, information)
            if layout.n_moving:
                scatter_crossed(layout, segment, scratch.bins, information)
    scatter_thresholds(layout, scratch.bins, gradient, information)
    return total(values) - shrink(layout, rows.ridge, theta, gradient, information)


@kernel
def shrink(
    layout: Layout, ridge: Floats, theta: Floats, gradient: Floats, information: Floats
) -> float:
    """Minus the weak priors' log-density. Adds its derivatives to the likelihood's."""
    cost = 0.0
    for i in range(len(ridge)):
        if ridge[i]:
            cost += ridge[i] * theta[i] * theta[i] / 2
            gradient[i] -= ridge[i] * theta[i]
            if len(information):
                information[layout.offset[i] + i] += ridge[i]
    return cost


@compiled
def row_outputs(
    functions: Ints, layout: Layout, rows: Rows, theta: Floats, outputs: Grid, scratch: Scratch
) -> None:
    """Fill the lines of ``outputs`` with each row's weighted log-density, then its slopes."""
    first = PREDICTORS + layout.n_predictors + len(layout.limits)
    shift_cuts(layout, theta, scratch.bins)
    for run in range(len(rows.starts) - 1):
        _localise(layout, theta, run // len(functions), scratch.coefficients)
        for a in range(rows.starts[run], rows.starts[run + 1], CHUNK):
            b = min(a + CHUNK, rows.starts[run + 1])
            _fill(functions, run % len(functions), layout, rows, a, b, scratch, 0)
            for j in range(len(outputs)):
                copy(scratch.work[first + j], outputs[j, a:b])


@kernel
def _localise(layout: Layout, theta: Floats, segment: int, coefficients: Grid) -> None:
    n = len(layout.polynomials)
    for s in range(len(layout.slots)):
        powers = repeat(0.0)
        for j in range(n):
            weight = repeat(theta[layout.parameters[s, segment + j]])
            powers = fma(weight, load(layout.polynomials[j], 0, n), powers)
        store(coefficients[s], 0, WIDTH, powers)


@kernel
def _fill(
    functions: Ints,
    kind: int,
    layout: Layout,
    rows: Rows,
    a: int,
    b: int,
    scratch: Scratch,
    hessian: int,
) -> None:
    work, u = scratch.work, rows.table[POSITION, a:b]
    for i in range(0, len(u), WIDTH):
        for line in range(PREDICTORS):
            store(work[line], i, WIDTH, load(rows.table[line], a + i, WIDTH))
        for p in range(layout.n_predictors):
            store(work[PREDICTORS + p], i, WIDTH, repeat(0.0))
    for s in range(len(layout.slots)):
        target = work[PREDICTORS + layout.slots[s, 0]]
        x, c = rows.table[TERMS + layout.slots[s, 1], a:b], scratch.coefficients[s]
        c0, c1, c2, c3 = repeat(c[0]), repeat(c[1]), repeat(c[2]), repeat(c[3])
        c4, c5, beyond_cubic = repeat(c[4]), repeat(c[5]), len(layout.polynomials) > 4
        for i in range(0, len(u), WIDTH):
            t = load(u, i, WIDTH)
            curve = fma(fma(c5, t, c4), t, c3) if beyond_cubic else c3
            curve = fma(fma(fma(curve, t, c2), t, c1), t, c0)
            store(target, i, WIDTH, fma(load(x, i, WIDTH), curve, load(target, i, WIDTH)))
    if len(layout.limits):
        fill_limits(layout, kind, work, len(u), scratch.bins)
    call(functions[kind], work, rows.standard, len(u), hessian)


# The moments that cubic splines need are spelt out, so that their sums stay in registers.
@small_kernel
def _slope_moments(f: Floats, x: Floats, u: Floats, out: Floats) -> None:
    m0 = m1 = m2 = m3 = repeat(0.0)
    for i in range(0, len(u), WIDTH):
        v, t = mul(load(f, i, WIDTH), load(x, i, WIDTH)), load(u, i, WIDTH)
        w = mul(v, mul(t, t))
        m0, m1, m2, m3 = add(m0, v), fma(v, t, m1), add(m2, w), fma(w, t, m3)
    for power, moment in enumerate((total(m0), total(m1), total(m2), total(m3))):
        out[power] += moment
    for power in range(4, len(out)):
        for i in range(len(u)):
            out[power] += f[i] * x[i] * u[i] ** power


@small_kernel
def _curvature_moments(f: Floats, x: Floats, z: Floats, u: Floats, out: Floats) -> None:
    m0 = m1 = m2 = m3 = m4 = m5 = m6 = repeat(0.0)
    for i in range(0, len(u), WIDTH):
        v, t = mul(mul(load(f, i, WIDTH), load(x, i, WIDTH)), load(z, i, WIDTH)), load(u, i, WIDTH)
        t2 = mul(t, t)
        t3 = mul(t2, t)
        w = mul(v, t3)
        m0, m1, m2, m3 = add(m0, v), fma(v, t, m1), fma(v, t2, m2), add(m3, w)
        m4, m5, m6 = fma(w, t, m4), fma(w, t2, m5), fma(w, t3, m6)
    moments = total(m0), total(m1), total(m2), total(m3), total(m4), total(m5), total(m6)
    for power, moment in enumerate(moments):
        out[power] += moment
    for power in range(7, len(out)):
        for i in range(len(u)):
            out[power] += f[i] * x[i] * z[i] * u[i] ** power


@kernel
def _scatter(layout: Layout, segment: int, scratch: Scratch, information: Floats) -> None:
    (powers, size), blocks = layout.products.shape, scratch.blocks
    for k in range(len(layout.sums)):
        for i in range(0, size, WIDTH):
            block = repeat(0.0)
            for power in range(powers):
                moment = repeat(scratch.curvatures[k, power])
                block = fma(moment, load(layout.products[power], i, size - i), block)
            store(blocks, k * size + i, size - i, block)
    places = layout.places[segment]
    for e in range(len(places)):
        information[places[e]] += blocks[layout.sources[e]]
