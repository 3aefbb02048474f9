"""Newton-Raphson on the penalised log-likelihood (the paper's section 3.2).

A fit has converged when the penalised information is positive definite and the Newton decrement,
``g' H^-1 g``, is below ``TOLERANCE``. The decrement is free of units: it is the squared length of
the step in standard errors. That last step is still taken.

A fit that need not be exact is given some *slack*: the decrement that its last step may leave.
"""

from typing import NoReturn

import numpy as np

from tivac_pm.compiler.jit import compiled, kernel
from tivac_pm.compiler.lanes import WIDTH, fma, load, repeat, store
from tivac_pm.compiler.records import Cube, Grid, IntGrid, Record
from tivac_pm.compiler.vectors import copy, dot
from tivac_pm.likelihood.accumulate import Scratch, evaluate, scratch_for
from tivac_pm.likelihood.layout import Layout
from tivac_pm.likelihood.rows import Rows
from tivac_pm.likelihood.skyline import factorise, panel_for, solve
from tivac_pm.support.types import Floats, Ints

TOLERANCE = 1e-8
MAX_STEPS = 100
# A step under one standard error long hardly changes the information.
SETTLED = 1.0
_MAX_HALVINGS = 40
# A decrement that is foretold, not seen, must be this far below the tolerance: no step follows it.
_CAUTION = 250.0

CONVERGED, UNDETERMINED, DIVERGED = 0, 1, 2


class Objective(Record):
    """The penalised log-likelihood at fixed lambda, apart from the rows."""

    # The addresses of the compiled row functions.
    functions: Ints
    layout: Layout
    # (curves, basis): each penalised curve's parameters.
    curves: IntGrid
    # (curves, basis, basis): R with R'R = lambda D'D. At a large lambda, theta' S theta would
    # drown in rounding error, and |R theta|^2 does not.
    roots: Cube
    # Packed: the penalty's matrix, and a positive definite stand-in for the information.
    penalty: Floats
    metric: Floats
    # (parameters,): the most that a unit of each moves a row's predictor or limit.
    reach: Floats

    def __reduce__(self) -> NoReturn:
        raise TypeError("An objective holds addresses, which would crash another process.")


class Workspace(Record):
    """Arrays that one thread reuses from fit to fit."""

    scratch: Scratch
    # One curve's coefficients, its roughness, and its penalty's slope, with lanes to spare.
    local: Grid
    gradient: Floats
    step: Floats
    trial: Floats
    information: Floats
    # After a fit, the Cholesky factor of the last penalised information that it took.
    factor: Floats
    # The scratch of ``factorise``.
    panel: Grid

    @classmethod
    def of(cls, layout: Layout) -> "Workspace":
        gradient, step, trial = np.empty((3, len(layout.first)))
        information, factor = np.empty((2, layout.n_packed))
        scratch, local = scratch_for(layout), np.empty((3, layout.parameters.shape[1] + WIDTH))
        return cls(scratch, local, gradient, step, trial, information, factor, panel_for(layout))


