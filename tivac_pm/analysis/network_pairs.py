"""One pair of a network's outcomes: its own fit, with draws on the resamples that all share."""

import zlib
from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy.special import ndtri

from tivac_pm.analysis.fitting import Analysis
from tivac_pm.analysis.within import Resampler, Within
from tivac_pm.data import attendance
from tivac_pm.data.visits import MIN_SUBJECTS, Visits
from tivac_pm.design import lag_designs
from tivac_pm.design.lags import Series
from tivac_pm.design.spec import LINK_SLOPE
from tivac_pm.design.units import Units
from tivac_pm.errors import attempt, count
from tivac_pm.frequentist.plan import MapPlan
from tivac_pm.results import layers
from tivac_pm.results.estimate import Estimate
from tivac_pm.results.fitted import Fitted, Profile, unpack
from tivac_pm.results.members import JOINT_DRAWS, Member, Sampled
from tivac_pm.results.networks import PairFit
from tivac_pm.results.two_level_networks import Between, Lagged, lagged_entries
from tivac_pm.support.remarks import Code, Remark, as_attributes, stored_in
from tivac_pm.support.types import Category, Floats, Ints
from tivac_pm.support.workers import Workers

if TYPE_CHECKING:
    from tivac_pm.likelihood.core import Mode

# With fewer values than this beside its commonest, an outcome's tests reject far too often.
_FEWEST_OTHERS = 15
_FALSE_ALARMS, _NUDGE = 0.02, 1e-4


@dataclass(frozen=True)
class Shared:
    """What every pair's fit needs of the whole network."""

    profiles: list[dict[str, Category]]
    sampled: Sampled
    everyone: Units
    names_flags: bool
    lag: float | None
    pairs: int


@dataclass(frozen=True)
class Task:
    """``places`` puts its units among everyone. It has a ``series`` if there is a lag."""

    analysis: Analysis
    plan: MapPlan
    places: Ints
    series: Series | None


def nearly_constant(visits: Visits) -> dict[str, str]:
    """Those of the outcomes that nearly always have one value, each with a sentence on that.

    Such a one leaves too few values in all, or too few at every time but one.
    """
    found, schedule = {}, attendance.schedule(visits.time, visits.subject)
    for name, values in zip(visits.roles.outcomes, visits.recorded.T, strict=True):
        time, subject, values = (
            each[~np.isnan(values)] for each in (visits.time, visits.subject, values)
        )
        distinct, counts = np.unique(values, return_counts=True)
        others = values != distinct[counts.argmax()]
        n, subjects = int(others.sum()), len(np.unique(subject[others]))
        seen, varying = (
            schedule.enough(schedule.subjects(time[rows], subject[rows])).sum()
            for rows in (slice(None), others)
        )
        if 5 * n < len(values) and (n < _FEWEST_OTHERS or varying < 2 <= seen):
            found[name] = (
                f"{name!r} is nearly constant: it has the same value in all but {n} of "
                f"{count(len(values), 'row')}, from {count(subjects, 'subject')}."
            )
    return found


def fit_pair(shared: Shared, task: Task, pool: Workers) -> PairFit | str:
    """One pair's fit, or why it has none."""
    return attempt(lambda: _fit(shared, task, pool), shared.names_flags)


