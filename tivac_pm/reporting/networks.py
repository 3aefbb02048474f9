"""The description of a network, and what its control in the report draws."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tivac_pm.errors import count, inert, joined
from tivac_pm.plots.network_layout import NEGATIVE, POSITIVE, circle
from tivac_pm.reporting.document import Document, Panel, Section, Table
from tivac_pm.reporting.stored import Stored
from tivac_pm.reporting.wording import METHOD, NO_VALUE, aligned, capitalised
from tivac_pm.results.estimate import Interval
from tivac_pm.results.networks import NETWORK, kind_name

_MOST_NAMED, _QUOTED_TIMES, _STOPS = 4, 5, 41
_ENDS = ("", "_lower", "_upper")


def document(result: xr.Dataset, level: float | None, labels: Mapping[str, str] | None) -> Document:
    """Which outcomes are tied, whether that changes, and for whom."""
    stored = Stored(NETWORK, result, level, labels)
    tables = [_edges(stored)]
    if stored.has_bands:
        tables.append(_tests(stored))
    if kind_of(result) == "partial":
        tables.append(_strength(stored))
    title = f"A network of {len(stored.spec.outcomes)} outcomes over {stored.spec.time_label}"
    about = Section("About this analysis", list(_about(stored)))
    return Document(title, list(_findings(stored)), stored.warnings, tables, [about])


def methods(result: xr.Dataset) -> str:
    """A paragraph for a paper."""
    stored, attrs = Stored(NETWORK, result, None, None), result.attrs
    text = (
        f"We estimated the {kind_name(stored.spec, 'rho')} of each pair of {stored.words.outcomes} "
        f"over {stored.spec.time_label} with {METHOD}, in tivac-pm "
        f"{attrs['tivac_version']}, from {count(attrs['n_subjects'], 'subject')}. "
        f"{' '.join(stored.model())} Partial correlations came from the inverse of the nearest "
        f"positive definite matrix (largest change {float(result['repair'].max()):.3f}), and "
        "strength is the sum of their absolute values."
    )
    if not stored.has_bands:
        return text
    return (
        f"{text} Their simultaneous {stored.words.percent} bands came from "
        f"{attrs['joint_draws']:,} "
        "one-step bootstrap resamples of subjects that all pairs shared. Tests were adjusted "
        "across the pairs by the largest test statistic in those resamples."
    )


def kind_of(result: xr.Dataset) -> str:
    """The partial correlations, unless a pair failed and there are none."""
    return "rho" if result["partial"].isnull().all() else "partial"


def explorer(result: xr.Dataset) -> dict[str, Any]:
    """Every network that the report's control can show."""
    stored, kind = Stored(NETWORK, result, None, None), kind_of(result)
    spec, waves = stored.spec, result.get("wave_time")
    times = np.linspace(spec.basis.start, spec.basis.end, _STOPS) if waves is None else waves.values
    curves = np.array([result[kind + end].to_numpy() for end in _ENDS])
    value, lower, upper = np.apply_along_axis(
        lambda c: np.interp(times, result["time"], c), -1, curves
    )
    return {
        "quantity": kind_name(spec, kind),
        "nodes": [inert(spec.label(name)) for name in spec.outcomes],
        "places": circle(len(spec.outcomes)).round(4).tolist(),
        "colours": [NEGATIVE, POSITIVE],
        "groups": [inert(name or "All subjects") for name in stored.names],
        "times": [inert(stored.words.when(time)) for time in times],
        "supported": [each.spans(times).tolist() for each in stored.supports],
        "edges": np.nan_to_num(value).transpose(1, 2, 0).round(3).tolist(),
        "faint": ((lower <= 0) & (upper >= 0)).transpose(1, 2, 0).astype(int).tolist(),
    }


def _pairs(stored: Stored) -> list[str]:
    names = map(stored.spec.label, stored.spec.outcomes)
    return [f"{a} with {b}" for a, b in itertools.combinations(names, 2)]


def _average(stored: Stored, kind: str, k: int, i: int) -> Interval | None:
    value, lower, upper = (float(stored.result[f"{kind}_average{end}"][k, i]) for end in _ENDS)
    return None if np.isnan(value) else Interval(value, lower, upper, np.nan)


