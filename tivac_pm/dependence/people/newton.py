"""Finding the two-level model's mode.

A subject's hidden states tie all their visits together, so the information is dense, and costs as
much as dozens of gradients. So it only starts a climb by gradients, and is taken again at the top.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from tivac_pm.dependence.people import process, quadrature, roots, sweeps
from tivac_pm.dependence.people.climb import Peak, climb
from tivac_pm.dependence.people.held_out import OneStepHeldOut
from tivac_pm.dependence.people.likelihood import MarginalLikelihood
from tivac_pm.design.design import Design
from tivac_pm.design.margins import LOG_SD
from tivac_pm.design.smoothing import Setup
from tivac_pm.families.choice import latent_name
from tivac_pm.frequentist import newton
from tivac_pm.frequentist.covariance import error_parts
from tivac_pm.frequentist.problem import FitFailed, Problem
from tivac_pm.frequentist.random_streams import Stream, generator
from tivac_pm.frequentist.refit import Refitter
from tivac_pm.likelihood.core import Mode
from tivac_pm.likelihood.derived import Derived
from tivac_pm.likelihood.quadratic import positive
from tivac_pm.likelihood.rows import choose, gather
from tivac_pm.results.dataset import COMPONENT_DRAWS
from tivac_pm.support.gaussian import matrix_power
from tivac_pm.support.types import Floats, Ints

_CLIMBS, _STEPS = 25, 40
# A decrement that will do for a start; and a fall in the objective that is none.
_ROUGHLY, _NO_LOSS = 1.0, 1e-4
# A root that changes sign between groups is kept only if that gains more than this.
_CHANCE_GAIN = 3.0
# A move of this squared length, in standard errors, leaves the information as it was.
_UNMOVED = 0.02
# The most that one step may change a root, so that it cannot leap to another sign.
LONGEST_STEP = 0.3
# A singular root has no slope even if it is no mode, so a climb starts with this eigenvalue.
_OFF_THE_BOUNDARY = 0.05

Solve = Callable[[Floats], Floats]


class MarginalProblem(MarginalLikelihood, Problem):
    """It remembers its latest mode, whose information starts the next fit from there."""

    # A refit costs as much as hundreds of the ordinary model's.
    one_step = True
    held_out = OneStepHeldOut
    kernels = choose, gather, sweeps.total, sweeps.add_information, sweeps.add_prior

    def __init__(self, design: Design, derived: Derived, setup: Setup) -> None:
        super().__init__(design, derived, setup)
        self._latest: Mode | None = None
        # (profiles, terms): those over which the root varies.
        self.profiles = np.unique(self.x[:, list(design.spec.between)].round(12), axis=0)
        self.start: Floats = np.zeros(self.size)
        for predictor, (_, index) in zip(design.predictors, self.slots, strict=True):
            if predictor.role == LOG_SD:
                self.start[index[0]] = np.log(0.5) / 2  # the root starts with the other half
        self.accuracy = {
            "quadrature_nodes": 0,
            "quadrature_error": np.nan if latent_name(design.spec) else 0.0,
        }
        self._corrected: Floats | None = None
        if quadrature.is_needed(design):
            self._correct()

    def fit(self, smoothing: Floats, start: Floats | None = None) -> Mode:
        known, allowed = self._latest, 0
        if known is None or start is not known.theta:
            known = self.at(smoothing, self.safe_start() if start is None else start)
        else:
            allowed = self._flipped(known.theta)
        mode = self._maximise(smoothing, known)
        if (flipped := self._flipped(mode.theta)) > allowed:
            with suppress(FitFailed):
                other = self._maximise(smoothing, self.at(smoothing, self._proper(mode.theta)))
                height = self.penalised(smoothing)
                loss = height(mode.theta)[0] - height(other.theta)[0]
                is_better = self._flipped(other.theta) < flipped
                mode = other if loss < (_CHANCE_GAIN if is_better else 0.0) else mode
        self._latest = mode
        return mode

    def safe_start(self) -> Floats:
        """With one root for all groups, whose sign is then free to be put right.

        Far from the mode the information misleads, so this climbs by that of independent rows.
        """
        if self._corrected is not None:
            return self._corrected
        stiff = np.full(len(self.curves), np.inf)
        metric = self._dense_metric + self.penalty(stiff)
        for own in self.own.values():
            metric[own[1:], own[1:]] *= 1e9
        peak = self._climb(
            self.penalised(stiff), self.start, self._solver(metric)[0], _STEPS, _ROUGHLY
        )
        return self._proper(peak.theta, 2 * _OFF_THE_BOUNDARY)

    def refitter(self, smoothing: Floats, start: Floats) -> Refitter:
        solve = self._solver(self.at(smoothing, start).information + self.penalty(smoothing))[0]
        return _Refitter(self, smoothing, start, solve)

    def refit(self, smoothing: Floats, sample: Ints, start: Floats, solve: Solve) -> Floats:
        """The mode for one sample, of these counts of the units, or NaN."""
        objective = self.penalised(smoothing, self.anchored(1.0 * sample))
        theta = self._proper(start, _OFF_THE_BOUNDARY)
        peak = self._climb(objective, theta, solve, _CLIMBS * _STEPS // 2)
        return peak.theta if peak.decrement < newton.TOLERANCE else np.nan * start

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

    def smoothness(self, smoothing: Floats) -> Callable[[Floats], tuple[float, Floats]]:
        """Minus the penalty, with its gradient."""
        objective = self.objective(smoothing)
        curves, by_curve = objective.curves, objective.roots

        def of(theta: Floats) -> tuple[float, Floats]:
            rough, gradient = (by_curve @ theta[curves, None])[..., 0], np.zeros(len(theta))
            gradient[curves] = -(rough[:, None] @ by_curve)[:, 0]
            return -float((rough**2).sum()) / 2, gradient

        return of

    def penalised(
        self, smoothing: Floats, counts: Floats | None = None
    ) -> Callable[[Floats], tuple[float, Floats]]:
        """A sample's objective, with its gradient."""
        smoothness = self.smoothness(smoothing)

        def of(theta: Floats) -> tuple[float, Floats]:
            (point, prior), (value, slope) = (
                self.of_sample(smoothing, theta, counts, False),
                smoothness(theta),
            )
            return point.loglik + prior + value, point.gradient + slope

        return of

    def _correct(self) -> None:
        """By finer and finer quadrature at the stiffest fit, until that fit stops moving."""
        stiff = np.full(len(self.curves), np.inf)
        mode = self.fit(stiff)
        for order in quadrature.ORDERS:
            quadrature.correct(self.filter, self.filter.of_parameters @ mode.theta, order)
            before, mode = mode, self.fit(stiff, mode.theta)
            step = mode.theta - before.theta
            moved = float(np.sqrt(abs(step @ mode.information @ step)))
            self.accuracy = {"quadrature_nodes": order**2, "quadrature_error": moved}
            if moved < quadrature.CLOSE:
                break
        self._corrected = mode.theta

    def _maximise(self, smoothing: Floats, known: Mode) -> Mode:
        objective, penalty = self.penalised(smoothing), self.penalty(smoothing)
        smoothness, theta = self.smoothness(smoothing), known.theta
        solve, _ = self._solver(known.information + penalty)
        for _ in range(_CLIMBS):
            peak = self._climb(objective, theta, solve, _STEPS)
            theta = peak.theta
            if self._flipped(theta):
                other = self._proper(theta)
                theta = other if objective(other)[0] > objective(theta)[0] - _NO_LOSS else theta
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
                return here
            if not is_peak and decrement < 0.01:
                theta = theta + self._escape(here.information + penalty, gradient)
        raise FitFailed(self._failure(newton.DIVERGED))

    def _climb(
        self,
        objective: Callable[[Floats], tuple[float, Floats]],
        theta: Floats,
        solve: Solve,
        steps: int,
        tolerance: float = newton.TOLERANCE / 10,
    ) -> Peak:
        def longest(step: Floats) -> float:
            changes = [
                np.abs(self.profiles[:, : len(own)] @ step[own]).max()
                / (3 if k == process.FADE else 1)
                for k, own in self.own.items()
            ]
            return LONGEST_STEP / max(LONGEST_STEP, *changes)

        return climb(objective, theta, solve, longest, tolerance, steps)

    def _length(self, step: Floats) -> float:
        return float(step @ self._dense_metric @ step)

    def _escape(self, information: Floats, gradient: Floats) -> Floats:
        """A step off a saddle, of about a standard error."""
        units = np.sqrt(np.abs(np.diag(information)) + self.scale**2)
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
            units = np.sqrt(np.abs(np.diag(information)) + self.scale**2)
            factor = linalg.cho_factor(positive(information, units) + 1e-3 * self._dense_metric)
            return partial(linalg.cho_solve, factor, check_finite=False), False
        raise FitFailed(self._failure(newton.UNDETERMINED))

    def _flipped(self, theta: Floats) -> int:
        return roots.flipped({name: theta[own] for name, own in self.own.items()}, self.profiles)

    def _proper(self, theta: Floats, least: float = 0.0) -> Floats:
        found, given = theta.copy(), {name: theta[None, own] for name, own in self.own.items()}
        for name, coefficients in roots.proper(given, self.profiles, least).items():
            found[self.own[name]] = coefficients
        return found

    @cached_property
    def _dense_metric(self) -> Floats:
        return self.layout.unpack(self.metric)


@dataclass(frozen=True)
class _Refitter:
    problem: MarginalProblem
    smoothing: Floats
    start: Floats
    solve: Solve

    def modes(self, samples: Ints, influence: Floats | None) -> Floats:
        refit = partial(self.problem.refit, self.smoothing, start=self.start, solve=self.solve)
        return np.array([refit(each) for each in samples])

    def modes_within(self, outer: Ints, samples: Ints, start: Floats, influence: Floats) -> Floats:
        return replace(self, start=start).modes(samples, None)
