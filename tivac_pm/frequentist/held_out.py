"""The log-likelihood of held-out folds of whole units, and its exact slope in each log lambda."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from tivac_pm.frequentist import newton
from tivac_pm.frequentist.quasi_newton import Coverage, Shortcut, is_worthwhile
from tivac_pm.likelihood import skyline
from tivac_pm.likelihood.accumulate import evaluate
from tivac_pm.likelihood.core import Mode
from tivac_pm.likelihood.rows import Rows, select
from tivac_pm.support.types import Floats, Ints
from tivac_pm.support.workers import Workers

if TYPE_CHECKING:
    from tivac_pm.frequentist.problem import Problem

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
class Trial:
    """What the folds share at one set of lambdas. Each works in its own line of the arrays."""

    objective: newton.Objective
    shortcut: Shortcut | None
    slack: float
    thetas: Floats
    pulls: Floats
    moves: Floats | None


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
        self._no_slope = np.zeros(problem.of_eta.sum())
        self._latest: dict[bytes, tuple[newton.Objective, Shortcut | None]] = {}

    def smoothing(self, log_smoothing: Floats) -> Floats:
        smoothing = self.pilot.smoothing.copy()
        smoothing[self.problem.of_eta] = np.exp(log_smoothing)
        return smoothing

    def score(
        self,
        log_smoothing: Floats,
        near: Score | None = None,
        slack: float = 0.0,
        upcoming: Floats | None = None,
        moves: Floats | None = None,
    ) -> Score:
        """Refit every fold, starting from ``near``. One failed fold makes the value -inf.

        With ``slack``, which the shortcut takes, there is no slope. What all the folds will need at
        the ``upcoming`` log lambdas is made beside these fits, so that no thread waits for it.
        Any ``moves`` (folds, parameters) guess the way from ``near``, also for the shortcut.
        """
        folds = range(int(self.fold.max()) + 1)
        thetas = np.tile(self.pilot.theta, (len(folds), 1)) if near is None else near.thetas.copy()
        objective, shortcut = self._prepare(log_smoothing)
        pulls = self._pulls(near, log_smoothing) if shortcut and near else np.zeros_like(thetas)
        trial = Trial(objective, shortcut, slack, thetas, pulls, moves)
        tasks: list[Callable[[], Any]] = [partial(self._hold_out, trial, f) for f in folds]
        if upcoming is not None and shortcut:
            tasks.insert(0, partial(self._prepare, upcoming))
        parts = self.workers.local(operator.call, tasks)[-len(folds) :]
        value, slope = sum(part[0] for part in parts), np.sum([part[1] for part in parts], axis=0)
        return Score(log_smoothing.copy(), value if np.isfinite(value) else -np.inf, slope, thetas)

    def _prepare(self, log_smoothing: Floats) -> tuple[newton.Objective, Shortcut | None]:
        if (key := log_smoothing.tobytes()) not in self._latest:
            objective = self.problem.objective(self.smoothing(log_smoothing))
            shortcut = Shortcut(self.information, objective) if self.coverage else None
            self._latest = {key: (objective, shortcut)}
        return self._latest[key]

    def _pulls(self, near: Score, log_smoothing: Floats) -> Floats:
        """(folds, parameters): the gradient at the modes of ``near``, once the lambdas change."""
        problem, pulls = self.problem, np.zeros_like(near.thetas)
        before, after = (
            problem.finite(self.smoothing(at)) for at in (near.log_smoothing, log_smoothing)
        )
        for c in np.flatnonzero(before != after):
            index, penalty = problem.curves[c].index, problem.curves[c].penalty
            rough = near.thetas[:, index] @ penalty.vectors * penalty.values
            pulls[:, index] = (before[c] - after[c]) * rough @ penalty.vectors.T
        return pulls

    def _hold_out(self, trial: Trial, f: int) -> tuple[float, Floats]:
        theta, fold = trial.thetas[f], self._kept.get(f) or self._split(f)
        objective, space = trial.objective, fold.space
        if fold.covered and (found := self._by_shortcut(trial, f, fold)):
            return found
        reuse = newton.SETTLED if trial.slack else 0.0
        if newton.maximise(objective, fold.training, theta, reuse, 0.0, space) != newton.CONVERGED:
            return -np.inf, self._no_slope
        value = self._value(objective, fold, theta)
        if trial.slack:
            return value, self._no_slope
        skyline.solve(self.problem.layout, space.factor, space.gradient)
        return value, self._slopes(objective, theta, space.gradient)

    def _by_shortcut(self, trial: Trial, f: int, fold: _Fold) -> tuple[float, Floats] | None:
        shortcut, theta, guess = trial.shortcut, trial.thetas[f], trial.pulls[f]
        if not (shortcut and shortcut.usable):
            return None
        if trial.moves is None:
            skyline.solve(self.problem.layout, shortcut.factor, guess)
        else:
            guess[:] = trial.moves[f]
        guess += theta
        if not shortcut.reaches(fold.training, guess, trial.slack, fold.space):
            return None
        theta[:] = guess
        value = self._value(trial.objective, fold, theta)
        if trial.slack:
            return value, self._no_slope
        if (solved := shortcut.divided(fold.training, theta, fold.space)) is None:
            return None
        # What is left of the way to the mode would make the value too rough for a line search.
        direction, left = solved
        return value + float(direction @ left), self._slopes(trial.objective, theta, direction)

    def _value(self, objective: newton.Objective, fold: _Fold, theta: Floats) -> float:
        """Of the held-out rows. It leaves their gradient in the fold's space."""
        given = objective.functions, self.problem.layout, fold.held_out, theta
        return evaluate(*given, fold.space.gradient, np.empty(0), fold.space.scratch)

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
