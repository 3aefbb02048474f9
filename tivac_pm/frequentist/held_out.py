"""The log-likelihood of held-out folds of whole units, and its exact slope in each log lambda."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tivac_pm.frequentist import newton, skyline
from tivac_pm.frequentist.quasi_newton import Coverage, Shortcut, is_worthwhile
from tivac_pm.likelihood.accumulate import evaluate
from tivac_pm.likelihood.core import Mode
from tivac_pm.likelihood.rows import Rows, select
from tivac_pm.support.types import Floats, Ints
from tivac_pm.support.workers import Workers

if TYPE_CHECKING:
    from tivac_pm.frequentist.problem import Problem

# A fold's decrement in a scan, which only looks for another peak.
_ROUGHLY = 1e-6
# The folds' rows are kept from one score to the next if they hold no more numbers than this.
_MOST_KEPT = 20_000_000


@dataclass(frozen=True)
class Score:
    """The held-out log-likelihood and its slope in each log lambda; ``thetas`` has a row a fold."""

    log_smoothing: Floats
    value: float
    slope: Floats
    thetas: Floats


@dataclass(frozen=True)
class _Fold:
    training: Rows
    held_out: Rows
    # Whether the shortcut may take it.
    covered: bool
    space: newton.Workspace


class HeldOutLikelihood:
    """Cross-validation of eta's lambdas, with the margins' lambdas held at those of ``pilot``.

    ``fold`` has each unit's.
    """

    def __init__(self, problem: "Problem", pilot: Mode, fold: Ints, workers: Workers) -> None:
        self.problem, self.pilot, self.fold, self.workers = problem, pilot, fold, workers
        self.information, self.coverage = np.empty(0), None
        if not problem.one_step and is_worthwhile(problem):
            self.information = (1 - 1 / (fold.max() + 1)) * problem.layout.pack(pilot.information)
            self.coverage = Coverage(problem)
        self._kept: dict[int, _Fold] = {}

    def smoothing(self, log_smoothing: Floats) -> Floats:
        smoothing = self.pilot.smoothing.copy()
        smoothing[self.problem.of_eta] = np.exp(log_smoothing)
        return smoothing

    def score(
        self, log_smoothing: Floats, near: Score | None = None, exact_slope: bool = True
    ) -> Score:
        """Refit every fold, starting from ``near``. One failed fold makes the value -inf."""
        folds = range(int(self.fold.max()) + 1)
        thetas = np.tile(self.pilot.theta, (len(folds), 1)) if near is None else near.thetas.copy()
        objective = self.problem.objective(self.smoothing(log_smoothing))
        tolerance = newton.TOLERANCE if exact_slope else _ROUGHLY
        shortcut = Shortcut(self.information, objective, tolerance) if self.coverage else None
        hold_out = partial(self._hold_out, objective, shortcut, exact_slope, thetas)
        parts = self.workers.local(hold_out, folds)
        value, slope = sum(part[0] for part in parts), np.sum([part[1] for part in parts], axis=0)
        return Score(log_smoothing.copy(), value if np.isfinite(value) else -np.inf, slope, thetas)

    def _hold_out(
        self,
        objective: newton.Objective,
        shortcut: Shortcut | None,
        exact_slope: bool,
        thetas: Floats,
        f: int,
    ) -> tuple[float, Floats]:
        problem, theta, fold = self.problem, thetas[f], self._kept.get(f) or self._split(f)
        training, space, factor = fold.training, fold.space, fold.space.factor
        reuse = 0.0 if exact_slope else newton.SETTLED
        if (
            shortcut
            and fold.covered
            and shortcut.reaches(training, theta, space)
            and not exact_slope
        ):
            factor = shortcut.factor
        elif newton.maximise(objective, training, theta, reuse, space) != newton.CONVERGED:
            return -np.inf, np.zeros(problem.of_eta.sum())
        given = objective.functions, problem.layout, fold.held_out, theta
        value = evaluate(*given, space.gradient, np.empty(0), space.scratch)
        skyline.solve(problem.layout, factor, space.gradient)
        return value, self._slopes(objective, theta, space.gradient)

    def _split(self, f: int) -> _Fold:
        problem, training = self.problem, self.problem.select(1.0 * (self.fold != f))
        held_out = select(
            replace(problem.rows, anchors=np.array([-1])),
            problem.units.weights(1.0 * (self.fold == f)),
            False,
        )
        fold = _Fold(
            training,
            replace(held_out, standard=training.standard, ridge=0 * held_out.ridge),
            self.coverage is not None and self.coverage.holds_for(1.0 * (self.fold != f)),
            newton.Workspace.of(problem.layout),
        )
        if (problem.rows.table.size + 2 * problem.layout.n_packed) * self.fold.max() <= _MOST_KEPT:
            self._kept[f] = fold
        return fold

    def _slopes(self, objective: newton.Objective, theta: Floats, direction: Floats) -> Floats:
        """In log lambda. ``direction`` is ``H^-1 g``, where g is the held-out gradient."""
        # d theta / d log lambda_k = -H^-1 S_k theta, and S_k = R'R. So the slope is
        # -(R H^-1 g)' R theta.
        problem = self.problem
        own = problem.of_eta[problem.owner]
        roots, index = objective.roots[own], objective.curves[own]
        slopes = -((roots @ direction[index, None]) * (roots @ theta[index, None])).sum(axis=(1, 2))
        return np.bincount(problem.owner[own], slopes).astype(float)
