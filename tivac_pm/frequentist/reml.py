"""Choosing lambda by restricted maximum likelihood.

The log-likelihood is replaced by its quadratic approximation at the current mode, for which the
coefficients integrate out exactly. One Newton step in log lambda alternates with one refit until
neither moves, as in penalised quasi-likelihood. This is not in the paper.

In the penalty's eigenvectors the coefficients are gamma, with the diagonal prior precision P. With
the information I and ``V = (I + P)^-1``, the integral's logarithm is, at the mode and but for a
constant,

    l(gamma) - gamma' P gamma / 2 + log |P|+ / 2 + log |V| / 2

Curve k's part of P is proportional to lambda_k, so the slope in log lambda_k is half the sum, over
that curve's penalised directions j, of ``1 - P_jj (V_jj + gamma_j**2)``. Differentiating again,
with ``d gamma = -V dP gamma`` and ``dV = -V dP V``, gives the curvature in ``slopes``.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tivac_pm.frequentist.problem import FitFailed, Problem
from tivac_pm.frequentist.search import Choice, Range
from tivac_pm.likelihood.core import Mode
from tivac_pm.likelihood.quadratic import Quadratic
from tivac_pm.support.types import Bools, Floats

_SLOPE_TOLERANCE = 1e-6
_NEAR = 1e-3
_GOOD_ENOUGH = 1e-2
_CLEAR_GAIN = 5.0
# In log lambda. The shortest steps cannot overshoot, so they are not tried first.
_SHORT_STEP, _CREEP, _LONGEST_STEP = 0.02, 0.1, 3.0
_STRAIGHT = 0.5  # degrees of freedom
_MAX_STEPS = 150


class RestrictedLikelihood(Quadratic):
    """The restricted log-likelihood, up to a constant, as approximated at one mode."""

    def slopes(self) -> tuple[Floats, Floats]:
        """The gradient and minus the Hessian in log lambda."""
        point, variance = self.here, np.diag(self.here.covariance)
        precision, pull = (
            self.members * point.precision,
            self.members * point.precision * point.gamma,
        )
        used = precision @ (variance + point.gamma**2) / 2
        half = precision @ point.covariance**2 @ precision.T / 2 + pull @ point.covariance @ pull.T
        twice = (
            precision * variance
        ) ** 2 / 2 + pull**2 * variance  # the diagonal is in both halves
        curvature = np.diag(used + twice.sum(axis=1)) - half - half.T
        return self.members.sum(axis=1) / 2 - used, curvature

    def freedom(self) -> Floats:
        """(curves,): the effective degrees of freedom beyond those that the penalty spares."""
        return self.members @ (1 - self.here.precision * np.diag(self.here.covariance))

    def profiles(self, log_grid: Floats, wanted: Bools | bool = True) -> Floats:
        """The criterion's change as each lambda alone moves to ``log_grid`` (curves, points)."""
        change = np.zeros_like(log_grid)
        for c in np.flatnonzero((self.smoothing > 0) & wanted):
            _, information, score = self.normal_means(int(c))
            smoothing = np.append(np.exp(log_grid[c]), self.smoothing[c])[:, None]
            terms = score**2 / (smoothing + information) - np.log1p(information / smoothing)
            change[c] = (terms[:-1] - terms[-1]).sum(axis=1) / 2
        return change


