"""Several outcomes: each pair in a model of its own, on resamples that all of them share."""

import itertools
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tivac_pm.analysis import command
from tivac_pm.analysis.fitting import Analysis
from tivac_pm.analysis.preparation import Prepared, prepare, split_options
from tivac_pm.design.spec import LINK_SLOPE, Spec
from tivac_pm.design.spline import Spline
from tivac_pm.design.units import Units
from tivac_pm.errors import (
    TivacError,
    attempt,
    count,
    names_flags,
    option,
    warn,
)
from tivac_pm.families.choice import chosen_family_warnings, requested
from tivac_pm.files.reading import as_frame
from tivac_pm.frequentist.plan import MapPlan
from tivac_pm.results import networks, occupancy, profiles
from tivac_pm.results.fitted import unpack
from tivac_pm.results.members import Member, Sampled
from tivac_pm.results.networks import PairFit
from tivac_pm.results.support import support_in
from tivac_pm.support.arguments import names
from tivac_pm.support.options import DataOptions, ModelOptions
from tivac_pm.support.remarks import Code, Remark, as_attributes, merged, stored_in
from tivac_pm.support.types import Category, Ints
from tivac_pm.support.workers import Workers, start_workers

FEWEST_OUTCOMES, MOST_OUTCOMES = 3, 20
_SHARED = ("format_version", "tivac_version", "versions", "band", "level", "seed")

Pair = tuple[str, str]


@dataclass(frozen=True)
class _Shared:
    """What every pair's fit needs of the whole network."""

    profiles: list[dict[str, Category]]
    sampled: Sampled
    everyone: Units
    names_flags: bool


def network(
    data: Any,
    outcomes: Sequence[str],
    time: str | Sequence[str],
    subject: str,
    covariates: Sequence[str] | str | None = (),
    *,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = True,
    **arguments: Any,
) -> xr.Dataset:
    """The correlations and partial correlations of 3 to 20 outcomes, over time and by covariate.

    Each pair is fitted as ``Model`` would fit it, on the rows that it can use.

    Parameters
    ----------
    data, outcomes, time, subject, covariates
        As in ``Model``.
    workers, executor, progress
        As in ``fit_map``. One pair's whole fit is a task.
    **arguments
        Any others of ``Model`` and of ``fit_map``, such as ``family`` and ``multilevel``.

    Returns
    -------
    xarray.Dataset
        ``rho`` and ``partial`` (pair, profile, time) and ``strength`` (profile, time), each with
        ``_lower`` and ``_upper``; and tests that are adjusted across the pairs.
    """
    given = {"outcomes": outcomes, "time": time, "subject": subject, "covariates": covariates}
    columns, model, fitting = split_options("A network", arguments | given)
    flags, table, chosen = (
        command.flags(columns, model, fitting),
        as_frame(data),
        _checked(outcomes),
    )
    requested(model.family, chosen)
    # In a fixed order within and between pairs, so that the order of the outcomes changes nothing.
    pairs = list(itertools.combinations(sorted(chosen), 2))
    failed: dict[Pair, str] = {}
    ids: dict[Category, None] = {}
    labels: dict[str, str] = {}
    ends, fullest = [], None
    for _, prepared in _prepared(table, pairs, columns, model, failed):
        ids |= dict.fromkeys(prepared.visits.ids)
        ends += [prepared.design.spec.basis.start, prepared.design.spec.basis.end]
        labels |= prepared.design.spec.labels
        if fullest is None or len(prepared.design.y) > len(fullest.design.y):
            fullest = prepared
    _require_each_outcome(chosen, failed)
    assert fullest is not None
    spline = model.spline or Spline()
    spline = replace(spline, domain=spline.domain or (float(min(ends)), float(max(ends))))
    model, spec = replace(model, spline=spline), Analysis.of(fullest).on(spline).design.spec
    place = {label: i for i, label in enumerate(ids)}
    counts = xr.Dataset(occupancy.variables(fullest.visits))
    sampled = Sampled.of(spec.basis.grid, spec.basis, support_in(counts, spec))
    shared = _Shared(
        profiles.values_of(spec.coding), sampled, Units.each_of(len(ids)), names_flags()
    )
    usable = [pair for pair in pairs if pair not in failed]
    tasks = (
        (Analysis.of(each), MapPlan.check(each.design, fitting), _places(each, place))
        for _, each in _prepared(table, usable, columns, model, None)
    )
    fits: dict[Pair, PairFit] = {}
    with start_workers(workers, executor, progress) as pool:
        with pool.bar("Pairs", len(usable)) as advance:
            for pair, found in zip(usable, pool.side_by_side(_fit, shared, tasks), strict=True):
                if isinstance(found, str):
                    failed[pair] = found
                else:
                    fits[pair] = found
                advance(1)
        _require_each_outcome(chosen, failed)
        spec = replace(spec, labels=labels)
        with pool.bar("Partial correlations") as tick:
            result = _result(spec, chosen, fits, failed, sampled)
            tick(1)
    warn(stored_in(result.attrs))
    line = " ".join(["tivac network FILE", *flags])
    return result.assign(counts).assign_attrs(n_subjects=len(ids), command=line)


