"""Summing the rows' derivatives into the gradient and the Hessian of the log-likelihood.

On one segment every curve is a polynomial in the position u. So a predictor is evaluated by
Horner's rule, and the sums over rows are moments of u, which become spline terms once a segment.
Rows pass through the work array a chunk at a time. Its lines are the two outcomes, the weight and
the predictors, then the row function's weighted outputs: the log-density, its gradient, and
minus its Hessian's lower triangle.
"""

from typing import NamedTuple

import numpy as np

from tivac_pm._types import Floats
from tivac_pm.design.spline import MAX_DEGREE
from tivac_pm.likelihood.jit import compiled, kernel
from tivac_pm.likelihood.layout import Layout
from tivac_pm.likelihood.rows import POSITION, TERMS, WEIGHT, Rows
from tivac_pm.likelihood.simd import call

__all__ = ["CHUNK", "PREDICTORS", "WEIGHT", "evaluate", "row_outputs", "scratch_for"]

CHUNK = 288
PREDICTORS = WEIGHT + 1


class Scratch(NamedTuple):
    """Arrays that one thread reuses from pass to pass."""

    work: Floats
    coefficients: Floats
    slopes: Floats
    curvatures: Floats
    blocks: Floats


@compiled
def scratch_for(layout: Layout) -> Scratch:
    """Working space for ``evaluate``."""
    p, n = layout.n_predictors, len(layout.polynomials)
    return Scratch(
        np.zeros((PREDICTORS + 2 * p + 1 + p * (p + 1) // 2, CHUNK)),
        np.zeros((len(layout.slots), MAX_DEGREE + 1)),
        np.zeros((len(layout.slots), max(n, 4))),
        np.zeros((len(layout.sums), max(2 * n - 1, 7))),
        np.zeros((len(layout.sums), n, n)),
    )


@kernel
def evaluate(
    function: int,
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
    work, table = scratch.work, rows.table
    value_line = PREDICTORS + layout.n_predictors
    total = 0.0
    for segment in range(len(rows.starts) - 1):
        _localise(layout, theta, segment, scratch.coefficients)
        for s in range(len(layout.slots)):
            clear(scratch.slopes[s])
        for j in range(len(layout.sums)):
            clear(scratch.curvatures[j])
        for a in range(rows.starts[segment], rows.starts[segment + 1], CHUNK):
            b = min(a + CHUNK, rows.starts[segment + 1])
            _fill(function, layout, rows, a, b, scratch)
            u, values = table[POSITION, a:b], work[value_line]
            for i in range(len(u)):
                total += values[i]
            for s in range(len(layout.slots)):
                slope = work[value_line + 1 + layout.slots[s, 0]]
                _slope_moments(slope, table[TERMS + layout.slots[s, 1], a:b], u, scratch.slopes[s])
            for j in range(len(layout.sums) if len(information) else 0):
                _curvature_moments(
                    work[value_line + 1 + layout.n_predictors + layout.sums[j, 0]],
                    table[TERMS + layout.sums[j, 1], a:b],
                    table[TERMS + layout.sums[j, 2], a:b],
                    u,
                    scratch.curvatures[j],
                )
        for s in range(len(layout.slots)):
            for j in range(len(layout.polynomials)):
                gradient[layout.parameters[s, segment + j]] += dot(
                    layout.polynomials[j], scratch.slopes[s]
                )
        if len(information):
            _scatter(layout, segment, scratch, information)
    return total


@compiled
def row_outputs(function: int, layout: Layout, rows: Rows, theta: Floats) -> Floats:
    """(1 + predictors, rows): each row's weighted log-density, then its slopes."""
    scratch = scratch_for(layout)
    outputs = np.empty((1 + layout.n_predictors, len(rows.subject)))
    for segment in range(len(rows.starts) - 1):
        _localise(layout, theta, segment, scratch.coefficients)
        for a in range(rows.starts[segment], rows.starts[segment + 1], CHUNK):
            b = min(a + CHUNK, rows.starts[segment + 1])
            _fill(function, layout, rows, a, b, scratch)
            for j in range(len(outputs)):
                copy(scratch.work[PREDICTORS + layout.n_predictors + j], outputs[j, a:b])
    return outputs


@kernel
def clear(target: Floats) -> None:
    """Set a vector to zero."""
    for i in range(len(target)):
        target[i] = 0.0


@kernel
def copy(source: Floats, target: Floats) -> None:
    """Fill ``target`` from the start of ``source``."""
    for i in range(len(target)):
        target[i] = source[i]


@kernel
def dot(a: Floats, b: Floats) -> float:
    """The inner product of ``a`` and the start of ``b``."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def _localise(layout: Layout, theta: Floats, segment: int, coefficients: Floats) -> None:
    n = len(layout.polynomials)
    for s in range(len(layout.slots)):
        for power in range(n):
            total = 0.0
            for j in range(n):
                total += theta[layout.parameters[s, segment + j]] * layout.polynomials[j, power]
            coefficients[s, power] = total


@kernel
def _fill(function: int, layout: Layout, rows: Rows, a: int, b: int, scratch: Scratch) -> None:
    work, u = scratch.work, rows.table[POSITION, a:b]
    for line in range(PREDICTORS):
        copy(rows.table[line, a:b], work[line, : len(u)])
    for p in range(layout.n_predictors):
        clear(work[PREDICTORS + p, : len(u)])
    for s in range(len(layout.slots)):
        target = work[PREDICTORS + layout.slots[s, 0]]
        x, c = rows.table[TERMS + layout.slots[s, 1], a:b], scratch.coefficients[s]
        c0, c1, c2, c3, c4, c5 = c[0], c[1], c[2], c[3], c[4], c[5]
        for i in range(len(u)):
            t = u[i]
            target[i] += x[i] * (c0 + t * (c1 + t * (c2 + t * (c3 + t * (c4 + t * c5)))))
    call(function, work, rows.standard, len(u))


# The moments that cubic splines need are spelt out, so that their sums stay in registers.
@kernel
def _slope_moments(f: Floats, x: Floats, u: Floats, out: Floats) -> None:
    m0 = m1 = m2 = m3 = 0.0
    for i in range(len(u)):
        v, t = f[i] * x[i], u[i]
        w = v * t * t
        m0, m1, m2, m3 = m0 + v, m1 + v * t, m2 + w, m3 + w * t
    for power, moment in enumerate((m0, m1, m2, m3)):
        out[power] += moment
    for power in range(4, len(out)):
        for i in range(len(u)):
            out[power] += f[i] * x[i] * u[i] ** power


@kernel
def _curvature_moments(f: Floats, x: Floats, z: Floats, u: Floats, out: Floats) -> None:
    m0 = m1 = m2 = m3 = m4 = m5 = m6 = 0.0
    for i in range(len(u)):
        v, t = f[i] * x[i] * z[i], u[i]
        t2 = t * t
        t3 = t2 * t
        w = v * t3
        m0, m1, m2, m3 = m0 + v, m1 + v * t, m2 + v * t2, m3 + w
        m4, m5, m6 = m4 + w * t, m5 + w * t2, m6 + w * t3
    for power, moment in enumerate((m0, m1, m2, m3, m4, m5, m6)):
        out[power] += moment
    for power in range(7, len(out)):
        for i in range(len(u)):
            out[power] += f[i] * x[i] * z[i] * u[i] ** power


@kernel
def _scatter(layout: Layout, segment: int, scratch: Scratch, information: Floats) -> None:
    n, blocks = len(layout.polynomials), scratch.blocks
    for k in range(len(layout.sums)):
        for i in range(n):
            for j in range(i + 1):
                blocks[k, i, j] = blocks[k, j, i] = dot(
                    layout.products[i, j], scratch.curvatures[k]
                )
    for s in range(len(layout.slots)):
        for r in range(s + 1):
            k = layout.sum_of[s, r]
            for i in range(n):
                a = layout.parameters[s, segment + i]
                for j in range(n):
                    b = layout.parameters[r, segment + j]
                    if r != s or a >= b:
                        information[layout.offset[max(a, b)] + min(a, b)] += blocks[k, i, j]
