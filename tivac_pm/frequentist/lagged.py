"""Fitting a lagged correlation, whose rows are pairs that share visits.

Such rows say less than the likelihood takes them to. Cross-validation and resampling keep each
subject whole, and so allow for that. REML does not, so its likelihood is first divided by the
*dispersion*: how much more the curves' roughness varies between subjects than the model expects.
"""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from tivac_pm.frequentist import bootstrap, calibration, cross_validation, reml, search
from tivac_pm.frequentist.joint_draws import widened
from tivac_pm.frequentist.plan import MapPlan
from tivac_pm.frequentist.problem import Problem
from tivac_pm.frequentist.random_streams import Stream, generator
from tivac_pm.likelihood import scores
from tivac_pm.likelihood.core import Mode
from tivac_pm.likelihood.quadratic import matrix_power, positive
from tivac_pm.likelihood.rows import WEIGHT
from tivac_pm.support.types import Floats
from tivac_pm.support.workers import Workers

# As in ``calibration``, and chosen by simulation on other seeds than the coverage study's.
_BIAS_SHARE = 0.5


@dataclass(frozen=True)
class LaggedFit:
    """Eta's coefficients (terms, basis) in the user's coding, and the band's draws about them."""

    theta: Floats
    center: Floats
    deviations: Floats
    smoothing: Floats
    dispersion: float
    settled: bool


def fit(problem: Problem, plan: MapPlan, index: int, workers: Workers) -> LaggedFit:
    """Every ``index`` has the same resamples of subjects, and its own draws of the bias."""
    within, unknown = search.log_range(problem), np.full(len(problem.curves), np.nan)
    stiff = problem.fit(np.exp(within.high))
    dispersion = _dispersion(problem, problem.fit(np.exp(within.start), stiff.theta))
    weighted = _divided(problem, dispersion)
    pilot = choice = reml.choose(weighted, within, unknown, lambda _: None)
    smoothing = np.minimum(dispersion * pilot.mode.smoothing, np.exp(within.high))
    if plan.method == "given":
        smoothing = plan.smoothing[[curve.terms[0] for curve in problem.curves]]
    mode = problem.fit(smoothing, pilot.mode.theta)
    if plan.method == "cv":
        fold = cross_validation.assign_folds(problem.n_subjects, plan.folds, plan.seed)
        choice = cross_validation.choose(problem, within, mode, fold, workers, lambda _: None)[0]
        mode = choice.mode
    lowest = dispersion * calibration.lowest_plausible(weighted, within, pilot)
    rough = problem.fit(np.minimum(mode.smoothing, lowest), mode.theta)
    center, rng = rough.theta[problem.eta], generator(plan.seed, Stream.JOINT_DRAWS, index)
    steps: Floats = bootstrap.one_step(problem, rough, plan.outer, plan.seed, workers) - center
    # As in ``calibration``: the resamples' variance at one lag rests on few subjects, so it is
    # raised to the model's where that is larger; and the bias has the mean square ``K S K``.
    inverse = problem.inverse(rough)[:, problem.eta.ravel()]
    root = problem.scale[:, None] * inverse
    information = positive(rough.information, problem.scale) / np.outer(
        problem.scale, problem.scale
    )
    root = matrix_power(information, 0.5) @ root  # so that rounding leaves no variance negative
    modelled = dispersion * root.T @ root
    steps = widened(steps, modelled, rng)
    roughness = _roughness(problem, rough)[:, problem.eta.ravel()]
    bias = (rng.standard_normal((plan.outer, len(roughness))) @ roughness).reshape(steps.shape)
    return LaggedFit(
        problem.as_user(mode.theta[problem.eta]),
        problem.as_user(center),
        problem.as_user(steps + np.sqrt(_BIAS_SHARE * dispersion) * bias),
        problem.lambdas(mode.smoothing)["eta"],
        dispersion,
        choice.settled,
    )


def _roughness(problem: Problem, mode: Mode) -> Floats:
    """``R K``, where the penalty is ``R'R``: how a score moves the penalised differences."""
    objective = problem.objective(mode.smoothing)
    return (objective.roots @ problem.inverse(mode)[objective.curves]).reshape(-1, problem.size)


def _dispersion(problem: Problem, mode: Mode) -> float:
    moves = _roughness(problem, mode).T
    influence = scores.subject_influence(problem, mode.theta, moves)
    expected = (moves * (positive(mode.information, problem.scale) @ moves)).sum()
    return max(float(influence.var(axis=0).sum() * len(influence) / expected), 1.0)


def _divided(problem: Problem, dispersion: float) -> Problem:
    weighted, table = copy(problem), problem.rows.table.copy()
    table[WEIGHT] /= dispersion
    weighted.rows = replace(problem.rows, table=table)
    return weighted
