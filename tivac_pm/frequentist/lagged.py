"""Fitting a lagged correlation, whose rows are pairs that share visits.

Such rows say less than the likelihood takes them to. Cross-validation and resampling keep each
subject whole, and so allow for that. REML does not, so its likelihood is first divided by the
*dispersion*: how much more the curves' roughness varies between subjects than the model expects.
"""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from tivac_pm.frequentist import (
    calibration,
    cross_validation,
    joint_draws,
    reml,
    search,
    uncertainty,
)
from tivac_pm.frequentist.notes import Notes
from tivac_pm.frequentist.plan import MapPlan
from tivac_pm.frequentist.problem import Problem
from tivac_pm.likelihood.core import Mode
from tivac_pm.likelihood.quadratic import positive
from tivac_pm.results.members import Member
from tivac_pm.support.remarks import Remark
from tivac_pm.support.types import Floats
from tivac_pm.support.workers import Workers


@dataclass(frozen=True)
class LaggedFit:
    """One direction's curves, with its lambdas (terms,)."""

    curves: Member
    smoothing: Floats
    dispersion: float
    settled: bool
    warnings: list[Remark]


def fit(
    problem: Problem,
    plan: MapPlan,
    x: Floats,
    df: float | None,
    lags: Floats,
    index: int,
    workers: Workers,
) -> LaggedFit:
    """At the profiles x. ``lags`` are those with data. Every ``index`` has the same resamples."""
    if len(lags) > 1:
        mode, lowest, dispersion, settled = _smoothed(problem, plan, workers)
    else:
        stiff = problem.fit(np.full(len(problem.curves), np.inf))
        mode, lowest, dispersion, settled = stiff, None, 1.0, True
    notes, plan, units = Notes(), replace(plan, one_step=True), problem.units
    found = uncertainty.measure(problem, mode, lowest, lags, plan, workers, notes, dispersion)
    return LaggedFit(
        joint_draws.member(
            found, problem.basis, x, np.arange(units.n), units, (plan.seed, index), workers, df
        ),
        problem.lambdas(mode.smoothing)["eta"],
        dispersion,
        settled,
        notes.warnings,
    )


def _smoothed(
    problem: Problem, plan: MapPlan, workers: Workers
) -> tuple[Mode, Floats | None, float, bool]:
    """The mode, the lowest plausible lambdas, the dispersion, and whether the search settled."""
    within, unknown = search.log_range(problem), np.full(len(problem.curves), np.nan)
    stiff = problem.fit(np.exp(within.high))
    dispersion = _dispersion(problem, problem.fit(np.exp(within.start), stiff.theta))
    weighted = _divided(problem, dispersion)
    choice = reml.choose(weighted, within, unknown, lambda _: None)
    smoothing = np.minimum(dispersion * choice.mode.smoothing, np.exp(within.high))
    lowest: Floats | None = dispersion * calibration.lowest_plausible(weighted, within, choice)
    if plan.method == "given":
        smoothing, lowest = plan.smoothing[[curve.terms[0] for curve in problem.curves]], None
    mode = problem.fit(smoothing, choice.mode.theta)
    if plan.method == "cv":
        choice = cross_validation.choose(problem, within, mode, plan, workers, lambda _: None)[0]
        mode = choice.mode
    return mode, lowest, dispersion, choice.settled


def _dispersion(problem: Problem, mode: Mode) -> float:
    moves = problem.roughness(mode.smoothing, problem.inverse(mode)).T
    influence = problem.influence(mode.theta, moves)
    expected = (moves * (positive(mode.information, problem.scale) @ moves)).sum()
    return max(float(influence.var(axis=0).sum() * len(influence) / expected), 1.0)


def _divided(problem: Problem, dispersion: float) -> Problem:
    weighted = copy(problem)
    weighted.rows = problem.select(np.full(problem.units.n, 1 / dispersion))
    return weighted
