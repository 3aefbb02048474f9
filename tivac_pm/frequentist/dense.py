"""Finding a mode where the information is dense, or costs as much as dozens of gradients.

It then only starts a climb by gradients, and is taken again at the top.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from tivac_pm.frequentist import newton
from tivac_pm.frequentist.climb import Peak, climb
from tivac_pm.frequentist.one_step import OneStepHeldOut
from tivac_pm.frequentist.problem import FitFailed, Problem
from tivac_pm.frequentist.refit import Refitter
from tivac_pm.likelihood.core import Mode
from tivac_pm.likelihood.quadratic import positive
from tivac_pm.likelihood.rows import select
from tivac_pm.support.types import Floats, Ints

_CLIMBS, STEPS = 25, 40
# A move of this squared length, in standard errors, leaves the information as it was.
_UNMOVED = 0.02

Solve = Callable[[Floats], Floats]
# From the parameters to a value and its gradient.
Objective = Callable[[Floats], tuple[float, Floats]]


class DenseProblem(Problem):
    """Of independent rows, unless ``marginal`` is overridden; and it takes what is ``added``.

    It remembers its latest mode, whose information starts the next fit from there.
    """

    # A refit costs as much as hundreds of the banded problem's.
    one_step = True
    held_out = OneStepHeldOut
    # The parameters that cross-validation leaves at the pilot's.
    of_dependence: Ints = np.empty(0, dtype=np.int64)
    _latest: Mode | None = None

    def marginal(
        self, theta: Floats, counts: Floats | None = None, hessian: bool = False
    ) -> tuple[float, Floats, Floats]:
        """A sample's log-likelihood, its gradient, and minus its Hessian if that is wanted."""
        rows = replace(self.rows, ridge=0 * self.rows.ridge, anchors=np.array([-1]))
        rows = rows if counts is None else select(rows, self.units.weights(counts), False)
        value, gradient, packed = self.evaluate(rows, theta, hessian)
        return value, gradient, self.layout.unpack(packed) if hessian else np.empty((0, 0))

    def add_priors(self, theta: Floats, gradient: Floats, information: Floats) -> float:
        """The log-priors but the random walks. Adds their derivatives, where there is room."""
        ridge = self.rows.ridge
        gradient -= ridge * theta
        information += np.diag(ridge[: len(information)])
        value = -float(ridge @ theta**2) / 2
        return value + (self.added.add_to(theta, gradient, information) if self.added else 0.0)

    def at(self, smoothing: Floats, theta: Floats) -> Mode:
        return self.of_sample(smoothing, theta, None, hessian=True)[0]

    def of_sample(
        self, smoothing: Floats, theta: Floats, counts: Floats | None, hessian: bool
    ) -> tuple[Mode, float]:
        """As ``at``, with the information only if it is wanted; and what ``add_priors`` gives."""
        loglik, gradient, information = self.marginal(theta, counts, hessian)
        with np.errstate(all="ignore"):  # a trial step may have no finite density
            prior = self.add_priors(theta, gradient, information)
        return Mode(smoothing, theta, loglik, gradient, information), prior

    def fit(self, smoothing: Floats, start: Floats | None = None) -> Mode:
        known = self._latest
        if known is None or start is not known.theta:
            known = self.at(smoothing, self.safe_start() if start is None else start)
        self._latest = self._best_from(smoothing, known)
        return self._latest

    def safe_start(self) -> Floats:
        """The banded problem's, which knows nothing of what is added."""
        return super().fit(np.full(len(self.curves), np.inf)).theta

    def refitter(self, smoothing: Floats, start: Floats, slack: float = 0.0) -> Refitter:
        solve = self._solver(self.at(smoothing, start).information + self.penalty(smoothing))[0]
        return _Refitter(self, smoothing, start, solve)

    def refit(self, smoothing: Floats, sample: Ints, start: Floats, solve: Solve) -> Floats:
        """The mode for one sample, of these counts of the units, or NaN."""
        objective = self.penalised(smoothing, self.anchored(1.0 * sample))
        peak = self._climb(objective, self._loosened(start), solve, _CLIMBS * STEPS // 2)
        return peak.theta if peak.decrement < newton.TOLERANCE else np.nan * start

    def anchored(self, counts: Floats) -> Floats:
        """With at least one of each unit whose row holds a rare category's thresholds apart."""
        anchors = self.units.of_subject[self.rows.subject[self.rows.anchors[:-1]]]
        counts = counts.copy()
        counts[anchors] = np.maximum(counts[anchors], 1)
        return counts

    def smoothness(self, smoothing: Floats) -> Objective:
        """Minus the penalty, with its gradient."""
        objective = self.objective(smoothing)
        curves, by_curve = objective.curves, objective.roots

        def of(theta: Floats) -> tuple[float, Floats]:
            rough, gradient = (by_curve @ theta[curves, None])[..., 0], np.zeros(len(theta))
            gradient[curves] = -(rough[:, None] @ by_curve)[:, 0]
            return -float((rough**2).sum()) / 2, gradient

        return of

    def penalised(self, smoothing: Floats, counts: Floats | None = None) -> Objective:
        """A sample's objective, with its gradient."""
        smoothness = self.smoothness(smoothing)

        def of(theta: Floats) -> tuple[float, Floats]:
            (point, prior), (value, slope) = (
                self.of_sample(smoothing, theta, counts, False),
                smoothness(theta),
            )
            return point.loglik + prior + value, point.gradient + slope

        return of

    def _best_from(self, smoothing: Floats, known: Mode) -> Mode:
        return self._maximise(smoothing, known)

    def _loosened(self, theta: Floats) -> Floats:
        """A start near a mode, from which no other sample's mode is out of reach."""
        return theta

    def _canonical(self, theta: Floats, objective: Objective) -> Floats:
        """The usual one among parameters that are equally good."""
        return theta

    def _longest(self, step: Floats) -> float:
        """The share of a step to dare."""
        return 1.0

    def _maximise(self, smoothing: Floats, known: Mode) -> Mode:
        objective, penalty = self.penalised(smoothing), self.penalty(smoothing)
        smoothness, theta = self.smoothness(smoothing), known.theta
        solve, _ = self._solver(known.information + penalty)
        for _ in range(_CLIMBS):
            peak = self._climb(objective, theta, solve, STEPS)
            theta = self._canonical(peak.theta, objective)
            moved = theta - known.theta
            if peak.decrement < newton.TOLERANCE and self._length(moved) < _UNMOVED:
                here = self.of_sample(smoothing, theta, None, False)[0]
                here = replace(here, information=known.information)
            else:
                known = here = self.at(smoothing, theta)
            solve, is_peak = self._solver(here.information + penalty)
            gradient = here.gradient + smoothness(theta)[1]
            decrement = gradient @ solve(gradient)
            if is_peak and decrement < newton.TOLERANCE:
                if self.added and not np.isfinite(objective(theta)[0]):  # it is ruled out
                    break
                return here
            if not is_peak and decrement < 0.01:
                theta = theta + self._escape(here.information + penalty, gradient)
        raise FitFailed(self._failure(newton.DIVERGED))

    def _climb(
        self,
        objective: Objective,
        theta: Floats,
        solve: Solve,
        steps: int,
        tolerance: float = newton.TOLERANCE / 10,
    ) -> Peak:
        return climb(objective, theta, solve, self._longest, tolerance, steps)

    def _length(self, step: Floats) -> float:
        return float(step @ self._dense_metric @ step)

    def _escape(self, information: Floats, gradient: Floats) -> Floats:
        """A step off a saddle, of about a standard error."""
        units = self._units(information)
        values, axes = linalg.eigh(information / np.outer(units, units), subset_by_index=(0, 0))
        if values[0] > -1e-12:
            raise FitFailed(self._failure(newton.UNDETERMINED))
        direction = axes[:, 0] / units
        return direction if direction @ gradient >= 0 else -direction

    def _solver(self, information: Floats) -> tuple[Solve, bool]:
        """What applies its inverse, or that of a positive stand-in; and whether it is positive."""
        with suppress(linalg.LinAlgError, ValueError):
            return partial(
                linalg.cho_solve, linalg.cho_factor(information), check_finite=False
            ), True
        with suppress(linalg.LinAlgError, ValueError):
            units = self._units(information)
            factor = linalg.cho_factor(positive(information, units) + 1e-3 * self._dense_metric)
            return partial(linalg.cho_solve, factor, check_finite=False), False
        raise FitFailed(self._failure(newton.UNDETERMINED))

    def _units(self, information: Floats) -> Floats:
        """For each parameter, a positive scale that makes this information's diagonal about 1."""
        return np.sqrt(np.abs(np.diag(information)) + self.scale**2)

    @cached_property
    def _dense_metric(self) -> Floats:
        return self.layout.unpack(self.metric)


@dataclass(frozen=True)
class _Refitter:
    problem: DenseProblem
    smoothing: Floats
    start: Floats
    solve: Solve

    def modes(self, samples: Ints, influence: Floats | None) -> Floats:
        refit = partial(self.problem.refit, self.smoothing, start=self.start, solve=self.solve)
        return np.array([refit(each) for each in samples])

    def modes_within(self, outer: Ints, samples: Ints, start: Floats, influence: Floats) -> Floats:
        return replace(self, start=start).modes(samples, None)
