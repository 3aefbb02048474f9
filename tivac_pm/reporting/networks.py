"""The description of a network."""

from collections.abc import Iterator, Mapping
from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tivac_pm.errors import count, joined
from tivac_pm.plots.network_layout import ends
from tivac_pm.reporting import sampling, within
from tivac_pm.reporting.document import Document, Panel, Section, Table
from tivac_pm.reporting.stored import Stored
from tivac_pm.reporting.wording import METHOD, NO_VALUE, aligned, capitalised
from tivac_pm.results.estimate import Interval
from tivac_pm.results.members import ENDS
from tivac_pm.results.networks import NETWORK, averaged, kind_name, kinds_in
from tivac_pm.support.types import Floats, Ints

_MOST_NAMED, _QUOTED_TIMES = 4, 5
_AVERAGED = "averaged over the times with enough subjects"
_PARTIAL = "A partial correlation is what is left with the other outcomes held fixed."
# By name: each table of edges' caption and note, and its kinds with their headings.
EDGES = {
    "temporal": (
        f"Each outcome's effect on each later one, {_AVERAGED}",
        "An effect is within a subject, and beyond those of all the other earlier outcomes.",
        {"temporal": "Standardised effect"},
    ),
    "residual": (
        f"Each pair beyond what the earlier visit predicts, {_AVERAGED}",
        "This is also known as the contemporaneous network.",
        {"partial_residual": "Partial correlation"},
    ),
    "edges": (f"Each pair, {_AVERAGED}", _PARTIAL, {"rho": "", "partial": "Partial"}),
    "edges-between": (
        "Each pair between subjects",
        "These are correlations of subjects' lasting levels.",
        {"rho_between": "", "partial_between": "Partial"},
    ),
}


def document(result: xr.Dataset, level: float | None, labels: Mapping[str, str] | None) -> Document:
    """Which outcomes are tied, whether that changes, and for whom."""
    stored, held = Stored(NETWORK, result, level, labels), kinds_in(result)
    tables = [_edges(stored, name) for name, each in EDGES.items() if each[2].keys() & held]
    if stored.has_bands:
        tables.append(_tests(stored))
    if "partial" in held:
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
    if "rho_between" in result:
        text += " The between-subject network came likewise from the random intercepts."
    if "temporal" in kinds_in(result):
        text += (
            f" The temporal network is of {_lagged(stored)}. {within.methods(stored)} The residual "
            "network holds the partial correlations of what those regressions leave."
        )
    if not stored.has_bands:
        return text
    return (
        f"{text} Simultaneous {stored.words.percent} bands came from {attrs['joint_draws']:,} "
        f"one-step bootstrap resamples of {stored.spec.sampling.unit}s that all pairs shared. "
        "Tests were adjusted across each network's edges by the largest test statistic in those "
        "resamples."
    )


def _lagged(stored: Stored) -> str:
    attrs = stored.result.attrs
    knots = attrs["temporal_knots"]
    shape = {1: "constant", 2: "a straight line"}.get(knots, f"a natural spline with {knots} knots")
    nights = "" if attrs["nights"] else " within a day"
    return f"visits {stored.duration(attrs['lag'])} apart{nights}, and {shape} in time"


def _names(stored: Stored, kind: str) -> list[str]:
    names = list(map(stored.spec.label, stored.spec.outcomes))
    joint = "on later" if kind == "temporal" else "with"
    return [f"{names[a]} {joint} {names[b]}" for a, b in ends(len(names), kind)]


def _averages(stored: Stored, kind: str) -> Floats:
    """(edges, profiles, 3)."""
    return np.stack(averaged(stored.result, kind), axis=-1)


def _interval(limits: Floats) -> Interval:
    return Interval(limits[0], limits[1], limits[2], np.nan)


def _size(stored: Stored, kind: str, k: int) -> str:
    """One edge, in the group where it is weakest, so that no small group's noise is quoted."""
    own = _averages(stored, kind)[k]
    text = stored.words.estimate(_interval(own[np.nanargmin(np.abs(own[:, 0]))]))
    if len(own) == 1:
        return text
    alike = (own[:, 0] > 0).all() or (own[:, 0] < 0).all()
    return text + (
        " or stronger, in every group" if alike else " in the group where it was weakest"
    )