def _checked(outcomes: Sequence[str]) -> tuple[str, ...]:
    chosen = names("outcomes", outcomes)
    if not FEWEST_OUTCOMES <= len(chosen) <= MOST_OUTCOMES:
        raise TivacError(
            f"A network needs {FEWEST_OUTCOMES} to {MOST_OUTCOMES} columns in "
            f"{option('outcomes')}, not {len(chosen)}. For two, use an ordinary fit."
        )
    if len(set(labels := networks.pair_names(chosen))) < len(labels):
        raise TivacError(
            "Two pairs would have the same label. Take '~' out of the outcomes' names."
        )
    return chosen


def _prepared(
    table: pd.DataFrame,
    pairs: Sequence[Pair],
    columns: DataOptions,
    model: ModelOptions,
    failed: dict[Pair, str] | None,
) -> Iterator[tuple[Pair, Prepared]]:
    """One pair at a time, so that memory does not grow with the pairs. Errors go to ``failed``."""
    for pair in pairs:
        family = model.family
        if isinstance(family, Mapping):
            family = {name: family[name] for name in pair if name in family}
        try:
            yield (
                pair,
                prepare(table, replace(columns, outcomes=pair), replace(model, family=family)),
            )
        except TivacError as error:
            if failed is None:
                raise
            failed[pair] = str(error)


def _places(prepared: Prepared, place: Mapping[Category, int]) -> Ints:
    return np.array([place[label] for label in prepared.visits.ids])


def _require_each_outcome(outcomes: Sequence[str], failed: Mapping[Pair, str]) -> None:
    for name in outcomes:
        if len(own := [pair for pair in failed if name in pair]) == len(outcomes) - 1:
            raise TivacError(f"The pair {'~'.join(own[0])!r} cannot be fitted. {failed[own[0]]}")


def _fit(shared: _Shared, task: tuple[Analysis, MapPlan, Ints], pool: Workers) -> PairFit | str:
    """One pair's fit, or why it has none."""
    return attempt(lambda: _pair_fit(shared, *task, pool), shared.names_flags)