def _findings(stored: Stored) -> Iterator[str]:
    result, words, pairs = stored.result, stored.words, _pairs(stored)
    kind = kind_of(result)
    name, sizes = kind_name(stored.spec, kind), np.abs(result[f"{kind}_average"].to_numpy())
    # The strongest in every group, so that no small group's noise is the headline.
    k = int(np.nanargmax(sizes.min(axis=1)))
    i = int(sizes[k].argmin())
    weakest = _average(stored, kind, k, i)
    assert weakest is not None
    size = words.estimate(weakest) + (" or stronger, in every group" if sizes.shape[1] > 1 else "")
    given = ", that is with the other outcomes held fixed" if kind == "partial" else ""
    yield f"The closest tie was {pairs[k]}. Averaged over time, its {name}{given}, was {size}."
    if not stored.has_bands:
        yield "This fit has no bands, so it cannot say how sure that is, and nothing is tested."
        return
    edges = sum(words.is_clear(p) for p in result[f"{kind}_p_zero"].to_numpy())
    yield f"{edges} of the {len(pairs)} pairs had a clear {name}, at some time or in some group."

    def verdict(p: np.ndarray, of_strength: float, what: str, plain: str) -> str:
        order = [k for k in np.argsort(p, kind="stable") if words.is_clear(p[k])]
        named = [f"{pairs[k]} ({words.p(p[k])})" for k in order[:_MOST_NAMED]]
        named += [count(len(order) - _MOST_NAMED, "other pair")] if order[_MOST_NAMED:] else []
        text = f"No pair's {name} clearly {what} (smallest {words.p(np.nanmin(p))})."
        text = f"The {name} {what} for {joined(named)}." if named else text
        if np.isnan(of_strength):
            return text
        did = what if words.is_clear(of_strength) else f"did not clearly {plain}"
        return f"{text} The overall strength {did} ({words.p(of_strength)})."

    change = result[f"{kind}_p_change"].to_numpy()
    yield verdict(change, float(result["strength_p_change"]), "changed over time", "change")
    for j, each in enumerate(stored.spec.coding.covariates):
        p, what = (
            result[f"{kind}_p_effect"].to_numpy()[:, j],
            f"differed by {stored.spec.label(each.name)}",
        )
        yield verdict(p, float(result["strength_p_effect"][j]), what, "differ")


def _edges(stored: Stored) -> Table:
    panels, records, kinds = [], [], ("rho", "partial")
    for i, name in enumerate(stored.names):
        rows = []
        for k, pair in enumerate(_pairs(stored)):
            rows.append([pair, *(_average(stored, kind, k, i) for kind in kinds)])
            numbers = (
                float(stored.result[f"{kind}_average{end}"][k, i])
                for kind in kinds
                for end in _ENDS
            )
            records.append((pair, name, *numbers))
        panels.append(
            Panel(
                ["Pair", capitalised(kind_name(stored.spec, "rho")), "Partial"], aligned(rows), name
            )
        )
    frame = pd.DataFrame(
        records, columns=["pair", "profile", *(k + end for k in kinds for end in _ENDS)]
    )
    notes = ["A partial correlation is what is left with the other outcomes held fixed."]
    if stored.has_bands:
        notes.append(f"In brackets is the {stored.words.interval_name} of that pair alone.")
    return Table(
        "edges", "Each pair, averaged over the times with enough subjects", panels, frame, notes
    )


def _tests(stored: Stored) -> Table:
    result, spec, panels, frames = stored.result, stored.spec, [], []
    header = ["Any tie", "Changes", *(f"By {spec.label(c.name)}" for c in spec.coding.covariates)]
    for kind in dict.fromkeys([kind_of(result), "rho"]):
        p = np.column_stack([result[f"{kind}_p_{test}"] for test in ("zero", "change", "effect")])
        rows = [
            [pair, *map(stored.words.p_cell, row)]
            for pair, row in zip(_pairs(stored), p, strict=True)
        ]
        panels += Panel(["Pair", *header], rows, capitalised(kind_name(spec, kind))).narrow()
        frames += [(kind, pair, *row) for pair, row in zip(_pairs(stored), p, strict=True)]
    note = (
        "Each p-value allows for all the times, groups and pairs, and an effect's for the "
        "covariates."
    )
    return Table(
        "tests", "Tests", panels, pd.DataFrame(frames, columns=["kind", "pair", *header]), [note]
    )


def _strength(stored: Stored) -> Table:
    times = max((each.quoted_times(_QUOTED_TIMES) for each in stored.supports), key=len).tolist()
    found = {
        (i, time): stored.at("strength", (i,), time)
        for i, each in enumerate(stored.supports)
        for time in times
        if each.covers(time)
    }
    rows = [
        [text, *(found.get((i, time)) for i in range(len(stored.names)))]
        for text, time in zip(stored.spec.clock.texts(times), times, strict=True)
    ]
    records = [(stored.names[i], time, *astuple(value)[:3]) for (i, time), value in found.items()]
    frame = pd.DataFrame(records, columns=["profile", "time", "strength", "lower", "upper"])
    notes = [
        "The sum of the partial correlations' sizes. Noise adds to it, most where subjects are few."
        + (f" In brackets is the {stored.words.band_name}." if stored.has_bands else "")
    ]
    if len(found) < len(times) * len(stored.names):
        notes.append(f"{NO_VALUE} means too few subjects.")
    header = [stored.words.time_heading, *(name or "All subjects" for name in stored.names)]
    panels = Panel(header, aligned(rows)).narrow()
    return Table("strength", "The network's overall strength", panels, frame, notes)


def _about(stored: Stored) -> Iterator[str]:
    result, attrs = stored.result, stored.result.attrs
    rows, dropped = result["n_rows"][result["n_rows"] > 0], int(result["n_dropped"].max())
    used = " to ".join(dict.fromkeys(f"{int(n):,}" for n in (rows.min(), rows.max())))
    yield (
        f"Data: {count(attrs['n_subjects'], 'subject')}; {used} rows used for a pair, and up to "
        f"{dropped:,} dropped."
    )
    yield from stored.model()
    if stored.has_bands:
        yield (
            f"Bands: {stored.words.percent}, simultaneous over time; {attrs['band']}; joined "
            f"across the pairs by {attrs['joint_draws']:,} shared resamples of subjects; seed "
            f"{attrs['seed']}."
        )
    yield (
        "These are associations, not causes. A partial correlation depends on which other outcomes "
        "are in the network."
    )
