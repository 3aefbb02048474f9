"""Lagged correlations: one fit for the margins, four of the pairs, and any effects within."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from tivac_pm.analysis.fitting import Analysis
from tivac_pm.analysis.lagged_design import lagged_design
from tivac_pm.analysis.nights import length, series_of
from tivac_pm.analysis.within import Within
from tivac_pm.data import checks
from tivac_pm.data.visits import MIN_SUBJECTS, Visits
from tivac_pm.design import lags
from tivac_pm.design.design import Design
from tivac_pm.design.identification import require_estimable
from tivac_pm.design.lag_designs import over_the_lag
from tivac_pm.design.spec import LINK_SLOPE, Spec
from tivac_pm.design.spline import GRID_POINTS
from tivac_pm.errors import TivacError, count, option, quiet, warn
from tivac_pm.frequentist.plan import MapPlan
from tivac_pm.frequentist.random_streams import Stream, generator
from tivac_pm.results import occupancy, profiles
from tivac_pm.results.lags import DIRECTIONS, assemble, of_changes, of_swings, of_two_levels
from tivac_pm.results.members import JOINT_DRAWS, Sampled, Tested
from tivac_pm.results.support import stored_support
from tivac_pm.support.options import LagOptions, MapOptions
from tivac_pm.support.remarks import Code, Remark, as_attributes, stored_in
from tivac_pm.support.types import Floats
from tivac_pm.support.workers import Workers

if TYPE_CHECKING:
    from tivac_pm.frequentist.lagged import LaggedFit

_KEPT = (
    "format_version",
    "tivac_version",
    "versions",
    "n_subjects",
    "n_rows",
    "n_dropped",
    "dropped",
)


def fit(analysis: Analysis, visits: Visits, given: LagOptions, pool: Workers) -> xr.Dataset:
    """See ``Model.fit_lags``."""
    design, options = analysis.design, MapOptions.among(vars(given))
    design.spec.sampling.require_of_subjects("A lagged correlation")
    seed, longest = MapPlan.check(design, options).seed, _longest(visits, given.max_lag)
    series = series_of(visits, given.nights, longest)
    pairs = series.pairs(longest, generator(seed, Stream.PAIRS))
    of_pairs = _as_visits(visits, pairs, longest)
    lag, grid = of_pairs.time, lags.grid(of_pairs.time, GRID_POINTS)
    with quiet():
        margins = MapPlan.check(design, MapOptions("reml", band=None, seed=seed))
        first, solution, _ = analysis.fit_in_full(margins, replace(pool, executor=None))
    latent = design.spec.dependence.latent(design, solution.theta)
    # An autocorrelation can near 1 at short lags, and is smoothed on a scale that allows for it.
    scales = [
        partial(lags.warped, longest=float(lag.max())) if a == b and len(grid) > 1 else np.asarray
        for a, b in DIRECTIONS
    ]
    designs = [
        lagged_design(latent, pairs, scale(lag), each)
        for scale, each in zip(scales, DIRECTIONS, strict=True)
    ]
    try:
        if len(grid) > 1:
            require_estimable(designs[0])
        plan = MapPlan.check(designs[0], options)
    except TivacError as error:
        reach = visits.clock.duration(longest)
        raise TivacError(f"Among the pairs of visits within a lag of {reach}: {error}") from error
    spec = replace(design.spec, basis=lags.basis_over(design.spec.basis, lag), clock=of_pairs.clock)
    x = LINK_SLOPE[spec.link] * np.array(list(profiles.profiles_of(spec.coding).values()))
    counts = xr.Dataset(occupancy.variables(of_pairs))
    overall = stored_support(counts, spec)
    sampled, with_data = Sampled.of(grid, spec.basis, overall), overall.times(grid)
    with_data = (
        with_data if len(with_data) > 1 else np.unique(lag) if "wave" in counts.dims else grid
    )
    tasks = [(k, designs[k], scale(with_data)) for k, scale in enumerate(scales)]
    fits = []
    with pool.bar("Lagged correlations", len(designs)) as advance:
        for each in pool.whole_fits(_fit, (plan, x), tasks):
            fits.append(each)
            advance(1)

    has_data = np.array(
        [stored_support(counts, spec, i).covers(sampled.times) for i in range(len(x))]
    )
    curves = [(each.curves, scale) for each, scale in zip(fits, scales, strict=True)]
    result = assemble(
        spec,
        np.array([c.smoothed.value @ c.basis.matrix(scale(grid)).T for c, scale in curves]),
        [c.at(scale(sampled.times)) for c, scale in curves],
        [Tested(c.unsmoothed_at(s(sampled.times)), has_data, len(c.shapes)) for c, s in curves],
        sampled,
        plan.level,
    )
    # Lags take no coding, so that remedy is not theirs. They estimate serial dependence for
    # themselves, and say when they need more.
    known = [
        Remark(r.code, r, r.about) if "coding" in r.remedy else r
        for r in stored_in(first.attrs)
        if r.code is not Code.SERIAL_DEPENDENCE
    ]
    new = [*plan.option_warnings(designs[0], False), *_warnings(of_pairs, pairs, fits)]
    if len(grid) == 1 and plan.method == "given":
        text = f"{option('smoothing')} is ignored: one lag has no curve to smooth."
        new.append(Remark(Code.IGNORED_OPTION, text, "smoothing"))
    if spec.dependence.components:
        with pool.bar("Effects within subjects") as tick:
            within = Within(latent, series)
            result = _with_effects(result, spec, counts, within, lag, plan, pool)
            tick(1)
        new += within.warnings()
    warn([text for text in known if text not in analysis.warnings] + new)
    result = result.assign(counts).assign(
        smoothing=(("pair", "term"), [each.smoothing for each in fits]),
        dispersion=("pair", [each.dispersion for each in fits]),
    )
    return result.assign_coords(term=spec.coding.names).assign_attrs(
        {name: first.attrs[name] for name in _KEPT},
        method="lags",
        band="calibrated",
        smoothing_method=plan.method if len(grid) > 1 else "none",
        level=plan.level,
        outer=plan.outer,
        joint_draws=JOINT_DRAWS,
        seed=plan.seed,
        max_lag=longest,
        n_pairs=len(lag),
        n_pairs_possible=pairs.possible,
        n_pairs_overnight=pairs.overnight,
        n_subjects_paired=of_pairs.n_subjects,
        spec=spec.to_json(),
        **as_attributes(known + new),
    )


def _with_effects(
    result: xr.Dataset,
    spec: Spec,
    counts: xr.Dataset,
    within: Within,
    seen: Floats,
    plan: MapPlan,
    pool: Workers,
) -> xr.Dataset:
    """What two levels add, from the lags that were ``seen``."""
    from tivac_pm.frequentist import bootstrap

    grid, units = result["lag"].to_numpy(), within.design.units
    usual = float(np.clip(spec.clock.spacing or within.series.gap, grid[0], grid[-1]))
    design, at = over_the_lag(within.series, within.x, seen), np.append(grid, usual)
    resample = partial(bootstrap.steps, units=units, outer=plan.outer, seed=plan.seed, workers=pool)
    swings, changes = within.swings(design, resample), within.changes(design, resample)
    rows, measured = list(profiles.profiles_of(spec.coding).values()), []
    for x in (*rows, within.usual):
        own = swings.of(of_swings, x, at)
        measured.append([*(own[k] for k in range(len(own.value))), changes.of(of_changes, x, at)])
    has_data = np.array([stored_support(counts, spec, i).covers(grid) for i in range(len(rows))])
    found = result.assign(of_two_levels(spec, measured, has_data, plan.level))
    return found.assign_attrs(usual_lag=usual, n_rows_within=len(within.x))


def _longest(visits: Visits, given: Any) -> float:
    if given is not None:
        return length(visits.clock, given, "max_lag")
    last = np.append(np.diff(visits.subject) > 0, True)
    spans = visits.time[last] - visits.time[np.roll(last, 1)]
    return float(np.median(spans[spans > 0])) if spans.any() else float(np.ptp(visits.time))


def _as_visits(visits: Visits, pairs: lags.Pairs, longest: float) -> Visits:
    """The pairs as rows, with the lag for their time, once it is known that there are enough."""
    lag = lags.rounded(visits.time[pairs.later] - visits.time[pairs.earlier])
    subjects, subject = np.unique(visits.subject[pairs.earlier], return_inverse=True)
    reach = visits.clock.duration(longest)
    advice = f"Raise {option('max_lag')}, which is in the units of {visits.roles.time!r}."
    if pairs.overnight > len(lag):
        advice = f"Most pairs span a night: to use those, pass {option('nights', True)}."
    if len(subjects) < MIN_SUBJECTS:
        raise TivacError(
            f"Lagged correlations need repeated visits, and only {count(len(subjects), 'subject')} "
            f"had two within a lag of {reach}. {advice}"
        )
    for where, rows in checks.groups(visits):
        if len(np.unique(subject[rows[pairs.earlier]])) < 2:
            raise TivacError(
                f"Too few subjects where {where} had two visits within a lag of {reach}. {advice}"
            )
    covariates = {name: each.take(pairs.earlier) for name, each in visits.covariates.items()}
    # Names are of times, not of lags. A pair is at a floor only if both its visits are.
    clock = replace(visits.clock, names={})
    recorded = (visits.recorded[pairs.earlier] + visits.recorded[pairs.later]) / 2
    return replace(
        visits, time=lag, subject=subject, covariates=covariates, recorded=recorded, clock=clock
    )


def _fit(
    shared: tuple[MapPlan, Floats], task: tuple[int, Design, Floats], pool: Workers
) -> "LaggedFit":
    from tivac_pm.frequentist import lagged
    from tivac_pm.frequentist.problem import Problem
    from tivac_pm.likelihood.derivation import derive

    (plan, x), (index, design, with_data) = shared, task
    try:
        problem = Problem(design, derive(design), plan.setup)
        return lagged.fit(problem, plan, x, design.least_df(x), with_data, index, pool)
    except TivacError as error:
        raise TivacError(
            f"For {'>'.join(design.spec.outcomes)!r}: {error} "
            f"Try {option('smoothing', 'reml')}, or a longer {option('max_lag')}."
        ) from error


def _warnings(of_pairs: Visits, pairs: lags.Pairs, fits: "list[LaggedFit]") -> Iterator[Remark]:
    if pairs.possible > len(pairs.earlier):
        yield Remark(
            Code.THINNED_PAIRS,
            f"Each visit was paired with at most {lags.MOST_A_VISIT} later ones, spread evenly: "
            f"{len(pairs.earlier):,} of the {pairs.possible:,} possible pairs. A shorter "
            f"{option('max_lag')} would use more of the short lags."
            " The curves and bands hold either way.",
        )
    if of_pairs.n_subjects < checks.FEW_SUBJECTS:
        yield Remark(
            Code.FEW_SUBJECTS,
            f"Only {of_pairs.n_subjects} subjects have a pair of visits, so the bands of the "
            "lagged correlations may be too narrow.",
            "lag",
        )
    yield from dict.fromkeys(text for each in fits for text in each.warnings)
    if not all(each.settled for each in fits):
        yield Remark(
            Code.UNSETTLED_SMOOTHING,
            "The search for the best smoothing over the lag stopped short. The fits did converge.",
            "lag",
        )
