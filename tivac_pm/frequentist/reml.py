"""Choosing lambda by restricted maximum likelihood.

The log-likelihood is replaced by its quadratic approximation at the current mode, for which the
coefficients integrate out exactly. One Newton step in log lambda alternates with one refit until
neither moves, as in penalised quasi-likelihood.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from tivac_pm._types import Bools, Floats
from tivac_pm.frequentist.problem import FitFailed, Mode, Problem
from tivac_pm.frequentist.search import Choice, Range

_SLOPE_TOLERANCE = 1e-6
_GOOD_ENOUGH = 1e-2
_CLEAR_GAIN = 5.0
_LONGEST_STEP = 3.0
_MAX_STEPS = 150


@dataclass(frozen=True)
class _Point:
    """The criterion at one set of lambdas; ``gamma`` is the mode in the penalty's eigenvectors."""

    value: float
    precision: Floats
    gamma: Floats
    factor: Floats

    def covariance(self) -> Floats:
        lower = np.tril(linalg.lapack.dpotri(self.factor, lower=True)[0])
        return lower + np.tril(lower, -1).T


class Criterion:
    """The restricted log-likelihood, up to a constant, as approximated at one mode."""

    def __init__(self, problem: Problem, mode: Mode) -> None:
        rotation, self.eigenvalues = np.eye(problem.size), np.zeros(problem.size)
        # (curves, parameters): which directions each curve's lambda penalises.
        self.members = np.zeros((len(problem.curves), problem.size))
        for c, curve in enumerate(problem.curves):
            rotation[np.ix_(curve.index, curve.index)] = curve.penalty.vectors
            self.eigenvalues[curve.index] = curve.penalty.values
            self.members[c, curve.index[curve.penalty.nullity :]] = 1.0
        turn = sparse.csr_array(rotation.T)
        self.information = turn @ (turn @ _positive(mode.information, problem.scale)).T
        self.gradient, self.gamma = turn @ mode.gradient, turn @ mode.theta
        self.smoothing = problem.finite(mode.smoothing)

    def at(self, smoothing: Floats) -> _Point:
        precision = smoothing @ self.members * self.eigenvalues
        factor = linalg.cholesky(self.information + np.diag(precision), lower=True)
        step = linalg.cho_solve((factor, True), self.gradient - precision * self.gamma)
        gamma = self.gamma + step
        value = step @ (self.gradient - self.information @ step / 2) - precision @ gamma**2 / 2
        value += np.log(precision[precision > 0]).sum() / 2 - np.log(np.diag(factor)).sum()
        return _Point(value, precision, gamma, factor)

    def slopes(self, point: _Point) -> tuple[Floats, Floats]:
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
            own = np.flatnonzero(self.members[c])
            root = np.sqrt(self.eigenvalues[own])
            # In these coordinates the curve is a set of independent normal means.
            variance, axes = np.linalg.eigh(covariance[np.ix_(own, own)] * np.outer(root, root))
            information = np.maximum(1 / variance - self.smoothing[c], 0)
            score = axes.T @ (root * point.gamma[own]) / variance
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


def lowest_plausible(problem: Problem, within: Range, peak: Mode, drop: float) -> Floats:
    """For each curve, the smallest lambda whose criterion is within ``drop`` of the peak's."""
    grid = np.linspace(within.low, np.log(np.maximum(peak.smoothing, 1e-300)), 400, axis=1)
    excess = Criterion(problem, peak).profiles(grid) + drop
    lowest = grid[:, 0].copy()
    for c, j in enumerate((excess >= 0).argmax(axis=1)):
        if j > 0:
            lowest[c] = np.interp(0, excess[c, j - 1 : j + 1], grid[c, j - 1 : j + 1])
    return np.exp(lowest)


def _newton_step(slope: Floats, curvature: Floats, moving: Bools) -> Floats:
    values, axes = np.linalg.eigh(curvature[np.ix_(moving, moving)])
    along = axes.T @ slope[moving]
    step = np.zeros(len(slope))
    step[moving] = axes @ (
        along / np.maximum(np.abs(values), np.abs(along) / _LONGEST_STEP + 1e-12)
    )
    return step


def _positive(information: Floats, scale: Floats) -> Floats:
    """The matrix with any negative eigenvalues reflected.

    Where rows are sparse, the observed information is indefinite without the penalty. The
    criterion would then have a pole, and the search would run to it.
    """
    units = np.outer(scale, scale)
    scaled = information / units
    values, axes = linalg.eigh(scaled, subset_by_value=(-np.inf, 0.0))
    return (scaled - 2 * (axes * values) @ axes.T) * units
