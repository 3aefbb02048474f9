"""The description of lagged correlations."""

from collections.abc import Iterator, Mapping
from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tivac_pm.design.lags import MOST_A_VISIT
from tivac_pm.errors import count, joined
from tivac_pm.families.choice import latent_name
from tivac_pm.reporting.document import Document, Panel, Section, Table
from tivac_pm.reporting.stored import Stored
from tivac_pm.reporting.wording import METHOD, aligned, capitalised, figures
from tivac_pm.results.lags import DIRECTIONS, LAGS

_QUOTED_LAGS = 7


def document(result: xr.Dataset, level: float | None, labels: Mapping[str, str] | None) -> Document:
    """Which comes first, and how long a score lingers."""
    stored = Stored(LAGS, result, level, labels)
    name = "latent correlations" if latent_name(stored.spec) else "correlations"
    findings = [_lead(stored), *_lingering(stored), *_effects(stored)]
    about = Section("About this analysis", list(_about(stored)))
    title = f"Lagged {name} of {stored.words.outcomes}"
    return Document(title, findings, stored.warnings, [_curves(stored), _leads(stored)], [about])


def methods(result: xr.Dataset) -> str:
    """A paragraph for a paper."""
    stored, attrs = Stored(LAGS, result, None, None), result.attrs
    return (
        f"We estimated the auto- and cross-correlations of {stored.words.outcomes} as smooth "
        f"functions of the lag, in tivac-pm {attrs['tivac_version']}. Each outcome was "
        f"standardised by its fitted mean and SD, and {METHOD} was fitted by pairwise "
        f"likelihood to {count(attrs['n_pairs'], 'pair')} of visits of "
        f"{count(attrs['n_subjects_paired'], 'subject')}, at most {attrs['max_lag']:g} apart. "
        f"{' '.join(stored.model())} Simultaneous {stored.words.percent} bands came from "
        f"{attrs['outer']:,} one-step bootstrap resamples of subjects, and allowed for smoothing "
        "bias by way of an undersmoothed fit."
    )


def _directions(stored: Stored) -> list[str]:
    names = list(map(stored.spec.label, stored.spec.outcomes))
    return [f"{names[a]} with later {names[b]}" for a, b in DIRECTIONS]


def _lags(stored: Stored, profile: int) -> list[float]:
    return list(stored.supports[profile].quoted_times(_QUOTED_LAGS).tolist())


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
        f"at a lag of {stored.words.number(lag)}{stored.where(i)}, {_directions(stored)[2]} "
        f"less the reverse was {value} ({words.band_name} {limits})"
    )
    if not clear:
        return (
            f"Neither clearly comes first ({words.p(p.min())}). {capitalised(size)}; that is where "
            "the two directions differed most."
        )
    if found[i, lag].lower < 0 < found[i, lag].upper:
        size += "; the test pools the lags, and so sees more than the band at any one"
    # Which leads is told by the stronger correlation, whatever their sign.
    forward, backward = (abs(stored.at("rho", (k, i), lag).estimate) for k in (2, 3))
    first, second = map(stored.spec.label, stored.spec.outcomes[:: 1 if forward > backward else -1])
    return (
        f"Of the two, {first} tends to come first ({words.p(p.min())}): it goes with later "
        f"{second} more strongly than the reverse. {capitalised(size)}. Coming first is not "
        "causing."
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
            f"From a lag of {' to '.join(map(stored.words.number, (lags[0], lags[-1])))}"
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


def _curves(stored: Stored) -> Table:
    panels, records, directions = [], [], _directions(stored)
    for i, name in enumerate(stored.names):
        rows: list[list[Any]] = []
        lags = _lags(stored, i)
        for lag, text in zip(lags, stored.spec.clock.texts(lags), strict=True):
            found = [stored.at("rho", (k, i), lag) for k in range(len(directions))]
            rows.append([text, *found])
            records += [
                (d, name, lag, *astuple(v)[:3]) for d, v in zip(directions, found, strict=True)
            ]
        panels += [Panel(["Lag", *directions], aligned(rows), name)] if rows else []
    frame = pd.DataFrame(records, columns=["pair", "profile", "lag", "rho", "lower", "upper"])
    note = f"In brackets is the {stored.words.band_name}, which holds at all lags at once."
    return Table("lags", f"Correlations by lag ({stored.spec.time_label})", panels, frame, [note])


def _leads(stored: Stored) -> Table:
    panels, records = [], []
    for i, (name, p) in enumerate(zip(stored.names, stored.result["p_lead"].values, strict=True)):
        found = {lag: stored.at("difference", (i,), lag) for lag in _lags(stored, i)}
        records += [(name, lag, *astuple(value)[:3], p) for lag, value in found.items()]
        rows = aligned(list(zip(stored.spec.clock.texts(list(found)), found.values(), strict=True)))
        title = f"{name or 'All subjects'}: {stored.words.p(p)}"
        panels += [Panel(["Lag", "Difference"], rows, title)] if rows else []
    frame = pd.DataFrame(records, columns=["profile", "lag", "difference", "lower", "upper", "p"])
    forward, backward = _directions(stored)[2:]
    groups = ", and allows for the number of groups" if np.size(stored.names) > 1 else ""
    note = (
        f"The correlation of {forward}, less that of {backward}. The test is of no difference at "
        f"any lag{groups}."
    )
    return Table("lead", "Which comes first", panels, frame, [note])


def _about(stored: Stored) -> Iterator[str]:
    attrs = stored.result.attrs
    yield (
        f"Data: {count(attrs['n_rows'], 'row')} used and {attrs['n_dropped']:,} dropped; "
        f"{count(attrs['n_pairs'], 'pair')} of visits of "
        f"{count(attrs['n_subjects_paired'], 'subject')}, "
        f"at most {attrs['max_lag']:g} apart and at most {MOST_A_VISIT} from each visit."
    )
    yield from stored.model()
    yield (
        f"Bands: {stored.words.percent}, simultaneous over the lag; from {attrs['outer']:,} "
        f"resamples of subjects (each by one Newton step); seed {attrs['seed']}."
    )
    yield (
        "Each curve includes the lasting differences between subjects. These are associations: an "
        "outcome can come first because it reacts sooner to a common cause, or lingers longer."
    )
