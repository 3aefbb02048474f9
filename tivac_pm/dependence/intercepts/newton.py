"""Newton's method for the two-level model, and the choice of its quadrature rule.

A subject's intercepts tie all their visits together, so the information is dense.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from tivac_pm.dependence.intercepts.held_out import OneStepHeldOut
from tivac_pm.dependence.intercepts.likelihood import MarginalLikelihood
from tivac_pm.dependence.intercepts.quadrature import integrate
from tivac_pm.design.design import Design
from tivac_pm.design.margins import LOG_SD
from tivac_pm.design.smoothing import Setup
from tivac_pm.errors import option
from tivac_pm.frequentist import newton
from tivac_pm.frequentist.covariance import error_parts
from tivac_pm.frequentist.problem import FitFailed, Problem
from tivac_pm.frequentist.random_streams import Stream, generator
from tivac_pm.frequentist.refit import Refitter
from tivac_pm.likelihood.core import Mode
from tivac_pm.likelihood.derived import Derived
from tivac_pm.likelihood.rows import choose, gather
from tivac_pm.results.dataset import COMPONENT_DRAWS
from tivac_pm.support.gaussian import matrix_power
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats, Ints

# Nodes a side. Each is checked against the next.
ORDERS = (5, 7, 9, 13, 19, 27)
# What the next rule may change: any estimate, in standard errors, and a subject's log-likelihood.
_CLOSE, _CLOSE_LOGLIK = 0.05, 1e-4
_TOO_FAR = 0.2
_RESTARTS = 3


class MarginalProblem(MarginalLikelihood, Problem):
    """Its rule is the coarsest that is accurate for the stiffest fit, which starts all others."""

    # A refit costs as much as hundreds of the ordinary model's.
    one_step = True
    held_out = OneStepHeldOut
    kernels = choose, gather, integrate

    def __init__(self, design: Design, derived: Derived, setup: Setup) -> None:
        super().__init__(design, derived, setup)
        self._latest: Mode | None = None
        self.start: Floats = np.zeros(self.size)
        for (p, k), index in zip(self.layout.slots, self.layout.parameters, strict=True):
            if k == 0 and design.predictors[p].role == LOG_SD:
                self.start[index] = np.log(0.5) / 2  # the root starts with the other half
        if not self.subjects.quadratic:
            self._choose_order()

    def fit(self, smoothing: Floats, start: Floats | None = None) -> Mode:
        known = self._latest
        if known is None or start is not known.theta:
            known = self.at(smoothing, self.start if start is None else start)
        # An information that was kept for the last steps can hide a saddle.
        for _ in range(_RESTARTS):
            self._latest = known = mode = self.at(smoothing, self._maximise(smoothing, known, None))
            if not self._factorise(mode.information + self.penalty(smoothing))[1]:
                return mode
        raise FitFailed(self._failure(newton.UNDETERMINED))

    def refitter(self, smoothing: Floats, start: Floats) -> Refitter:
        return _Refitter(self, smoothing, start)

    def refit(self, smoothing: Floats, sample: Ints, start: Floats) -> Floats:
        """The mode for one sample, of these counts of the units, or NaN."""
        counts = self.anchored(1.0 * sample)
        try:
            return self._maximise(smoothing, self.of_sample(smoothing, start, counts, True), counts)
        except FitFailed:
            return np.nan * start

    def anchored(self, counts: Floats) -> Floats:
        """With at least one of each unit whose row holds a rare category's thresholds apart."""
        anchors = self.units.of_subject[self.rows.subject[self.rows.anchors[:-1]]]
        counts = counts.copy()
        counts[anchors] = np.maximum(counts[anchors], 1)
        return counts

    def component_draws(self, mode: Mode, center: Floats, seed: int) -> dict[str, Floats]:
        """About ``mode``, and mirrored in the estimate, ``center``.

        Their covariance is the larger, in each direction, of K and the sandwich plus ``K S K``. At
        a between-subject variance of zero every score vanishes, and the sandwich would be certain.
        """
        root = linalg.inv(linalg.cholesky(mode.information + self.penalty(mode.smoothing)))
        parts = error_parts(self, mode, root)
        stretch = matrix_power(parts.T @ parts, 0.5, floor=1.0)
        rng = generator(seed, Stream.COMPONENT_DRAWS)
        z = rng.standard_normal((COMPONENT_DRAWS // 2, self.size))
        draws = mode.theta - center + z @ stretch @ root.T
        return self.thetas(center + np.vstack([draws, -draws]))

    def accuracy(self, mode: Mode) -> tuple[dict[str, float], list[Remark]]:
        error = 0.0 if self.subjects.quadratic else self._quadrature_error(mode)[0]
        attributes = {"quadrature_nodes": self.order**2, "quadrature_error": error}
        return attributes, list(self._accuracy_warnings(error))

    def _accuracy_warnings(self, error: float) -> Iterator[Remark]:
        if not error <= _TOO_FAR:
            yield Remark(
                Code.ROUGH_QUADRATURE,
                "The differences between subjects could be allowed for only roughly: a finer "
                f"calculation would move some estimate by {error:.1f} standard errors. That "
                "happens when most subjects give the same answer at every visit. Treat the "
                f"between-subject results with care, and compare with {option('margins', 'mean')}.",
            )

    def _choose_order(self) -> None:
        stiff = np.full(len(self.curves), np.inf)
        for self.order in ORDERS[:-1]:
            try:
                mode = self.fit(stiff)
            except FitFailed:
                if self.order >= ORDERS[3]:  # a coarse rule can itself be the cause
                    raise
                continue
            self.start, self._latest = mode.theta, None
            shift, loglik = self._quadrature_error(mode)
            if shift < _CLOSE and loglik < _CLOSE_LOGLIK * self.units.weight.sum():
                return

    def _quadrature_error(self, mode: Mode) -> tuple[float, float]:
        """How far the next rule moves any estimate, in standard errors, and the log-likelihood."""
        finer = ORDERS[ORDERS.index(self.order) + 1]
        loglik, gradient, _ = self.marginal(mode.theta, order=finer)
        change = gradient - self.rows.ridge * mode.theta - mode.gradient
        return float(np.sqrt(abs(change @ self.inverse(mode) @ change))), abs(loglik - mode.loglik)

    def _maximise(self, smoothing: Floats, here: Mode, counts: Floats | None) -> Floats:
        """As ``newton.maximise``, from a point whose information is known."""
        objective = self.objective(smoothing)
        penalty = self.layout.unpack(objective.penalty)

        def penalised(point: Mode) -> tuple[float, Floats]:
            rough = (objective.roots @ point.theta[objective.curves, None])[..., 0]
            gradient = point.gradient.copy()
            gradient[objective.curves] -= (rough[:, None] @ objective.roots)[:, 0]
            cost = (rough**2).sum() + self.rows.ridge @ point.theta**2
            return point.loglik - float(cost) / 2, gradient

        (value, gradient), previous = penalised(here), np.inf
        for _ in range(newton.MAX_STEPS):
            if len(here.information):
                factor, damped = self._factorise(here.information + penalty)
            step = linalg.cho_solve(factor, gradient, check_finite=False)
            if (decrement := gradient @ step) < newton.TOLERANCE and not damped:
                return here.theta + step
            if damped and decrement < newton.SETTLED:
                step = step + self._escape(here.information + penalty, gradient)
            near = decrement < newton.SETTLED and not damped
            renew, previous = not near or decrement >= previous / 10, decrement
            # Near the mode, the quadrature's error in the value can exceed a step's gain.
            floor = value - (1.0 if near else 1e-12 * abs(value))
            for length in 0.5 ** np.arange(30):
                trial = self.of_sample(smoothing, here.theta + length * step, counts, renew)
                if floor <= (found := penalised(trial))[0] < np.inf:
                    break
            else:
                break
            here, (value, gradient) = trial, found
        raise FitFailed(self._failure(newton.DIVERGED))

    def _escape(self, information: Floats, gradient: Floats) -> Floats:
        """A step off a saddle.

        The likelihood is even in the root, so a singular root has no slope even if it is no mode.
        """
        units = np.sqrt(np.abs(np.diag(information)) + self.scale**2)
        values, axes = linalg.eigh(information / np.outer(units, units), subset_by_index=(0, 0))
        if values[0] > -1e-12:
            raise FitFailed(self._failure(newton.UNDETERMINED))
        direction = axes[:, 0] / units
        return direction if direction @ gradient >= 0 else -direction

    def _factorise(self, information: Floats) -> tuple[tuple[Floats, bool], bool]:
        """A Cholesky factor, and whether it took damping. See ``newton._factorise``."""
        with suppress(linalg.LinAlgError, ValueError):
            return linalg.cho_factor(information), False
        for damping in 1e-3 * 4.0 ** np.arange(25):
            with suppress(linalg.LinAlgError, ValueError):
                linalg.cho_factor(information + damping * self._dense_metric)
                return linalg.cho_factor(information + 2 * damping * self._dense_metric), True
        raise FitFailed(self._failure(newton.UNDETERMINED))

    @cached_property
    def _dense_metric(self) -> Floats:
        return self.layout.unpack(self.metric)


@dataclass(frozen=True)
class _Refitter:
    problem: MarginalProblem
    smoothing: Floats
    start: Floats

    def modes(self, samples: Ints, influence: Floats | None) -> Floats:
        return np.array([self.problem.refit(self.smoothing, each, self.start) for each in samples])

    def modes_within(self, outer: Ints, samples: Ints, start: Floats, influence: Floats) -> Floats:
        return _Refitter(self.problem, self.smoothing, start).modes(samples, None)
