"""Choosing eta's lambdas by the held-out log-likelihood, with folds of whole subjects.

The criterion's exact gradient costs one more solve a fold, so a quasi-Newton search and a scan of
one lambda at a time replace a grid over all of them.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg
from scipy.optimize import minimize

from tivac_pm.frequentist import newton, skyline
from tivac_pm.frequentist.multilevel import MultilevelProblem
from tivac_pm.frequentist.problem import FitFailed, Problem
from tivac_pm.frequentist.quasi_newton import Coverage, Shortcut, is_worthwhile
from tivac_pm.frequentist.random_streams import Stream, generator
from tivac_pm.frequentist.search import Choice, Range
from tivac_pm.likelihood.accumulate import evaluate
from tivac_pm.likelihood.core import Mode
from tivac_pm.likelihood.quadratic import positive
from tivac_pm.likelihood.rows import Rows, select
from tivac_pm.support.types import Floats, Ints
from tivac_pm.support.workers import Workers

_SCAN_STEP = 1.5  # in log lambda
_WORTH_A_JUMP = 1e-3
# Overfitting that has cost this much log-likelihood only gets worse, and slower to fit.
_HOPELESS = 30.0
_ROUNDS = 4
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


def assign_folds(n_subjects: int, folds: int, seed: int) -> Ints:
    """Each subject's fold. Their sizes differ by one at most."""
    return generator(seed, Stream.FOLDS).permutation(n_subjects) % folds


class HeldOutLikelihood:
    """Cross-validation of eta's lambdas, with the margins' lambdas held at those of ``pilot``."""

    def __init__(self, problem: Problem, pilot: Mode, fold: Ints, workers: Workers) -> None:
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
            replace(problem.rows, anchors=np.array([-1])), 1.0 * (self.fold == f), False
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


class OneStepHeldOut(HeldOutLikelihood):
    """For the two-level model: each fold's fit is one Newton step from the pilot.

    The held-out likelihood is exact. The between-subject covariance stays at the pilot's, as near
    a variance of zero its likelihood is far from quadratic.
    """

    problem: MultilevelProblem

    def __init__(
        self, problem: MultilevelProblem, pilot: Mode, fold: Ints, workers: Workers
    ) -> None:
        super().__init__(problem, pilot, fold, workers)
        self.free = free = np.setdiff1d(np.arange(problem.size), problem.roots)

        def split(f: int) -> tuple[Floats, Floats, Floats]:
            counts = 1 - problem.anchored(1.0 * (fold != f))
            _, gradient, information = problem.marginal(pilot.theta, counts, hessian=True)
            training = (pilot.information - information)[np.ix_(free, free)]
            return (
                counts,
                (pilot.gradient - gradient)[free],
                positive(training, problem.scale[free]),
            )

        self.folds = workers.local(split, range(int(fold.max()) + 1))

    def _hold_out(
        self,
        objective: newton.Objective,
        shortcut: Shortcut | None,
        exact_slope: bool,
        thetas: Floats,
        f: int,
    ) -> tuple[float, Floats]:
        problem, free, (counts, gradient, information) = self.problem, self.free, self.folds[f]
        penalty = problem.layout.unpack(objective.penalty)[np.ix_(free, free)]
        theta, direction = self.pilot.theta.copy(), np.zeros(problem.size)
        try:
            factor = linalg.cho_factor(information + penalty)
        except linalg.LinAlgError:
            return -np.inf, np.zeros(problem.of_eta.sum())
        theta[free] = linalg.cho_solve(factor, gradient + information @ theta[free])
        value, held_out, _ = problem.marginal(theta, counts)
        direction[free] = linalg.cho_solve(factor, held_out[free], check_finite=False)
        return value, self._slopes(objective, theta, direction)