def _pair_fit(
    shared: _Shared, analysis: Analysis, plan: MapPlan, places: Ints, pool: Workers
) -> PairFit:
    from tivac_pm.frequentist import joint_draws

    fit, _, uncertainty = analysis.fit_in_full(plan, pool)
    fitted, spec, sampled = unpack(fit), analysis.design.spec, shared.sampled
    at = [
        fitted.profile({c.name: c.encode(each[c.name]) for c in spec.coding.covariates})
        for each in shared.profiles
    ]
    x = LINK_SLOPE[spec.link] * np.array([each.x for each in at])
    curves = Member.without_draws(spec.basis, x @ fitted.theta)
    if uncertainty is not None:
        seeds = plan.seed, zlib.crc32(repr(spec.outcomes).encode())
        curves = joint_draws.member(
            uncertainty, spec.basis, x, places, shared.everyone, seeds, pool
        )
    bands = [fitted.band(partial(fitted.scaled, each.x), each.support, sampled.grid) for each in at]
    return PairFit(
        curves,
        np.array([band.estimate for band in bands]),
        np.array([band.upper - band.estimate for band in bands]),
        np.transpose([astuple(fitted.average(each))[:3] for each in at]),
        np.array([each.support.spans(sampled.grid) for each in at]),
        np.array([each.support.covers(sampled.times) for each in at]),
        fit.attrs,
    )


def _result(
    spec: Spec,
    outcomes: Sequence[str],
    fits: Mapping[Pair, PairFit],
    failed: Mapping[Pair, str],
    sampled: Sampled,
) -> xr.Dataset:
    keys = [(min(pair), max(pair)) for pair in itertools.combinations(outcomes, 2)]
    label, first = (
        dict(zip(keys, networks.pair_names(outcomes), strict=True)),
        next(iter(fits.values())),
    )
    result, of_matrices = networks.assemble(
        spec, list(map(fits.get, keys)), sampled, first.attrs["level"]
    )
    said = [
        Remark(
            Code.FAILED_MEMBER,
            f"The pair {label[pair]!r} could not be fitted, so its curves and all the partial "
            f"correlations are missing. Leave out one of the two to get those. {reason}",
            label[pair],
        )
        for pair, reason in failed.items()
    ]
    specs = [Spec.from_json(each.attrs["spec"]) for each in fits.values()]
    families = {n: f for each in specs for n, f in zip(each.outcomes, each.families, strict=True)}
    spec = replace(
        spec, outcomes=tuple(outcomes), families=tuple(map(families.__getitem__, outcomes))
    )
    pairs = {label[k]: fits[k] for k in keys if k in fits}
    said += [*chosen_family_warnings(spec), *_pair_warnings(pairs, outcomes), *of_matrices]
    result.attrs = {name: first.attrs[name] for name in (*_SHARED, "smoothing_method")} | {
        "method": "network",
        "spec": spec.to_json(),
        **as_attributes(said),
        "joint_draws": len(first.curves.smoothed.draws),
    }
    return result.assign_coords(
        pair=list(label.values()),
        profile=list(profiles.settings_of(spec.coding)),
        time=("time", spec.basis.grid, {"long_name": spec.time_label}),
        covariate=np.array([each.name for each in spec.coding.covariates], dtype=str),
        outcome=list(outcomes),
    )


def _pair_warnings(fits: Mapping[str, PairFit], outcomes: Sequence[str]) -> Iterator[Remark]:
    """Each thing once, in the words of the pair that lost most rows; others' figures may differ."""
    raised: dict[tuple[Code, str, int], dict[str, Remark]] = {}
    for pair, fit in fits.items():
        own = [each for each in stored_in(fit.attrs) if each.code is not Code.CHOSEN_FAMILY]
        for i, remark in enumerate(own):
            earlier = sum((r.code, r.about) == (remark.code, remark.about) for r in own[:i])
            raised.setdefault((remark.code, remark.about, earlier), {})[pair] = remark
    for (code, about, _), said in raised.items():
        pair, others = max(said, key=lambda name: fits[name].attrs["n_dropped"]), len(said) - 1
        if about in outcomes or (len(said) == len(fits) and len(set(said.values())) == 1):
            opening = ""
        elif code is Code.DROPPED_ROWS and others:
            opening = f"Each pair keeps the rows that it can use. {pair!r} lost most: "
        else:
            more = f" (and likewise {count(others, 'other pair')})" if others else ""
            opening = f"For {pair!r}{more}: "
        yield Remark(code, opening + said[pair], about, **merged(said.values()))
