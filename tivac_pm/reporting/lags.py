"""The description of lagged correlations."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tivac_pm.design.lags import MOST_A_VISIT
from tivac_pm.errors import count, joined, option
from tivac_pm.families.choice import latent_name
from tivac_pm.reporting import sampling, within
from tivac_pm.reporting.document import Document, Panel, Section, Table
from tivac_pm.reporting.stored import Stored
from tivac_pm.reporting.wording import METHOD, NO_VALUE, aligned, capitalised, figures
from tivac_pm.results.lags import DIRECTIONS, LAGS

_QUOTED_LAGS = 7


def document(result: xr.Dataset, level: float | None, labels: Mapping[str, str] | None) -> Document:
    """What predicts what within a subject; or with one level, what goes with what later."""
    stored = Stored(LAGS, result, level, labels)
    name = "latent correlations" if latent_name(stored.spec) else "correlations"
    title, directions = f"Lagged {name} of {stored.words.outcomes}", _directions(stored)
    totals = _curves(stored, "rho", "lags", "Correlations by lag", directions)
    about = Section("About this analysis", list(_about(stored)))
    if "effect" not in result:
        findings = [_lead(stored), *_lingering(stored), *_effects(stored)]
        return Document(title, findings, stored.warnings, [totals, _leads(stored)], [about])
    caption = "The correlation of the changes"
    tables = [_curves(stored, "rho_change", "lag-changes", caption, ["Correlation"])]
    if within.has_effects(stored):
        effects = "Standardised effects within a subject, with the other earlier outcome held fixed"
        tables = [
            _curves(stored, "effect", "lag-effects", effects, within.links(stored)),
            *tables,
            _curves(
                stored, "rho_within", "lags-within", "Correlations within a subject", directions
            ),
        ]
    tables.append(replace(totals, caption="Total correlations, with what lasts in a subject"))
    return Document(title, list(within.findings(stored)), stored.warnings, tables, [about])


def methods(result: xr.Dataset) -> str:
    """A paragraph for a paper."""
    stored, attrs = Stored(LAGS, result, None, None), result.attrs
    shape = "as smooth functions of the lag" if result.sizes["lag"] > 1 else "at one lag"
    text = (
        f"We estimated the auto- and cross-correlations of {stored.words.outcomes} {shape}, in "
        f"tivac-pm {attrs['tivac_version']}. Each outcome was standardised by its fitted mean and "
        f"SD, and {METHOD} was fitted by pairwise likelihood to {_pairs(stored)}. "
        f"{' '.join(stored.model())} Simultaneous {stored.words.percent} bands came from "
        f"{attrs['outer']:,} one-step bootstrap resamples of {stored.spec.sampling.unit}s, and "
        "allowed for smoothing bias by way of an undersmoothed fit."
    )
    if "effect" not in result:
        return text
    return (
        f"{text} {within.methods(stored, within.has_effects(stored))} Their bands came from the "
        "same resamples, widened by Student's quantiles."
    )


def _pairs(stored: Stored) -> str:
    attrs = stored.result.attrs
    text = (
        f"{count(attrs['n_pairs'], 'pair')} of visits of "
        f"{count(attrs['n_subjects_paired'], 'subject')}, at most "
        f"{stored.duration(attrs['max_lag'])} apart"
    )
    if overnight := attrs.get("n_pairs_overnight"):
        text += f", leaving out {count(overnight, 'pair')} that spanned a night"
    return text


def _directions(stored: Stored) -> list[str]:
    names = list(map(stored.spec.label, stored.spec.outcomes))
    return [f"{names[a]} with later {names[b]}" for a, b in DIRECTIONS]


def _lags(stored: Stored, profile: int) -> list[float]:
    """With the usual one, unless the grid is too coarse to be read there."""
    support, grid = stored.supports[profile], stored.result["lag"].to_numpy()
    lags, usual = support.quoted_times(_QUOTED_LAGS), stored.result.attrs.get("usual_lag")
    if usual and support.waves is None and np.abs(grid - usual).min() < usual / 10:
        lags = np.union1d(
            lags[np.abs(lags - usual) > usual / 10], [usual] * int(support.covers(usual))
        )
    return list(lags.tolist())


def _texts(stored: Stored, lags: Sequence[float]) -> list[str]:
    clock = stored.spec.clock
    return list(map(clock.duration, lags)) if clock.seconds else clock.texts(lags)


def _heading(stored: Stored) -> str:
    return "Lag" if stored.spec.clock.seconds else f"Lag ({stored.spec.time_label})"


def _lead(stored: Stored) -> str:
    words, p = stored.words, stored.result["p_lead"].to_numpy()
    found = {
        (i, lag): stored.at("difference", (i,), lag)
        for i in range(len(p))
        for lag in _lags(stored, i)
    }
    if not found:
        return "No lag has enough subjects to be quoted, so treat all of this as rough."
    clear = words.is_clear(p.min())
    among = [key for key in found if not clear or key[0] == p.argmin()] or list(found)
    i, lag = max(
        among, key=lambda key: abs(found[key].estimate) / (found[key].upper - found[key].lower)
    )
    value, limits = figures(found[i, lag])
    size = (
        f"at a lag of {stored.duration(lag)}{stored.where(i)}, {_directions(stored)[2]} "
        f"less the reverse was {value} ({words.band_name} {limits})"
    )
    advice = f"To see whether either predicts the other, fit with {option('multilevel', True)}."
    if not clear:
        return (
            f"The two directions did not clearly differ ({words.p(p.min())}). "
            f"{capitalised(size)}, which is where they differed most. {advice}"
        )
    if found[i, lag].lower < 0 < found[i, lag].upper:
        size += "; the test pools the lags, and so sees more than the band at any one"
    return (
        f"The two directions differed ({words.p(p.min())}): {size}. That also happens when neither "
        f"outcome acts on the other, and one merely fades more slowly. {advice}"
    )


def _lingering(stored: Stored) -> Iterator[str]:
    i = max(range(len(stored.names)), key=lambda i: len(_lags(stored, i)))
    if len(lags := _lags(stored, i)) > 1:
        courses = (
            f"{name} went from "
            + " to ".join(figures(stored.at("rho", (k, i), lag))[0] for lag in (lags[0], lags[-1]))
            for k, name in enumerate(_directions(stored)[:2])
        )
        yield (
            f"From a lag of {' to '.join(map(stored.duration, (lags[0], lags[-1])))}"
            f"{stored.where(i)}, the "
            f"correlation of {', and that of '.join(courses)}. Where such a curve levels off, what "
            "is left is the lasting difference between subjects."
        )


def _effects(stored: Stored) -> Iterator[str]:
    words = stored.words
    for j, covariate in enumerate(stored.spec.coding.covariates):
        p, label = stored.result["p_effect"].to_numpy()[:, j], stored.spec.label(covariate.name)
        named = zip(_directions(stored), p, strict=True)
        if clear := [f"{name} ({words.p(each)})" for name, each in named if words.is_clear(each)]:
            yield f"By {label}, the curves differed for {joined(clear)}."
        else:
            yield f"No curve clearly differed by {label} (smallest {words.p(p.min())})."


def _curves(stored: Stored, variable: str, name: str, caption: str, pairs: list[str]) -> Table:
    """A variable that has no dimension ``pair`` has one name in ``pairs``."""
    panels, records = [], []
    places = [(k,) for k in range(len(pairs))] if "pair" in stored.result[variable].dims else [()]
    for i, group in enumerate(stored.names):
        rows: list[list[Any]] = []
        lags = _lags(stored, i)
        for lag, text in zip(lags, _texts(stored, lags), strict=True):
            found = [stored.at(variable, (*place, i), lag) for place in places]
            rows.append([text, *found])
            records += [(d, group, lag, *astuple(v)[:3]) for d, v in zip(pairs, found, strict=True)]
        panels += [Panel([_heading(stored), *pairs], aligned(rows), group)] if rows else []
    frame = pd.DataFrame(records, columns=["pair", "profile", "lag", variable, "lower", "upper"])
    note = f"In brackets is the {stored.words.band_name}, which holds at all lags at once."
    if frame[variable].isna().any():
        note += f" {NO_VALUE} means too few pairs of visits for an estimate."
    return Table(name, caption, panels, frame if places[0] else frame.drop(columns="pair"), [note])


def _leads(stored: Stored) -> Table:
    panels, records = [], []
    for i, (name, p) in enumerate(zip(stored.names, stored.result["p_lead"].values, strict=True)):
        found = {lag: stored.at("difference", (i,), lag) for lag in _lags(stored, i)}
        records += [(name, lag, *astuple(value)[:3], p) for lag, value in found.items()]
        rows = aligned(list(zip(_texts(stored, list(found)), found.values(), strict=True)))
        title = f"{name or 'All subjects'}: {stored.words.p(p)}"
        panels += [Panel([_heading(stored), "Difference"], rows, title)] if rows else []
    frame = pd.DataFrame(records, columns=["profile", "lag", "difference", "lower", "upper", "p"])
    forward, backward = _directions(stored)[2:]
    groups = ", and allows for the number of groups" if np.size(stored.names) > 1 else ""
    note = (
        f"The correlation of {forward}, less that of {backward}. The test is of no difference at "
        f"any lag{groups}."
    )
    return Table("lead", "The two directions compared", panels, frame, [note])


def _about(stored: Stored) -> Iterator[str]:
    attrs = stored.result.attrs
    yield (
        f"Data: {count(attrs['n_rows'], 'row')} used and {attrs['n_dropped']:,} dropped; "
        f"{_pairs(stored)}; at most {MOST_A_VISIT} from each visit."
    )
    yield from sampling.lines(stored.spec)
    yield from stored.model()
    yield (
        f"Bands: {stored.words.percent}, simultaneous over the lag; from {attrs['outer']:,} "
        f"resamples of {stored.spec.sampling.unit}s (each by one Newton step); "
        f"seed {attrs['seed']}."
    )
    if "effect" in stored.result:
        yield from within.about(stored)
    else:
        yield "Each curve includes the lasting differences between subjects, and is no cause."
