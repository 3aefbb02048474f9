"""The MAP fit from start to finish: lambda, the mode, and what its bands are made from."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from tivac_pm.errors import option
from tivac_pm.frequentist import (
    calibration,
    covariance,
    cross_validation,
    reml,
    search,
    uncertainty,
)
from tivac_pm.frequentist.notes import Notes
from tivac_pm.frequentist.plan import MapPlan
from tivac_pm.frequentist.problem import FitFailed, Problem
from tivac_pm.likelihood.core import Mode
from tivac_pm.results.dataset import MARGIN_DRAWS, Solution
from tivac_pm.support.options import MapOptions
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats
from tivac_pm.support.workers import Workers

# Waves are fitted apart if they are this few, and each group brings this many subjects to each.
FEW_WAVES, SUBJECTS_A_WAVE = 8, 10
# In Fisher's z. A wave that is less sure than this, as where items all agree, needs its neighbours.
_LARGEST_SE = 0.35


@dataclass(frozen=True)
class Attendance:
    """The ``times`` with data; and the ``fewest`` subjects that a group brings to a wave's knot.

    ``x`` (profiles, terms) has the groups, on the scale of Fisher's z.
    """

    times: Floats
    fewest: int
    x: Floats


def fit(
    problem: Problem, plan: MapPlan, attendance: Attendance, workers: Workers
) -> tuple[Solution, Mode, uncertainty.Uncertainty | None]:
    """Estimate the curves and their uncertainty."""
    notes = Notes(
        {
            "method": "map",
            "smoothing_method": plan.method,
            "seed": plan.seed,
            "coding": problem.setup.coding,
        }
    )
    mode, lowest = _waves_apart(problem, plan, attendance), None
    if mode and (
        not problem.basis.can_bend or _largest_se(problem, mode, attendance.x) <= _LARGEST_SE
    ):
        notes.attributes["smoothing_method"] = "none"
        if plan.folds != MapOptions.folds and plan.method == "cv":
            text = f"{option('folds')} is ignored: so few waves are not smoothed."
            notes.warnings.append(Remark(Code.IGNORED_OPTION, text, "folds"))
    else:
        mode, lowest = _smoothed(problem, plan, workers, notes, mode if problem.one_step else None)
    found = margin_draws = component_draws = None
    if plan.band is not None:
        found = uncertainty.measure(problem, mode, lowest, attendance.times, plan, workers, notes)
        component_draws = problem.component_draws(found.rough, mode.theta, plan.seed)
        if not problem.of_eta.all():
            draws = covariance.parameter_draws(problem, mode, MARGIN_DRAWS, plan.seed)
            margin_draws = problem.thetas(draws)
    solution = Solution(
        problem.thetas(mode.theta),
        problem.lambdas(mode.smoothing),
        problem.edf(mode),
        found.spread if found else None,
        plan.level,
        notes.attributes | {"loglik": mode.loglik, "band": plan.band or "none"},
        notes.warnings,
        notes.variables,
        margin_draws,
        component_draws,
        found.unsmoothed if found and plan.band != "nested" else None,  # that has its own tests
    )
    return solution, mode, found


def starting_mode(problem: Problem, given: Floats, workers: Workers) -> Mode:
    """The mode with the lambdas that are NaN in ``given`` (curves,) chosen by REML."""
    if not np.isnan(given).any():
        return problem.fit(given, problem.safe_start())
    with workers.bar("Smoothing by REML") as tick:
        return reml.choose(problem, search.log_range(problem), given, tick).mode


def _waves_apart(problem: Problem, plan: MapPlan, attendance: Attendance) -> Mode | None:
    """The fit in which each wave has its own means, SDs and correlation, where that is the default.

    Smoothing a few full waves would move each from what its own rows say, and then widen its
    interval to allow for that.
    """
    basis, waves = problem.basis, len(problem.basis.waves)
    margins = np.nan_to_num(plan.margin_smoothing, posinf=np.inf)
    smoothing = np.where(problem.of_eta, 0.0, margins)
    if not basis.can_bend:
        return problem.fit(np.zeros(len(smoothing)))
    if (
        plan.method == "cv"
        and 0 < waves <= FEW_WAVES
        and attendance.fewest >= SUBJECTS_A_WAVE
        and problem.n_rows >= search.ROWS_A_SHAPE * problem.eta.size
    ):
        with suppress(FitFailed):
            return problem.fit(smoothing, problem.safe_start())
    return None


def _largest_se(problem: Problem, mode: Mode, x: Floats) -> float:
    """Among the profiles x and the waves."""
    picks = x @ problem.as_user(np.eye(problem.size)[:, problem.eta])
    variances = np.einsum("ipw,ij,jpw->pw", picks, problem.inverse(mode), picks, optimize=True)
    return float(np.sqrt(variances.max()))


def _smoothed(
    problem: Problem, plan: MapPlan, workers: Workers, notes: Notes, near: Mode | None
) -> tuple[Mode, Floats | None]:
    """The mode; and, unless eta's lambdas were given, the lowest that REML does not reject.

    Where fits are costly, one that is ``near`` saves starting afresh.
    """
    margins = np.where(problem.of_eta, np.nan, plan.margin_smoothing)
    of_terms = plan.smoothing[[curve.terms[0] for curve in problem.curves]]
    given = np.where(problem.of_eta, of_terms, margins)
    if not np.isnan(given).any():
        return starting_mode(problem, given, workers), None

    # The margins' lambdas come from a joint REML fit however eta's are chosen, so that giving a
    # result's lambdas back reproduces it.
    with workers.bar("Smoothing by REML") as tick:
        within = search.log_range(problem)
        choice = reml.choose(problem, within, margins, tick, near.theta if near else None)
    notes.note("REML", choice)
    mode = pilot = choice.mode
    if plan.method == "given":
        return problem.fit(np.where(problem.of_eta, given, pilot.smoothing), pilot.theta), None
    lowest = calibration.lowest_plausible(problem, within, choice)
    if plan.method == "cv":
        try:
            with workers.bar("Cross-validation") as tick:
                choice, notes.variables = cross_validation.choose(
                    problem, within, pilot, plan, workers, tick
                )
        except FitFailed as error:
            notes.warnings.append(
                Remark(
                    Code.FAILED_FOLDS,
                    f"{error} The smoothing was chosen by REML instead.",
                    smoothing="reml",
                )
            )
            notes.attributes["smoothing_method"] = "reml"
        else:
            notes.note("cross-validation", choice)
            notes.attributes["folds"] = min(plan.folds, problem.units.n)
            mode = choice.mode
    return mode, lowest
