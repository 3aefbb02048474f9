"""Several outcomes: each pair in a model of its own, on resamples that all of them share."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tivac_pm.analysis import command
from tivac_pm.analysis.fitting import Analysis
from tivac_pm.analysis.network_pairs import Shared, Task, fit_pair, nearly_constant
from tivac_pm.analysis.nights import checked_lag, series_of
from tivac_pm.analysis.preparation import Prepared, prepare, split_options
from tivac_pm.design.sampling import unit_names
from tivac_pm.design.spec import FamilySpec, Spec
from tivac_pm.design.spline import Spline
from tivac_pm.design.units import Units
from tivac_pm.errors import (
    TivacError,
    count,
    names_flags,
    option,
    warn,
)
from tivac_pm.families.choice import chosen_family_warnings, requested
from tivac_pm.files.reading import as_frame
from tivac_pm.frequentist.plan import MapPlan
from tivac_pm.results import networks, occupancy, profiles
from tivac_pm.results.members import Sampled
from tivac_pm.results.networks import PairFit
from tivac_pm.results.support import support_in
from tivac_pm.results.two_level_networks import link_names
from tivac_pm.support.arguments import names
from tivac_pm.support.options import DataOptions, ModelOptions, NetworkOptions
from tivac_pm.support.remarks import Code, Remark, as_attributes, merged, stored_in
from tivac_pm.support.types import Category
from tivac_pm.support.workers import start_workers

FEWEST_OUTCOMES, MOST_OUTCOMES = 3, 20
_SHARED = ("format_version", "tivac_version", "versions", "band", "level", "seed")

Pair = tuple[str, str]


def network(
    data: Any,
    outcomes: Sequence[str],
    time: str | Sequence[str],
    subject: str,
    covariates: Sequence[str] | str | None = (),
    *,
    lag: float | str | None = None,
    nights: bool | None = None,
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
    lag
        With two levels, also estimate what predicts what this much later. It is a number in the
        time's units, or words such as ``"1 prompt"`` or ``"3 hours"``. Two outcomes will then do.
    nights
        As in ``Model.fit_lags``.
    workers, executor, progress
        As in ``fit_map``. One pair's whole fit is a task.
    **arguments
        Any others of ``Model`` and of ``fit_map``, such as ``family`` and ``multilevel``.

    Returns
    -------
    xarray.Dataset
        ``rho`` and ``partial`` (pair, profile, time) and ``strength`` (profile, time), each with
        ``_lower`` and ``_upper``; and tests that are adjusted across the pairs. Two levels add
        ``rho_between`` and ``partial_between`` (pair, profile). A lag adds ``temporal`` (link,
        profile, time), where the link ``"a>b"`` is a's effect on the later b, and
        ``partial_residual``.
    """
    given = {"outcomes": outcomes, "time": time, "subject": subject, "covariates": covariates}
    columns, model, fitting = split_options("A network", arguments | given)
    flags = command.flags(columns, model, fitting, NetworkOptions(lag, nights))
    table, chosen = as_frame(data), _checked(outcomes, lag is not None)
    _require_sensible(model, lag, nights)
    requested(model.family, chosen)
    # In a fixed order within and between pairs, so that the order of the outcomes changes nothing.
    pairs = list(itertools.combinations(sorted(chosen), 2))
    rare: dict[str, str] = {}
    failed: dict[Pair, str] = {}
    ids: set[Category] = set()
    units: dict[object, None] = {}
    labels: dict[str, str] = {}
    ends, fullest = [], None
    for pair, prepared in _prepared(table, pairs, columns, model, failed):
        rare = nearly_constant(prepared.visits) | rare
        if rare.keys() & pair:
            continue
        ids.update(prepared.visits.ids)
        units |= dict.fromkeys(unit_names(prepared.visits))
        ends += [prepared.design.spec.basis.start, prepared.design.spec.basis.end]
        labels |= prepared.design.spec.labels
        if fullest is None or len(prepared.design.y) > len(fullest.design.y):
            fullest = prepared
    pairs = [pair for pair in pairs if not rare.keys() & pair]
    if not pairs:
        raise TivacError(f"{' '.join(rare.values())} That leaves no pair of outcomes.")
    _require_each_outcome(pairs, failed)
    assert fullest is not None
    apart, noted = (None, []) if lag is None else checked_lag(fullest.visits, lag, nights)
    spline = model.spline or Spline()
    spline = replace(spline, domain=spline.domain or (float(min(ends)), float(max(ends))))
    model, spec = replace(model, spline=spline), Analysis.of(fullest).on(spline).design.spec
    place = {label: i for i, label in enumerate(units)}
    counts = xr.Dataset(occupancy.variables(fullest.visits))
    sampled = Sampled.of(spec.basis.grid, spec.basis, support_in(counts, spec))
    shared = Shared(
        profiles.values_of(spec.coding),
        sampled,
        Units.each_of(len(units)),
        names_flags(),
        apart,
        len(pairs),
    )
    usable = [pair for pair in pairs if pair not in failed]
    tasks = (
        Task(
            Analysis.of(each),
            MapPlan.check(each.design, fitting),
            np.array([place[label] for label in unit_names(each.visits)]),
            series_of(each.visits, nights, apart, exactly=True) if apart else None,
        )
        for _, each in _prepared(table, usable, columns, model, None)
    )
    fits: dict[Pair, PairFit] = {}
    with start_workers(workers, executor, progress) as pool:
        with pool.bar("Pairs", len(usable)) as advance:
            for pair, found in zip(usable, pool.side_by_side(fit_pair, shared, tasks), strict=True):
                if isinstance(found, str):
                    failed[pair] = found
                else:
                    fits[pair] = found
                advance(1)
        _require_each_outcome(pairs, failed)
        spec = replace(spec, labels=labels)
        with pool.bar("Partial correlations") as tick:
            noted += [*_left_out(chosen, rare, bool(apart)), *_failures(chosen, failed, rare)]
            result = _result(spec, chosen, fits, sampled, apart, noted)
            tick(1)
    warn(stored_in(result.attrs))
    line = " ".join(["tivac network FILE", *flags])
    if apart:
        overnight = series_of(fullest.visits, nights, apart, exactly=True).overnight
        result.attrs["nights"] = int(np.isfinite(overnight))
    return result.assign(counts).assign_attrs(n_subjects=len(ids), command=line)


