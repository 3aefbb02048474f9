"""Finding the two-level model's mode, among the roots of its covariances."""

import copy
from contextlib import suppress

import numpy as np
from scipy import linalg

from tivac_pm.dependence.people import process, quadrature, roots, sweeps
from tivac_pm.dependence.people.likelihood import MarginalLikelihood
from tivac_pm.design.design import Design
from tivac_pm.design.margins import LOG_SD
from tivac_pm.design.smoothing import Setup
from tivac_pm.design.units import Units
from tivac_pm.frequentist.covariance import error_parts
from tivac_pm.frequentist.dense import STEPS, DenseProblem, Objective
from tivac_pm.frequentist.problem import FitFailed
from tivac_pm.frequentist.random_streams import Stream, generator
from tivac_pm.likelihood.core import Mode
from tivac_pm.likelihood.derived import Derived
from tivac_pm.likelihood.rows import choose, gather
from tivac_pm.results.dataset import COMPONENT_DRAWS
from tivac_pm.support.gaussian import matrix_power
from tivac_pm.support.types import Floats

# A decrement that will do for a start; and a fall in the objective that is none.
_ROUGHLY, _NO_LOSS = 1.0, 1e-4
# A root that changes sign between groups is kept only if that gains more than this.
_CHANCE_GAIN = 3.0
# The most that one step may change a root, so that it cannot leap to another sign.
LONGEST_STEP = 0.3
# A singular root has no slope even if it is no mode, so a climb starts with this eigenvalue.
_OFF_THE_BOUNDARY = 0.05


class MarginalProblem(MarginalLikelihood, DenseProblem):
    """``accuracy`` has a result's attributes on any correction by quadrature."""

    kernels = choose, gather, sweeps.total, sweeps.add_information, sweeps.add_prior

    def __init__(self, design: Design, derived: Derived, setup: Setup) -> None:
        super().__init__(design, derived, setup)
        # (profiles, terms): those over which the root varies.
        self.profiles = np.unique(self.x[:, list(design.spec.between)].round(12), axis=0)
        self.start: Floats = np.zeros(self.size)
        for predictor, (_, index) in zip(design.predictors, self.slots, strict=True):
            if predictor.role == LOG_SD:
                self.start[index[0]] = np.log(0.5) / 2  # the root starts with the other half
        is_exact = (design.intervals.points | np.isnan(design.y)).all()
        self.accuracy = {
            "quadrature_nodes": 0,
            "quadrature_error": 0.0 if is_exact else np.nan,
        }
        self._corrected: Floats | None = None
        if quadrature.is_needed(design):
            self._correct()

    def add_priors(self, theta: Floats, gradient: Floats, information: Floats) -> float:
        own = self.filter.add_prior(theta, gradient, information)
        return own + super().add_priors(theta, gradient, information)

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
            self.penalised(stiff), self.start, self._solver(metric)[0], STEPS, _ROUGHLY
        )
        return self._proper(peak.theta, 2 * _OFF_THE_BOUNDARY)

    def component_draws(self, mode: Mode, center: Floats, seed: int) -> dict[str, Floats]:
        """About ``mode``, and mirrored in the estimate, ``center``.

        Their covariance is the sandwich plus ``K S K``. But at a between-subject variance of zero
        every score vanishes, and that would be certain. So where it has under half of the model's
        variance, K, it gets what it lacks of that instead.
        """
        root = linalg.inv(linalg.cholesky(mode.information + self.penalty(mode.smoothing)))
        parts = error_parts(self, mode, root)
        variance = own = parts.T @ parts
        if self.units.n < len(weight := self.units.weight):  # few clusters span few directions
            apart = copy.copy(self)
            apart.units, apart.shares = Units(np.arange(len(weight)), weight), weight / weight.sum()
            own = (parts := error_parts(apart, mode, root)).T @ parts
        stretch = matrix_power(variance + matrix_power(np.eye(self.size) - 2 * own, 1.0), 0.5)
        rng = generator(seed, Stream.COMPONENT_DRAWS)
        z = rng.standard_normal((COMPONENT_DRAWS // 2, self.size))
        draws = mode.theta - center + z @ stretch @ root.T
        return self.thetas(center + np.vstack([draws, -draws]))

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
        self._corrected = mode.theta.copy()

    def _best_from(self, smoothing: Floats, known: Mode) -> Mode:
        allowed = self._flipped(known.theta) if known is self._latest else 0
        mode = self._maximise(smoothing, known)
        if (flipped := self._flipped(mode.theta)) > allowed:
            with suppress(FitFailed):
                other = self._maximise(smoothing, self.at(smoothing, self._proper(mode.theta)))
                height = self.penalised(smoothing)
                loss = height(mode.theta)[0] - height(other.theta)[0]
                is_better = self._flipped(other.theta) < flipped
                mode = other if loss < (_CHANCE_GAIN if is_better else 0.0) else mode
        return mode

    def _loosened(self, theta: Floats) -> Floats:
        return self._proper(theta, _OFF_THE_BOUNDARY)

    def _canonical(self, theta: Floats, objective: Objective) -> Floats:
        if not self._flipped(theta):
            return theta
        other = self._proper(theta)
        return other if objective(other)[0] > objective(theta)[0] - _NO_LOSS else theta

    def _longest(self, step: Floats) -> float:
        changes = [
            np.abs(self.profiles[:, : len(own)] @ step[own]).max() / (3 if k == process.FADE else 1)
            for k, own in self.own.items()
        ]
        return LONGEST_STEP / max(LONGEST_STEP, *changes)

    def _flipped(self, theta: Floats) -> int:
        return roots.flipped({name: theta[own] for name, own in self.own.items()}, self.profiles)

    def _proper(self, theta: Floats, least: float = 0.0) -> Floats:
        found, given = theta.copy(), {name: theta[None, own] for name, own in self.own.items()}
        for name, coefficients in roots.proper(given, self.profiles, least).items():
            found[self.own[name]] = coefficients
        return found
