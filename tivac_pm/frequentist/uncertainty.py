"""From a mode to what its bands and tests are made of, for a fit and for a lagged one alike."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from tivac_pm.errors import count
from tivac_pm.frequentist import bootstrap, calibration, covariance
from tivac_pm.frequentist.notes import Notes
from tivac_pm.frequentist.plan import MapPlan
from tivac_pm.frequentist.problem import FitFailed, Problem
from tivac_pm.frequentist.score_variance import (
    LEFT_OUT_OF_SMOOTHED,
    Evidence,
    Pulls,
    shapes_over,
    spared_shapes,
)
from tivac_pm.likelihood.core import Mode
from tivac_pm.results.fitted import Spread, Unsmoothed
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats
from tivac_pm.support.workers import Workers


@dataclass(frozen=True)
class Uncertainty:
    """In the user's coding. ``rough`` is the mode that was resampled.

    ``influence`` (units, terms, basis) is each unit's pull on that, and ``pulls`` has theirs
    on the unsmoothed weights.
    """

    rough: Mode
    spread: Spread
    unsmoothed: Unsmoothed
    influence: Floats
    pulls: Pulls


def measure(
    problem: Problem,
    mode: Mode,
    lowest: Floats | None,
    times: Floats,
    plan: MapPlan,
    workers: Workers,
    notes: Notes,
    dispersion: float = 1.0,
) -> Uncertainty:
    """``lowest`` has the least lambdas that are not ruled out, unless the user fixed them.

    ``times`` are those with data. Rows count as one over the ``dispersion`` of a row.
    """
    rough = mode
    if lowest is not None and plan.band == "calibrated":
        rough = _rough_mode(problem, mode, lowest, notes)
    if lowest is None and np.isinf(mode.smoothing[problem.of_eta]).all():
        shapes = spared_shapes(problem)
    else:
        shapes = shapes_over(problem.basis, times, problem.n_rows / dispersion / len(problem.eta))
    evidence = for_tests = Evidence.at(problem, rough, shapes)
    if mode.smoothing[problem.of_eta].any() and plan.band != "nested":
        # A rough fit has taken up more of each subject's score than a test can put back.
        for_tests = Evidence.at(problem, mode, shapes, LEFT_OUT_OF_SMOOTHED)
    theta = mode.theta[problem.eta]
    if plan.band == "nested":
        nested = _resample(problem, mode, plan.inner, plan, workers, notes)
        draws, inner = nested.theta, nested.inner_covariance
    else:
        if plan.band == "sandwich":
            variance = covariance.sandwich(problem, mode)
        else:
            thetas = _resampled(problem, rough, evidence, plan, workers, notes)
            variance = calibration.covariance(problem, rough, evidence, thetas)
            if lowest is None:
                variance += dispersion * calibration.squared_bias(problem, mode, evidence)
        offset = rough.theta[problem.eta] - theta
        draws, inner = covariance.normal_draws(theta, variance, offset, plan.seed), None
    (free, pulls), as_user = for_tests.unsmoothed(), problem.as_user
    return Uncertainty(
        rough,
        Spread(as_user(theta), as_user(draws), inner),
        replace(free, weights=as_user(free.weights), root=as_user(free.root)),
        as_user(evidence.influence),
        replace(pulls, step=as_user(pulls.step)),
    )


def _rough_mode(problem: Problem, mode: Mode, lowest: Floats, notes: Notes) -> Mode:
    """The fit at eta's ``lowest`` lambdas, or as far towards them as still has a mode."""
    lowest = np.where(problem.of_eta, np.minimum(mode.smoothing, lowest), mode.smoothing)
    if (lowest == mode.smoothing).all():
        return mode
    with suppress(FitFailed):
        return problem.fit(lowest, mode.theta)
    notes.warnings.append(
        Remark(
            Code.ROUGH_BANDS,
            "The bands allow for the smoothing by way of a more flexible curve, which could not be "
            "fitted. A smoother one was used, so they may be too narrow. Look for a stretch of "
            "time in which a group has only one or two subjects.",
        )
    )
    with suppress(FitFailed):
        return problem.fit(np.sqrt(lowest * problem.finite(mode.smoothing)), mode.theta)
    return mode


def _resampled(
    problem: Problem, mode: Mode, evidence: Evidence, plan: MapPlan, workers: Workers, notes: Notes
) -> Floats:
    """(resamples, terms, basis): refitted, or else each one Newton step from ``mode``.

    A resample of few clusters can lack a whole group, and its refit would understate the variance.
    """
    if not (plan.one_step or problem.one_step or problem.units.are_few):
        with suppress(FitFailed):
            return _resample(problem, mode, 0, plan, workers, notes).theta
        notes.warnings.append(
            Remark(
                Code.ROUGH_BANDS,
                f"Over {bootstrap.MOST_FAILURES:.0%} of the resamples could not be refitted, so "
                "all were approximated instead: treat the bands as rough. A group or a stretch of "
                "time rests on very few subjects, or on scores that are all the same.",
            )
        )
    notes.attributes |= {"outer": plan.outer, "n_failed": 0, "one_step": 1}
    steps = bootstrap.steps(evidence.influence, problem.units, plan.outer, plan.seed, workers)
    return mode.theta[problem.eta] + steps


def _resample(
    problem: Problem, mode: Mode, inner: int, plan: MapPlan, workers: Workers, notes: Notes
) -> bootstrap.Resamples:
    slack = 0.0 if inner else bootstrap.SLACK
    found = bootstrap.resample(problem, mode, plan.outer, inner, plan.seed, workers, slack)
    notes.attributes |= {"outer": plan.outer, "n_failed": found.failed}
    failures = []
    if found.failed:
        failures.append(f"{found.failed:,} of {count(plan.outer, 'resample')}")
    if inner:
        notes.attributes |= {"inner": inner, "n_failed_inner": found.failed_inner}
    if found.failed_inner:
        failures.append(count(found.failed_inner, "inner resample"))
    if failures:
        notes.warnings.append(
            Remark(
                Code.FAILED_RESAMPLES,
                f"{' and '.join(failures)} failed to converge and were left out of the bands."
                " The estimates do not depend on them.",
            )
        )
    return found