def choose(
    problem: Problem,
    within: Range,
    given: Floats,
    tick: Callable[[int], None],
    start: Floats | None = None,
) -> Choice:
    """Estimate the lambdas that are NaN in ``given`` (curves,), keeping the others."""
    free, low, high = np.isnan(given), within.low, within.high
    # The stiffest fit is the safest, and keeps the first flexible one away from spurious modes.
    mode, log_smoothing = problem.fit(np.where(free, np.exp(high), given), start), high
    target, may_jump, stride, steepest = within.start, free.copy(), _Stride(), np.inf
    criterion = None
    for _ in range(_MAX_STEPS):
        if not (reached := _refit_towards(problem, given, mode, log_smoothing, target)):
            break
        mode, log_smoothing = reached
        tick(1)
        criterion = RestrictedLikelihood(problem, mode)
        slope, curvature = criterion.slopes()
        moving = free & np.where(slope > 0, log_smoothing < high, log_smoothing > low)
        steepest = np.abs(slope[moving]).max(initial=0)
        if steepest < _NEAR and (jump := _higher_peak(criterion, within, may_jump)):
            target, stride = log_smoothing.copy(), _Stride()
            target[jump[0]], may_jump[jump[0]] = jump[1], False
        elif steepest >= _SLOPE_TOLERANCE:
            step = _hastened(
                criterion, within, log_smoothing, _newton_step(slope, curvature, moving)
            )
            step *= stride.pace_at(slope)
            target = _halve_until_higher(criterion, within, free, log_smoothing, step)
            stride.remember(target - log_smoothing, slope)
        else:
            break
    criterion = criterion or RestrictedLikelihood(problem, mode)
    below = criterion.profiles(np.linspace(low - 10, low, 20, axis=1))
    held = np.flatnonzero(free & (below > _CLEAR_GAIN).any(axis=1))
    names = dict.fromkeys(problem.meanings[problem.curves[c].predictor] for c in held)
    return Choice(mode, bool(steepest < _GOOD_ENOUGH), tuple(names), criterion.profiles)


@dataclass
class _Stride:
    """The approximation moves with the mode, so steps can overshoot back and forth."""

    pace: float = 1.0
    step: Floats | None = None
    rise: float = 0.0

    def pace_at(self, slope: Floats) -> float:
        """The share of Newton's step to take: halved each time that the last one overshot."""
        if self.step is not None and self.rise > 0 and slope @ self.step < -0.7 * self.rise:
            self.pace /= 2
        return self.pace

    def remember(self, step: Floats, slope: Floats) -> None:
        self.step, self.rise = step, float(slope @ step)


def _refit_towards(
    problem: Problem, given: Floats, mode: Mode, here: Floats, target: Floats
) -> tuple[Mode, Floats] | None:
    """The mode at the ``target`` log lambdas, or part of the way there if that fit fails."""
    for _ in range(6):
        try:
            return problem.fit(np.where(np.isnan(given), np.exp(target), given), mode.theta), target
        except FitFailed:
            target = (here + target) / 2
    return None


def _halve_until_higher(
    criterion: RestrictedLikelihood,
    within: Range,
    free: Bools,
    here: Floats,
    step: Floats,
) -> Floats:
    for halvings in range(20):
        target = np.clip(here + step / 2**halvings, within.low, within.high)
        if np.abs(target - here).max() < _SHORT_STEP:
            break
        trial = criterion.at(np.where(free, np.exp(target), criterion.smoothing))
        if trial.value >= criterion.here.value - 1e-8:
            break
    return target


def _hastened(criterion: RestrictedLikelihood, within: Range, here: Floats, step: Floats) -> Floats:
    """With each curve that is all but straight sent at once to the next peak along its lambda.

    There the criterion is linear in 1 / lambda, so Newton would creep by steps of one.
    """
    creeping = (np.abs(step) > _CREEP) & (criterion.freedom() < _STRAIGHT)
    grid = np.linspace(here, np.where(step > 0, within.high, within.low), 200, axis=1)
    falls = np.diff(criterion.profiles(grid, creeping), append=-np.inf) < 0
    # A step past the range's end is cut back to exactly that end.
    peak = np.append(grid[:, :-1], grid[:, -1:] + np.sign(step)[:, None], axis=1)
    further = peak[np.arange(len(grid)), falls.argmax(axis=1)] - here
    return np.where(creeping & (np.abs(further) > np.abs(step)), further, step)


def _higher_peak(
    criterion: RestrictedLikelihood, within: Range, may_jump: Bools
) -> tuple[int, float] | None:
    """A curve and a better log lambda for it: typically a wiggly curve against a straight line."""
    grid = np.linspace(within.low, within.high, 100, axis=1)
    gains = criterion.profiles(grid, may_jump)
    c, best = np.unravel_index(gains.argmax(), gains.shape)
    return (int(c), grid[c, best]) if gains[c, best] >= _GOOD_ENOUGH else None


def _newton_step(slope: Floats, curvature: Floats, moving: Bools) -> Floats:
    values, axes = np.linalg.eigh(curvature[np.ix_(moving, moving)])
    along = axes.T @ slope[moving]
    step = np.zeros(len(slope))
    step[moving] = axes @ (
        along / np.maximum(np.abs(values), np.abs(along) / _LONGEST_STEP + 1e-12)
    )
    return step
