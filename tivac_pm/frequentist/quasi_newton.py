"""Refitting with gradients alone, for models whose Hessian costs far more than a gradient.

A fold or a resample has nearly the information of the whole sample. So one factorisation of that
serves them all, as the first guess of the limited-memory BFGS method (Nocedal, 1980).
"""

import numpy as np

from tivac_pm.compiler.jit import compiled
from tivac_pm.compiler.records import Cube, Grid
from tivac_pm.compiler.vectors import add_multiple, clear, copy, dot
from tivac_pm.frequentist.newton import TOLERANCE, Objective, Workspace, penalised
from tivac_pm.likelihood.core import Likelihood
from tivac_pm.likelihood.rows import POSITION, TERMS, WEIGHT, Rows
from tivac_pm.likelihood.skyline import factorise, panel_for, solve
from tivac_pm.support.types import Floats, Ints

_MOST_STEPS = 50
# A difference of gradients' step, in standard errors; and a solution's squared relative error.
_NUDGE, _SOLVED = 1e-5, 1e-9
# A sample must keep this share of the information on every straight line that the penalty spares.
_LEAST_SHARE = 0.1


def is_worthwhile(likelihood: Likelihood) -> bool:
    """By rough counts of nanoseconds, which depend on the model alone and not on the machine."""
    layout, rows = likelihood.layout, len(likelihood.rows.subject)
    gradient = rows * (len(layout.slots) + (300 if len(layout.limits) else 10)) + layout.n_packed
    hessian = (
        rows * len(layout.sums) + layout.n_packed**2 / likelihood.size / 6 + layout.places.size
    )
    return hessian > 4 * gradient


class Coverage:
    """Tells which samples the shortcut may take.

    A gradient cannot show that a sample has lost a group, so such samples are left to Newton.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        rows, basis = likelihood.rows, likelihood.basis
        sizes = np.diff(rows.starts[:: len(likelihood.sources)])
        time = (np.repeat(np.arange(basis.segments), sizes) + rows.table[POSITION]) / basis.segments
        x, varying = rows.table[TERMS:], np.flatnonzero(np.ptp(likelihood.eta, axis=1))
        x = np.vstack([x, *(x[varying] * (time - 0.5) ** k for k in range(1, basis.penalty_order))])
        x *= np.sqrt(rows.table[WEIGHT])
        self.size, self.lower = len(x), np.tril_indices(len(x))
        # (entries, units): each one's share of the lower triangle of x x'.
        unit = likelihood.units.of_subject[rows.subject]
        self.shares = np.array(
            [np.bincount(unit, x[i] * x[j]) for i, j in zip(*self.lower, strict=True)]
        )

    def holds_for(self, counts: Floats | Ints) -> bool:
        """For the sample that has each unit so many times."""
        spare = np.zeros((self.size, self.size))
        spare[self.lower] = self.shares @ (counts - _LEAST_SHARE)
        try:
            np.linalg.cholesky(spare)  # which reads the lower triangle alone
        except np.linalg.LinAlgError:
            return False
        return True


class Shortcut:
    """Brings samples to their modes, from the packed ``information`` of all the rows."""

    def __init__(self, information: Floats, objective: Objective) -> None:
        self.objective, self.factor = objective, information + objective.penalty
        self.usable = factorise(objective.layout, self.factor, panel_for(objective.layout))

    def reaches(self, rows: Rows, theta: Floats, slack: float, space: Workspace) -> bool:
        """Whether it moved ``theta`` to the mode, within ``slack``. If not, it is as it was."""
        moved, tolerance = theta.copy(), max(slack, TOLERANCE)
        past = np.empty((2, _MOST_STEPS, len(theta))), np.empty((2, _MOST_STEPS))
        reached = self.usable and climb(
            self.objective, rows, moved, self.factor, tolerance, *past, space
        )
        if reached:
            theta[:] = moved
        return reached

    def divided(self, rows: Rows, theta: Floats, space: Workspace) -> tuple[Floats, Floats] | None:
        """``space.gradient`` over these rows' penalised information; and their own gradient."""
        vectors = np.empty((4, len(theta)))
        solved = conjugate_gradients(self.objective, rows, theta, self.factor, vectors, space)
        return (vectors[0], vectors[1]) if solved else None


@compiled
def conjugate_gradients(
    objective: Objective, rows: Rows, theta: Floats, factor: Floats, vectors: Grid, space: Workspace
) -> bool:
    """Whether it left the answers of ``divided`` in the first two ``vectors``.

    The information times a vector is the change in the gradient along it, so none is formed.
    """
    solution, own, residual, direction = vectors[0], vectors[1], vectors[2], vectors[3]
    n, gradient, step, none = len(theta), space.gradient, space.step, space.information[:0]
    copy(gradient, residual)
    penalised(objective, rows, theta, none, space)
    copy(gradient, own)
    clear(solution)
    clear(direction)
    first = previous = np.inf
    for k in range(_MOST_STEPS):
        copy(residual, step)
        solve(objective.layout, factor, step)
        size = dot(n, residual, 0, step, 0)
        first = first if k else size
        if size <= _SOLVED * first:
            return True
        h = _NUDGE / np.sqrt(size)
        for i in range(n):
            direction[i] = step[i] + size / previous * direction[i]
            space.trial[i] = theta[i] + h * direction[i]
        penalised(objective, rows, space.trial, none, space)
        add_multiple(n, -1.0, own, 0, gradient, 0)
        curvature, previous = -dot(n, direction, 0, gradient, 0) / h, size
        if not 0 < curvature < np.inf:
            return False
        add_multiple(n, size / curvature, direction, 0, solution, 0)
        add_multiple(n, size / curvature / h, gradient, 0, residual, 0)
    return False


@compiled
def climb(
    objective: Objective,
    rows: Rows,
    theta: Floats,
    factor: Floats,
    tolerance: float,
    vectors: Cube,
    numbers: Grid,
    space: Workspace,
) -> bool:
    """Whether it moved ``theta`` to the mode. ``vectors`` and ``numbers`` hold the past steps."""
    layout, n, gradient, step = objective.layout, len(theta), space.gradient, space.step
    moves, falls, curvatures, shares = vectors[0], vectors[1], numbers[0], numbers[1]
    best = -np.inf
    k, first = 0, True
    for _ in range(2 * _MOST_STEPS):
        value = penalised(objective, rows, theta, space.information[:0], space)
        if not best - 1e-12 * (abs(best) + len(rows.subject)) <= value < np.inf:
            if first:
                return False
            for i in range(n):  # back by half of the last move
                moves[k, i] /= 2
                theta[i] -= moves[k, i]
            continue
        if not first:
            add_multiple(n, -1.0, gradient, 0, falls[k], 0)
            curvatures[k] = dot(n, moves[k], 0, falls[k], 0)
            k += curvatures[k] > 0
        if k == _MOST_STEPS:
            return False
        best, first = value, False
        copy(gradient, step)
        for j in range(k - 1, -1, -1):
            shares[j] = dot(n, moves[j], 0, step, 0) / curvatures[j]
            add_multiple(n, -shares[j], falls[j], 0, step, 0)
        solve(layout, factor, step)
        for j in range(k):
            share = shares[j] - dot(n, falls[j], 0, step, 0) / curvatures[j]
            add_multiple(n, share, moves[j], 0, step, 0)
        add_multiple(n, 1.0, step, 0, theta, 0)
        if dot(n, gradient, 0, step, 0) < tolerance:
            return True
        copy(step, moves[k])
        copy(gradient, falls[k])
    return False