def choose(
    problem: Problem,
    within: Range,
    pilot: Mode,
    fold: Ints,
    workers: Workers,
    tick: Callable[[int], None],
) -> tuple[Choice, dict[str, Any]]:
    """Maximise the criterion from the lambdas of ``pilot``. Also gives the last scans' values."""
    if isinstance(problem, MultilevelProblem):
        criterion: HeldOutLikelihood = OneStepHeldOut(problem, pilot, fold, workers)
    else:
        criterion = HeldOutLikelihood(problem, pilot, fold, workers)
    low, high = within.low[problem.of_eta], within.high[problem.of_eta]

    def score(log_smoothing: Floats, near: Score | None, exact_slope: bool = True) -> Score:
        tick(1)
        return criterion.score(log_smoothing, near, exact_slope)

    best = score(np.log(pilot.smoothing[problem.of_eta]), None)
    if best.value == -np.inf:
        best = score(high, None)
    if best.value == -np.inf:
        raise FitFailed(
            "Cross-validation failed: with some subjects held out, the rest cannot be fitted. "
            "A group or a stretch of time rests on very few subjects."
        )
    for _ in range(_ROUNDS):
        best = peak = _climb(score, best, low, high)
        scans = []
        for k in range(len(low)):
            scans.append(_scan(partial(score, exact_slope=False), best, k, low[k], high[k]))
            highest = max(scans[k], key=lambda each: each.value)
            best = highest if highest.value > best.value + _WORTH_A_JUMP else best
        if best is peak:
            break
        best = score(best.log_smoothing, best)
    at = best.log_smoothing
    rising = np.where(best.slope > 0, at < high - 1e-9, at > low + 1e-9) * np.abs(best.slope)
    mode = problem.fit(criterion.smoothing(at), pilot.theta)
    return Choice(mode, bool(rising.max() < 0.05)), _profiles(problem, scans)


def _profiles(problem: Problem, scans: list[list[Score]]) -> dict[str, Any]:
    """Each term's lambdas and their held-out log-likelihoods, padded with NaN."""
    table = np.full((2, len(problem.eta), max(map(len, scans))), np.nan)
    for k, scan in enumerate(scans):
        points = sorted((np.exp(each.log_smoothing[k]), each.value) for each in scan)
        table[:, problem.curves[k].terms, : len(scan)] = np.transpose(points)[:, None]
    table[np.isinf(table)] = np.nan
    return {
        "cv_smoothing": (("term", "trial"), table[0]),
        "cv_loglik": (("term", "trial"), table[1]),
    }


Scorer = Callable[[Floats, Score | None], Score]


def _climb(score: Scorer, start: Score, low: Floats, high: Floats) -> Score:
    """The nearest peak."""
    best = start

    def loss(log_smoothing: Floats) -> tuple[float, Floats]:
        nonlocal best
        found = best if (log_smoothing == best.log_smoothing).all() else score(log_smoothing, best)
        if found.value == -np.inf:
            raise FitFailed
        best = max(found, best, key=lambda each: each.value)
        return start.value - found.value, -found.slope

    # A fold without a fit ends the climb; the scan goes on from the best point so far.
    with suppress(FitFailed):
        minimize(
            loss,
            start.log_smoothing,
            jac=True,
            method="L-BFGS-B",
            bounds=list(zip(low, high, strict=True)),
            options={"gtol": 1e-4, "ftol": 0.0, "maxfun": 100},
        )
    return best


def _scan(score: Scorer, start: Score, k: int, low: float, high: float) -> list[Score]:
    """``start`` and other points along one lambda: the criterion often has several peaks."""
    grid = np.linspace(low, high, 2 + int((high - low) / _SCAN_STEP))
    here, found = start.log_smoothing[k], [start]
    for side in (grid[grid > here], grid[grid < here][::-1]):
        near = start
        for candidate in side:
            moved = np.where(np.arange(len(start.slope)) == k, candidate, start.log_smoothing)
            found.append(near := score(moved, near))
            if near.value < max(each.value for each in found) - _HOPELESS and candidate < here:
                break
            if near.value == -np.inf:
                near = start
    return found
