"""Choosing lambda by restricted maximum likelihood.

The log-likelihood is replaced by its quadratic approximation at the current mode, for which the
coefficients integrate out exactly. One Newton step in log lambda alternates with one refit until
neither moves, as in penalised quasi-likelihood.
"""

from collections.abc import Callable

import numpy as np

from tivac_pm._types import Bools, Floats
from tivac_pm.frequentist.problem import FitFailed, Problem
from tivac_pm.frequentist.search import Choice, Range
from tivac_pm.likelihood.core import Mode
from tivac_pm.likelihood.quadratic import Point, Quadratic

_SLOPE_TOLERANCE = 1e-6
_GOOD_ENOUGH = 1e-2
_CLEAR_GAIN = 5.0
_LONGEST_STEP = 3.0
_MAX_STEPS = 150


class Criterion(Quadratic):
    """The restricted log-likelihood, up to a constant, as approximated at one mode."""

    def slopes(self, point: Point) -> tuple[Floats, Floats]:
        """The gradient and minus the Hessian in log lambda."""
        root = np.sqrt(point.precision)
        shrinkage, rough = point.covariance() * np.outer(root, root), root * point.gamma
        used = self.members @ (np.diag(shrinkage) + rough**2) / 2
        coupling = shrinkage * (shrinkage / 2 + np.outer(rough, rough))
        curvature = np.diag(used) - self.members @ coupling @ self.members.T
        return self.members.sum(axis=1) / 2 - used, curvature

    def profiles(self, log_grid: Floats) -> Floats:
        """The criterion's change as each lambda alone moves to ``log_grid`` (curves, points)."""
        point = self.at(self.smoothing)
        covariance, change = point.covariance(), np.zeros_like(log_grid)
        for c in np.flatnonzero(self.smoothing > 0):
            _, information, score = self.normal_means(int(c), point, covariance)
            smoothing = np.append(np.exp(log_grid[c]), self.smoothing[c])[:, None]
            terms = score**2 / (smoothing + information) - np.log1p(information / smoothing)
            change[c] = (terms[:-1] - terms[-1]).sum(axis=1) / 2
        return change


def choose(problem: Problem, within: Range, given: Floats, tick: Callable[[int], None]) -> Choice:
    """Estimate the lambdas that are NaN in ``given`` (curves,), keeping the others."""
    free = np.isnan(given)
    low, high = within.low, within.high

    def refit(candidate: Floats, start: Floats | None) -> Mode:
        return problem.fit(np.where(free, np.exp(candidate), given), start)

    # The stiffest fit is the safest, and keeps the first flexible one away from spurious modes.
    mode, target, log_smoothing = refit(high, None), within.start, high
    may_jump, pace, steepest = free.copy(), 1.0, np.inf
    last_step, last_rise = np.zeros(len(free)), 0.0
    for _ in range(_MAX_STEPS):
        for _ in range(6):
            try:
                mode, log_smoothing = refit(target, mode.theta), target
                break
            except FitFailed:
                target = (log_smoothing + target) / 2
        else:
            break
        tick(1)
        criterion = Criterion(problem, mode)
        point = criterion.at(criterion.smoothing)
        slope, curvature = criterion.slopes(point)
        moving = free & np.where(slope > 0, log_smoothing < high, log_smoothing > low)
        steepest = np.abs(slope[moving]).max(initial=0)
        if steepest < _SLOPE_TOLERANCE:
            # There may be a higher peak, typically a wiggly curve against a straight line.
            grid = np.linspace(low, high, 100, axis=1)
            gains = criterion.profiles(grid) * may_jump[:, None]
            c, best = np.unravel_index(gains.argmax(), gains.shape)
            if gains[c, best] < _GOOD_ENOUGH:
                break
            target, may_jump[c], pace, last_rise = log_smoothing.copy(), False, 1.0, 0.0
            target[c] = grid[c, best]
            continue
        # The approximation moves with the mode, so steps can overshoot back and forth.
        overshot = last_rise > 0 and slope @ last_step < -0.7 * last_rise
        pace = pace / 2 if overshot else pace
        step = pace * _newton_step(slope, curvature, moving)
        for _ in range(20):
            target = np.clip(log_smoothing + step, low, high)
            trial = criterion.at(np.where(free, np.exp(target), criterion.smoothing))
            if trial.value >= point.value - 1e-8:
                break
            step /= 2
        last_step = target - log_smoothing
        last_rise = float(slope @ last_step)
    below = Criterion(problem, mode).profiles(np.linspace(low - 10, low, 20, axis=1))
    return Choice(mode, bool(steepest < _GOOD_ENOUGH), bool((below[free] > _CLEAR_GAIN).any()))


def _newton_step(slope: Floats, curvature: Floats, moving: Bools) -> Floats:
    values, axes = np.linalg.eigh(curvature[np.ix_(moving, moving)])
    along = axes.T @ slope[moving]
    step = np.zeros(len(slope))
    step[moving] = axes @ (
        along / np.maximum(np.abs(values), np.abs(along) / _LONGEST_STEP + 1e-12)
    )
    return step