def _strongest(stored: Stored, kind: str) -> int:
    return int(
        np.nan_to_num(np.fmin.reduce(np.abs(_averages(stored, kind)[..., 0]), 1), nan=-1).argmax()
    )


def _findings(stored: Stored) -> Iterator[str]:
    result, held = stored.result, kinds_in(stored.result)
    if "temporal" in held:
        yield from _temporal(stored)
    kind: str = next(each for each in ("partial_residual", "partial", "rho") if each in held)
    name, k = kind_name(stored.spec, kind), _strongest(stored, kind)
    given = {
        "partial": ", that is with the other outcomes held fixed",
        "partial_residual": ", that is with the other outcomes and the earlier visit held fixed",
    }
    yield (
        f"The closest tie{' at one visit' if 'temporal' in held else ''} was "
        f"{_names(stored, kind)[k]}. Averaged over time, its {name}"
        f"{given.get(kind, '')}{',' if kind in given else ''} was {_size(stored, kind, k)}."
    )
    if stored.has_bands:
        yield f"{capitalised(_how_many(stored, kind))} clear {name}, at some time or in some group."
        yield from _verdicts(stored, kind, f"pair's {name}", name, np.arange(result.sizes["pair"]))
    if (kind := "partial_between") in held:
        k, name = _strongest(stored, kind), kind_name(stored.spec, kind)
        clear = f" {capitalised(_how_many(stored, kind))} clear one." if stored.has_bands else ""
        yield (
            f"Between subjects, the closest tie was {_names(stored, kind)[k]}: its {name} was "
            f"{_size(stored, kind, k)}.{clear}"
        )
    if not stored.has_bands:
        yield "This fit has no bands, so it cannot say how sure that is, and nothing is tested."


def _how_many(stored: Stored, kind: str) -> str:
    p = stored.result[f"{kind}_p_zero"].dropna("pair").to_numpy()
    clear = sum(map(stored.words.is_clear, p))
    if len(p) == 1 == stored.result.sizes["pair"]:
        return f"the pair had {'a' if clear else 'no'}"
    return (
        f"{clear} of the {len(p)} pairs had a"
        if clear
        else "with their number allowed for, no pair had a"
    )


def _temporal(stored: Stored) -> Iterator[str]:
    n, words, kind = len(stored.spec.outcomes), stored.words, "temporal"
    p, sizes = stored.result["temporal_p_zero"].to_numpy(), _averages(stored, kind)[..., 0]
    own, names = np.eye(n, dtype=bool).ravel(), _names(stored, kind)
    crossed, lag = np.flatnonzero(~own), stored.duration(stored.result.attrs["lag"])
    clear = [k for k in crossed[np.argsort(p[crossed], kind="stable")] if words.is_clear(p[k])]
    if clear:
        named = [f"{names[k]} ({_range(sizes[k])}; {words.p(p[k])})" for k in clear[:_MOST_NAMED]]
        named += [count(len(clear) - _MOST_NAMED, "other")] if clear[_MOST_NAMED:] else []
        by_group = ", from the lowest group's to the highest's" if sizes.shape[1] > 1 else ""
        yield (
            f"Within a subject, {len(clear)} of the {np.isfinite(p[crossed]).sum()} effects of one "
            f"outcome on another {lag} later {'was' if len(clear) == 1 else 'were'} clear: "
            f"{joined(named)}. Each is standardised and averaged over time{by_group}."
        )
    elif np.isfinite(p[crossed]).any():
        yield (
            f"Within a subject, no outcome clearly predicted another {lag} later (smallest "
            f"{words.p(np.nanmin(p[crossed]))})."
        )
    yield f"The outcomes' effects on themselves {lag} later, or inertia, were {_range(sizes[own])}."
    if stored.has_bands:
        what = "effect of one outcome on another"
        yield from _verdicts(stored, kind, what, "effect", crossed)
        yield from _verdicts(stored, kind, "", "inertia", np.flatnonzero(own))


def _range(values: Floats) -> str:
    return " to ".join(dict.fromkeys(f"{f(values):z.2f}" for f in (np.nanmin, np.nanmax)))