@compiled
def maximise(
    objective: Objective,
    rows: Rows,
    theta: Floats,
    reuse_below: float,
    slack: float,
    space: Workspace,
) -> int:
    """Move ``theta`` to the mode, and return the status.

    The factor is not renewed while the decrement is under ``reuse_below`` and falls thirtyfold a
    step, which shows that the information has all but stopped changing. Unless ``reuse_below`` is
    zero, its fall also foretells the next one, which saves the pass that would confirm it.
    """
    layout, factor, information = objective.layout, space.factor, space.information
    gradient, step, trial = space.gradient, space.step, space.trial
    value = penalised(objective, rows, theta, information, space)
    renew, damping, previous = True, 0.0, 0.0
    for steps in range(1, MAX_STEPS + 1):
        if renew:
            damping = _factorise(objective, space)
        if not np.isfinite(value + damping):
            # At the start, no damping helps only if no row and no penalty touch some direction.
            return UNDETERMINED if steps == 1 and np.isfinite(value) else DIVERGED
        copy(gradient, step)
        solve(layout, factor, step)
        decrement = dot(len(step), gradient, 0, step, 0)
        # A new factor squares the last fall, and an old one repeats it.
        fall = (decrement / previous) ** (2 if renew else 1) if steps > 1 else np.inf
        foretold = reuse_below > 0 and damping == 0 and _CAUTION * fall * decrement < TOLERANCE
        near = slack > 0 and renew and damping == 0 and _left(objective, space) < slack
        if decrement < TOLERANCE or foretold or near:
            if damping > 0:
                return UNDETERMINED
            _advance(theta, 1.0, step, theta)
            return CONVERGED

        renew, previous = damping > 0 or decrement >= min(reuse_below, previous / 30), decrement
        wanted = information[: len(information) if renew else 0]
        floor = value - 1e-12 * (abs(value) + rows.starts[-1])  # less is rounding error
        for halvings in range(_MAX_HALVINGS):
            _advance(theta, 0.5**halvings, step, trial)
            value = penalised(objective, rows, trial, wanted, space)
            if floor <= value < np.inf:
                break
        else:
            return DIVERGED
        copy(trial, theta)
    return DIVERGED


@kernel
def _left(objective: Objective, space: Workspace) -> float:
    """About the decrement that Newton's step will leave.

    The information changes by a share that is near the move in a predictor, so the step is wrong by
    that share of itself. Where scores run off to a rho of 1 the information fades, and any step
    would pass; so it is taken as no less than the metric.
    """
    left, offset, reach, step = 0.0, objective.layout.offset, objective.reach, space.step
    for i in range(len(step)):
        information = max(space.information[offset[i] + i], objective.metric[offset[i] + i])
        left += information * (step[i] * step[i] * reach[i]) ** 2
    return left


@kernel
def _advance(theta: Floats, length: float, step: Floats, out: Floats) -> None:
    for i in range(len(theta)):
        out[i] = theta[i] + length * step[i]


@kernel
def penalised(
    objective: Objective, rows: Rows, theta: Floats, information: Floats, space: Workspace
) -> float:
    """The objective. Fills ``space.gradient`` and, unless it is empty, the rows' information."""
    functions, layout, gradient = objective.functions, objective.layout, space.gradient
    value = evaluate(functions, layout, rows, theta, gradient, information, space.scratch)
    return value - _penalty(objective, theta, gradient, space.local)


@kernel
def _penalty(objective: Objective, theta: Floats, gradient: Floats, local: Grid) -> float:
    """Its slope is taken from ``gradient``."""
    total, n = 0.0, objective.curves.shape[1]
    coefficients, roughness, slope = local[0], local[1], local[2]
    for c in range(len(objective.curves)):
        index, roots = objective.curves[c], objective.roots[c]
        for j in range(n):
            coefficients[j] = theta[index[j]]
        for i in range(n):
            roughness[i] = dot(n, roots[i], 0, coefficients, 0)
            total += roughness[i] * roughness[i] / 2
        for j in range(0, n, WIDTH):
            sums = repeat(0.0)
            for i in range(n):
                sums = fma(repeat(roughness[i]), load(roots[i], j, n - j), sums)
            store(slope, j, WIDTH, sums)
        for j in range(n):
            gradient[index[j]] -= slope[j]
    return total


@kernel
def _factorise(objective: Objective, space: Workspace) -> float:
    """Factorise the penalised information, and return the damping that this took.

    Far from the mode the observed information can be indefinite. Multiples of the metric are
    then added (Levenberg's method), up to the second that works: the first may leave the matrix
    nearly singular.
    """
    damping, worked, factor, information = 0.0, False, space.factor, space.information
    while damping < 1e12:
        for i in range(len(factor)):
            factor[i] = information[i] + objective.penalty[i] + damping * objective.metric[i]
        if factorise(objective.layout, factor, space.panel):
            if damping == 0 or worked:
                return damping
            worked = True
        damping = max(2 * damping, 1e-3) if worked else max(4 * damping, 1e-3)
    return np.inf