def _checked(outcomes: Sequence[str], lagged: bool) -> tuple[str, ...]:
    chosen = names("outcomes", outcomes)
    if not FEWEST_OUTCOMES - lagged <= len(chosen) <= MOST_OUTCOMES:
        raise TivacError(
            f"A network needs {FEWEST_OUTCOMES} to {MOST_OUTCOMES} columns in "
            f"{option('outcomes')}, not {len(chosen)}. For two, use an ordinary fit, or give a "
            f"{option('lag')}."
        )
    for mark, labels in (("~", networks.pair_names(chosen)), (">", link_names(chosen) * lagged)):
        if len(set(labels)) < len(labels):
            raise TivacError(
                f"Two pairs would have the same label. Take {mark!r} out of the outcomes' names."
            )
    return chosen


def _require_sensible(model: ModelOptions, lag: Any, nights: Any) -> None:
    if lag is None and nights is not None:
        raise TivacError(f"{option('nights')} has no use without a {option('lag')}.")
    if lag is not None and not (model.multilevel or model.slopes or model.serial):
        raise TivacError(
            f"A {option('lag')} needs two levels, or the lasting differences between subjects "
            f"would pass for effects. Add {option('multilevel', True)}."
        )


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


def _require_each_outcome(pairs: Sequence[Pair], failed: Mapping[Pair, str]) -> None:
    for name in dict.fromkeys(itertools.chain(*pairs)):
        own = [each for each in pairs if name in each]
        if all(pair in failed for pair in own):
            raise TivacError(f"The pair {'~'.join(own[0])!r} cannot be fitted. {failed[own[0]]}")


def _left_out(outcomes: Sequence[str], rare: Mapping[str, str], lagged: bool) -> Iterator[Remark]:
    others = [name for name in outcomes if name not in rare]
    remedy: dict[str, Any] = {"outcomes": others} if len(others) + lagged >= FEWEST_OUTCOMES else {}
    for name, why in rare.items():
        yield Remark(
            Code.NEARLY_CONSTANT,
            f"{why} That says too little of any correlation, so its edges are missing, and the "
            f"others do not hold it fixed. Leave it out of {option('outcomes')}.",
            name,
            **remedy,
        )


def _failures(
    outcomes: Sequence[str], failed: Mapping[Pair, str], rare: Mapping[str, str]
) -> Iterator[Remark]:
    for pair, reason in failed.items():
        if not rare.keys() & pair:
            label = "~".join(sorted(pair, key=outcomes.index))
            yield Remark(
                Code.FAILED_MEMBER,
                f"The pair {label!r} could not be fitted, so its edge is missing. Each other "
                f"partial correlation leaves out one of these two. {reason}",
                label,
            )


def _result(
    spec: Spec,
    outcomes: Sequence[str],
    fits: Mapping[Pair, PairFit],
    sampled: Sampled,
    lag: float | None,
    said: list[Remark],
) -> xr.Dataset:
    keys = itertools.combinations(outcomes, 2)
    label = dict(zip(keys, networks.pair_names(outcomes), strict=True))
    pairs = {label[a, b]: own for a, b in label if (own := _oriented(fits, a, b))}
    specs = [Spec.from_json(each.attrs["spec"]) for each in fits.values()]
    families = {n: f for each in specs for n, f in zip(each.outcomes, each.families, strict=True)}
    spec = replace(
        spec,
        outcomes=tuple(outcomes),
        families=tuple(families.get(name, FamilySpec()) for name in outcomes),
    )
    first = next(iter(fits.values()))
    result, of_matrices = networks.assemble(
        spec, list(map(pairs.get, label.values())), sampled, first.attrs["level"], bool(lag)
    )
    said = [*said, *chosen_family_warnings(spec), *_pair_warnings(pairs, outcomes), *of_matrices]
    result.attrs = {name: first.attrs[name] for name in (*_SHARED, "smoothing_method")} | {
        "method": "network",
        "spec": spec.to_json(),
        **as_attributes(said),
        "joint_draws": len(first.curves.smoothed.draws),
    }
    if lag:
        knots = min((each.lagged.shapes for each in fits.values() if each.lagged), default=0)
        result = result.assign_coords(link=link_names(outcomes))
        result = result.assign_attrs(lag=lag, temporal_knots=knots)
    return result.assign_coords(
        pair=list(label.values()),
        profile=list(profiles.settings_of(spec.coding)),
        time=("time", spec.basis.grid, {"long_name": spec.time_label}),
        covariate=np.array([each.name for each in spec.coding.covariates], dtype=str),
        outcome=list(outcomes),
    )


def _oriented(fits: Mapping[Pair, PairFit], a: str, b: str) -> PairFit | None:
    if (other := fits.get((b, a))) and other.lagged:
        return replace(other, lagged=other.lagged.swapped())
    return other or fits.get((a, b))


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