def _verdicts(stored: Stored, kind: str, any_one: str, name: str, chosen: Ints) -> Iterator[str]:
    """On change, and on each covariate. Without ``any_one``, only what was clear is told."""
    result, words, edges = stored.result, stored.words, _names(stored, kind)
    asked = [("changed over time", "change", "change", ())] + [
        (f"differed by {stored.spec.label(each.name)}", "differ", "effect", (j,))
        for j, each in enumerate(stored.spec.coding.covariates)
    ]
    for what, plain, test, place in asked:
        p = result[f"{kind}_p_{test}"].to_numpy()[(slice(None), *place)]
        order = sorted((k for k in chosen if words.is_clear(p[k])), key=p.__getitem__)
        named = [f"{edges[k]} ({words.p(p[k])})" for k in order[:_MOST_NAMED]]
        named += [count(len(order) - _MOST_NAMED, "other")] if order[_MOST_NAMED:] else []
        if named:
            text = f"The {name} {what} for {joined(named)}."
        elif any_one and np.isfinite(p[chosen]).any():
            text = f"No {any_one} clearly {what} (smallest {words.p(np.nanmin(p[chosen]))})."
        else:
            continue
        if kind == "partial" and np.isfinite(overall := float(result[f"strength_p_{test}"][place])):
            did = what if words.is_clear(overall) else f"did not clearly {plain}"
            text += f" The overall strength {did} ({words.p(overall)})."
        yield text


def _edges(stored: Stored, table: str) -> Table:
    (caption, note, kinds), panels, records = EDGES[table], [], []
    found = np.stack([_averages(stored, kind) for kind in kinds], axis=2)
    edge = "link" if table == "temporal" else "pair"
    header = [own or capitalised(kind_name(stored.spec, kind)) for kind, own in kinds.items()]
    for i, group in enumerate(stored.names):
        own = list(zip(_names(stored, next(iter(kinds))), found[:, i], strict=True))
        rows: list[list[Any]] = [[name, *map(_interval, values)] for name, values in own]
        records += [(name, group, *values.ravel()) for name, values in own]
        panels.append(Panel([capitalised(edge), *header], aligned(rows), group))
    columns = [edge, "profile", *(kind + end for kind in kinds for end in ENDS)]
    notes = [note]
    if np.isnan(found[..., 0]).any():
        notes.append(f"{NO_VALUE} means too few visits for an estimate, or a pair that failed.")
    if stored.has_bands:
        notes.append(f"In brackets is the {stored.words.interval_name} of that {edge} alone.")
    return Table(table, caption, panels, pd.DataFrame(records, columns=columns), notes)


def _tests(stored: Stored) -> Table:
    result, spec, panels, frames = stored.result, stored.spec, [], []
    header = ["Any tie", "Changes", *(f"By {spec.label(c.name)}" for c in spec.coding.covariates)]
    for kind in ("temporal", "partial_residual", "partial", "rho", "partial_between"):
        if kind not in kinds_in(result):
            continue
        zero, names = result[f"{kind}_p_zero"], _names(stored, kind)
        p = np.column_stack(
            [zero, result.get(f"{kind}_p_change", np.nan * zero), result[f"{kind}_p_effect"]]
        )
        rows = [[name, *map(stored.words.p_cell, row)] for name, row in zip(names, p, strict=True)]
        first = capitalised(str(zero.dims[0]))
        panels += Panel([first, *header], rows, capitalised(kind_name(spec, kind))).narrow()
        frames += [(kind, name, *row) for name, row in zip(names, p, strict=True)]
    note = (
        "Each p-value allows for all the times, groups and edges of its network, and an effect's "
        "for the covariates."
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
        f"Data: {count(attrs['n_subjects'], 'subject')}; {used} rows used for a pair, and "
        f"{f'up to {dropped:,}' if dropped else 'none'} dropped."
    )
    yield from sampling.lines(stored.spec)
    yield from stored.model()
    if stored.has_bands:
        yield (
            f"Bands: {stored.words.percent}, simultaneous over time; {attrs['band']}; joined "
            f"across the pairs by {attrs['joint_draws']:,} shared resamples of "
            f"{stored.spec.sampling.unit}s; seed {attrs['seed']}."
        )
    if "temporal" in kinds_in(result):
        yield f"The temporal and the residual networks are of {_lagged(stored)}. {within.CAUTION}"
    yield (
        "These are associations, not causes. A partial correlation depends on which other outcomes "
        "are in the network."
    )