def _fit(shared: Shared, task: Task, pool: Workers) -> PairFit:
    from tivac_pm.frequentist import bootstrap, joint_draws

    design, plan, sampled = task.analysis.design, task.plan, shared.sampled
    fit, solution, uncertainty = task.analysis.fit_in_full(plan, pool)
    fit = _without_chance_alarms(fit, shared.pairs)
    fitted, spec = unpack(fit), design.spec
    at = [
        fitted.profile({c.name: c.encode(each[c.name]) for c in spec.coding.covariates})
        for each in shared.profiles
    ]
    x = LINK_SLOPE[spec.link] * np.array([each.x for each in at])
    curves = Member.without_draws(spec.basis, x @ fitted.theta)
    if uncertainty is not None:
        seeds = plan.seed, zlib.crc32(repr(spec.outcomes).encode())
        curves = joint_draws.member(
            uncertainty,
            spec.basis,
            x,
            task.places,
            shared.everyone,
            seeds,
            pool,
            design.least_df(x),
        )
    bands = [fitted.band(partial(fitted.scaled, each.x), each.support, sampled.grid) for each in at]
    found = PairFit(
        curves,
        np.array([band.estimate for band in bands]),
        np.array([band.upper - band.estimate for band in bands]),
        np.transpose([astuple(fitted.average(each))[:3] for each in at]),
        np.array([each.support.spans(sampled.grid) for each in at]),
        np.array([each.support.covers(sampled.times) for each in at]),
        fit.attrs,
    )

    def resample(pulls: Floats) -> Floats:
        if uncertainty is None:
            return pulls[:0]
        placed = np.zeros((shared.everyone.n, *pulls.shape[1:]))
        placed[task.places] = pulls
        return bootstrap.steps(placed, shared.everyone, JOINT_DRAWS, plan.seed, pool)

    if spec.dependence.components:
        mode = uncertainty.rough if uncertainty else None
        found = replace(found, between=_between(task, fitted, mode, at, resample))
    if task.series is None:
        return found
    within = Within(spec.dependence.latent(design, solution.theta), task.series)
    lagged, known = _lagged(shared, within, plan, at, resample), stored_in(fit.attrs)
    new = [each for each in within.warnings() if all(each.code is not k.code for k in known)]
    if lagged is None and not within.obstacle:
        text = "Too few of its visits are that lag apart, so its temporal edges are missing."
        new.append(Remark(Code.FAILED_MEMBER, text, "lag"))
    return replace(found, lagged=lagged, attrs=fit.attrs | as_attributes(known + new))


def _without_chance_alarms(fit: xr.Dataset, pairs: int) -> xr.Dataset:
    """The test of the tails is made for each pair, so among many it must allow for their number."""
    if "tail_slope_p" not in fit or pairs * float(fit["tail_slope_p"].min()) < _FALSE_ALARMS:
        return fit
    kept = (each for each in stored_in(fit.attrs) if each.code is not Code.UNEVEN_TAILS)
    return fit.assign_attrs(as_attributes(kept))


def _between(
    task: Task, fitted: Fitted, mode: "Mode | None", at: list[Profile], resample: Resampler
) -> Between:
    """The resamples tie it to the other pairs'. Their size is that of its own interval."""
    design, level = task.analysis.design, task.plan.level
    component = design.spec.dependence.component(fitted, "between")
    limits = np.transpose([astuple(component.average(each))[:3] for each in at])
    steps: Floats = np.empty((0, len(at)))
    if mode is not None:
        problem = task.analysis.problem(task.plan.setup)
        moves = _NUDGE * problem.influence(mode.theta, problem.inverse(mode))
        thetas, x = problem.thetas(mode.theta + moves), np.array([each.x for each in at])
        with np.errstate(invalid="ignore", divide="ignore"):  # where subjects do not differ
            rho = design.spec.dependence.derived_draws(design, thetas, x)["rho_between"]
            steps = resample(np.nan_to_num(rho - rho.mean(axis=0)))
            se = (limits[2] - limits[1]) / 2 / ndtri((1 + level) / 2)
            steps *= se / steps.std(axis=0)
    return Between(limits, Estimate(limits[0], limits[0], limits[0] + steps))


def _lagged(
    shared: Shared, within: Within, plan: MapPlan, at: list[Profile], resample: Resampler
) -> Lagged | None:
    assert shared.lag
    series, spec, sampled = within.series, within.design.spec, shared.sampled
    bins = None if within.obstacle else lag_designs.bins_at(series, shared.lag)
    if bins is None or lag_designs.subjects_in(series, bins) < MIN_SUBJECTS:
        return None
    varies = np.array([not term.constant for term in spec.coding.terms])
    # A fit that is held to a constant or a line holds these to the same.
    most = spec.basis.penalty_order if np.isinf(plan.smoothing).all() else None
    knots = lag_designs.knots_for(series, bins, int(varies.sum()), most)
    design = lag_designs.over_time(series, within.x, varies, bins, shared.lag, knots)
    found = within.swings(design, resample)
    curves = layers.stacked([found.of(lagged_entries, each.x, sampled.times) for each in at])
    values = [found.without_draws().of(lagged_entries, each.x, sampled.grid) for each in at]
    return Lagged(
        np.stack([each.value for each in values], axis=1),
        curves.map(lambda each: each.swapaxes(-3, -2)),
        len(knots),
    )
