"""The MAP fit from start to finish: lambda, the mode, and what its bands are made from."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tivac_pm.compiler.jit import Kernel
from tivac_pm.errors import count
from tivac_pm.frequentist import bootstrap, calibration, covariance, cross_validation, reml, search
from tivac_pm.frequentist.multilevel import MultilevelProblem
from tivac_pm.frequentist.newton import maximise
from tivac_pm.frequentist.plan import MapPlan
from tivac_pm.frequentist.problem import FitFailed, Problem
from tivac_pm.frequentist.refit import refit_all
from tivac_pm.likelihood import scores
from tivac_pm.likelihood.accumulate import evaluate, row_outputs
from tivac_pm.likelihood.core import Mode
from tivac_pm.likelihood.quadrature import integrate
from tivac_pm.likelihood.rows import choose, gather
from tivac_pm.results.bands import Spread
from tivac_pm.results.dataset import MARGIN_DRAWS, Estimate
from tivac_pm.results.levels import LEVEL_DRAWS
from tivac_pm.support.types import Floats
from tivac_pm.support.workers import Workers


@dataclass
class _Record:
    """What a fit has to tell besides its estimates."""

    attributes: dict[str, int | float | str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    variables: dict[str, Any] = field(default_factory=dict)

    def note(self, method: str, choice: search.Choice) -> None:
        if not choice.settled:
            self.warnings.append(
                f"The {method} search for the best smoothing stopped short, as happens with sparse "
                "data or outliers. The fit itself converged, but its curves may be a little too "
                "smooth or too rough."
            )
        if choice.held:
            self.warnings.append(
                f"The curve of {' and of '.join(choice.held)} was kept smoother than the data ask "
                "for, so that no single row can bend it. It may miss a real change, and its band "
                "may be too narrow. Look for outliers, and for rows far from the others in time or "
                "in a covariate."
            )


def fit(problem: Problem, plan: MapPlan, workers: Workers) -> Estimate:
    """Estimate the curves and their uncertainty."""
    record = _Record(
        {
            "method": "map",
            "smoothing_method": plan.method,
            "seed": plan.seed,
            "coding": problem.setup.coding,
        }
    )
    mode, lowest = _find_mode(problem, plan, workers, record)
    center = _rough_mode(problem, mode, lowest, record) if plan.band == "calibrated" else mode
    spread = _spread(problem, center, plan, workers, record)

    attributes, warnings = problem.accuracy(mode)
    record.warnings += warnings
    record.attributes |= attributes | {"loglik": mode.loglik, "band": plan.band or "none"}
    margin_draws = level_spread = influence = None
    if plan.influence:
        inverse = problem.inverse(center)[:, problem.eta.ravel()]
        influence = scores.subject_influence(problem, center.theta, inverse)
        influence = problem.as_user(influence.reshape(-1, *problem.eta.shape))
    if spread is not None and isinstance(problem, MultilevelProblem):
        draws = covariance.level_draws(problem, center, LEVEL_DRAWS, plan.seed)
        level_spread = problem.thetas(center.theta), problem.thetas(draws)
    if spread is not None and not problem.of_eta.all():
        margin_draws = problem.thetas(
            covariance.parameter_draws(problem, mode, MARGIN_DRAWS, plan.seed)
        )
    return Estimate(
        problem.thetas(mode.theta),
        problem.lambdas(mode.smoothing),
        problem.edf(mode),
        spread,
        plan.level,
        record.attributes,
        record.warnings,
        record.variables,
        margin_draws,
        level_spread,
        influence,
    )


def kernels(multilevel: bool) -> list[Kernel[Any, Any]]:
    """The compiled code that any fit needs."""
    own = [integrate] if multilevel else [evaluate, row_outputs, maximise, refit_all]
    return [choose, gather, *own]


def starting_mode(problem: Problem, given: Floats, workers: Workers) -> Mode:
    """The mode with the lambdas that are NaN in ``given`` (curves,) chosen by REML."""
    if not np.isnan(given).any():
        return problem.fit(given, problem.fit(np.full(len(given), np.inf)).theta)
    with workers.bar("Smoothing by REML") as tick:
        return reml.choose(problem, search.log_range(problem), given, tick).mode


def _find_mode(
    problem: Problem, plan: MapPlan, workers: Workers, record: _Record
) -> tuple[Mode, Floats]:
    """The mode at the chosen lambdas, and the lowest lambdas that REML does not reject."""
    margins = np.where(problem.of_eta, np.nan, plan.margin_smoothing)
    of_terms = plan.smoothing[[curve.terms[0] for curve in problem.curves]]
    given = np.where(problem.of_eta, of_terms, margins)
    if not np.isnan(given).any() and plan.band != "calibrated":
        return starting_mode(problem, given, workers), given

    # The margins' lambdas come from a joint REML fit however eta's are chosen, so that giving a
    # result's lambdas back reproduces it.
    with workers.bar("Smoothing by REML") as tick:
        within = search.log_range(problem)
        choice = reml.choose(problem, within, margins, tick)
    record.note("REML", choice)
    mode = pilot = choice.mode
    lowest = calibration.lowest_plausible(problem, within, choice)
    if plan.method == "given":
        mode = problem.fit(np.where(problem.of_eta, given, pilot.smoothing), pilot.theta)
    elif plan.method == "cv":
        fold = cross_validation.assign_folds(problem.n_subjects, plan.folds, plan.seed)
        try:
            with workers.bar("Cross-validation") as tick:
                choice, record.variables = cross_validation.choose(
                    problem, within, pilot, fold, workers, tick
                )
        except FitFailed as error:
            record.warnings.append(f"{error} The smoothing was chosen by REML instead.")
            record.attributes["smoothing_method"] = "reml"
        else:
            record.note("cross-validation", choice)
            record.attributes["folds"] = plan.folds
            mode = choice.mode
    return mode, lowest


def _spread(
    problem: Problem,
    mode: Mode,
    plan: MapPlan,
    workers: Workers,
    record: _Record,
) -> Spread | None:
    """The band's draws about ``mode``, which for the calibrated band is the rough one."""

    def resample(parent: Mode, inner: int) -> bootstrap.Resamples:
        found = bootstrap.resample(problem, parent, plan.outer, inner, plan.seed, workers)
        record.attributes |= {"outer": plan.outer, "n_failed": found.failed}
        failures = []
        if found.failed:
            failures.append(f"{found.failed:,} of {count(plan.outer, 'resample')}")
        if inner:
            record.attributes |= {"inner": inner, "n_failed_inner": found.failed_inner}
        if found.failed_inner:
            failures.append(count(found.failed_inner, "inner resample"))
        if failures:
            record.warnings.append(
                f"{' and '.join(failures)} failed to converge and were left out of the bands."
            )
        return found

    def normal(center: Mode, variance: Floats) -> Spread:
        theta = center.theta[problem.eta]
        draws = covariance.normal_draws(theta, variance, plan.seed)
        return Spread(problem.as_user(theta), problem.as_user(draws))

    if plan.band is None:
        return None
    if plan.band == "sandwich":
        return normal(mode, covariance.sandwich(problem, mode))
    if plan.band == "nested":
        nested = resample(mode, plan.inner)
        return Spread(
            problem.as_user(mode.theta[problem.eta]),
            problem.as_user(nested.theta),
            nested.inner_covariance,
        )

    if not problem.one_step:
        with suppress(FitFailed):
            return normal(mode, calibration.covariance(problem, mode, resample(mode, 0).theta))
        record.warnings.append(
            f"Over {bootstrap.MOST_FAILURES:.0%} of the resamples could not be refitted, so all "
            "were approximated instead: treat the bands as rough. A group or a stretch of time "
            "rests on very few subjects, or on scores that are all the same."
        )
    thetas = bootstrap.one_step(problem, mode, plan.outer, plan.seed, workers)
    record.attributes |= {"outer": plan.outer, "n_failed": 0, "one_step": 1}
    return normal(mode, calibration.covariance(problem, mode, thetas))


def _rough_mode(problem: Problem, mode: Mode, lowest: Floats, record: _Record) -> Mode:
    """The fit at eta's ``lowest`` lambdas, or as far towards them as still has a mode."""
    lowest = np.where(problem.of_eta, np.minimum(mode.smoothing, lowest), mode.smoothing)
    with suppress(FitFailed):
        return problem.fit(lowest, mode.theta)
    record.warnings.append(
        "The bands allow for the smoothing by way of a more flexible curve, which could not be "
        "fitted. A smoother one was used, so they may be too narrow. Look for a stretch of time "
        "in which a group has only one or two subjects."
    )
    with suppress(FitFailed):
        return problem.fit(np.sqrt(lowest * problem.finite(mode.smoothing)), mode.theta)
    return mode
