"""The description of a sensitivity analysis."""

import json
import math
from collections.abc import Iterator, Mapping

import pandas as pd
import xarray as xr

from tivac_pm.errors import count, joined
from tivac_pm.reporting.document import Document, Panel, Table
from tivac_pm.reporting.settings import additions
from tivac_pm.reporting.several_fits import (
    distances,
    percent,
    warnings_of,
    without_thin_periods,
    wording_of,
)
from tivac_pm.reporting.stored import model_lines
from tivac_pm.reporting.wording import METHOD, Wording, aligned
from tivac_pm.results.estimate import Interval
from tivac_pm.results.sensitivity import ASSOCIATIONS, SENSITIVITY

_NOTABLE_SENSITIVITY = 0.05
_NAMES = {
    "rho_between": "between-subject correlation",
    "rho_slopes": "correlation of the rates of change",
}


def document(result: xr.Dataset, level: float | None, labels: Mapping[str, str] | None) -> Document:
    """How far the curves, the bands and the conclusions move under other priors."""
    spec, table = SENSITIVITY.require(result), SENSITIVITY.summary(result, level)
    words = wording_of(result, spec, labels, [each.name for each in spec.coding.covariates])
    for part in ("prior_sensitivity", "likelihood_sensitivity"):
        table = table.join(result[part].to_series().rename(part))
    table = table.rename(index=words.term, level="term").reset_index()
    knots = "a knot at each wave" if spec.basis.waves else f"segments={spec.basis.segments}"
    header = ["Setting", "Largest shift", "Band's width", "Verdict differs"]
    notes = [
        f"The baseline has {_bend(result)}, penalty_order={spec.basis.penalty_order} "
        f"and {knots}. Each other setting changes one thing. A shift is "
        "in posterior SDs, and a width is relative to the baseline's. The verdict is whether the "
        "band excludes zero, and it differs at this share of the times."
    ]
    table, notes = without_thin_periods(result, table, notes)
    if "periods" in table:
        header.append(f"Band excludes zero at {words.spec.time_label}")
    panels = []
    for term, rows in table.groupby("term", sort=False):
        cells = [
            [row["setting"], *distances(row), row.get("periods", "")][: len(header)]
            for _, row in rows.iterrows()
        ]
        panels.append(Panel(header, cells, str(term)))
    shown = Table("sensitivity", "What moves under each prior", panels, table, notes)
    findings, tables = [*_movement(table), _power_scaling(table)], [shown]
    if names := [name for name in ASSOCIATIONS if name in result]:
        findings += [_association_movement(result, name) for name in names]
        tables.append(_associations(result, names, words))
    title = f"Sensitivity to the prior: the {words.topic}"
    return Document(title, findings, warnings_of(result), tables)


def methods(result: xr.Dataset) -> str:
    """A paragraph for a paper."""
    words, attrs = wording_of(result, SENSITIVITY.require(result), None, []), result.attrs
    others = [str(each) for each in result["setting"].values[1:]]
    refits = f"We refitted it with one change at a time: {joined(others)}. " if others else ""
    priors = list(additions(attrs))
    if "bend" in attrs:
        usual = "The smoothing parameters had penalised-complexity priors, with a 5% chance of a"
        priors.insert(0, f"{usual} bend above {attrs['bend']:g}.")
    return (
        f"We estimated the {words.topic} with {METHOD}, in tivac-pm {attrs['tivac_version']}, by "
        f"NUTS. {' '.join([*priors, *model_lines(words.spec)])} {refits}Sensitivity to the prior "
        "and to the likelihood was measured by power-scaling."
    )


def _bend(result: xr.Dataset) -> str:
    if "bend" in result.attrs:
        return f"bend={result.attrs['bend']:g}"
    label = json.loads(result.attrs.get("own_priors", "{}")).get("bend")
    return f"bend~{label}" if label else "no smoothing"


def _associations(result: xr.Dataset, names: list[str], words: Wording) -> Table:
    ends, panels = ("", "_lower", "_upper"), []
    frame = result[[name + end for name in names for end in ends]].to_dataframe(
        ["profile", "setting"]
    )
    for profile, rows in frame.groupby("profile", sort=False):
        cells: list[list[str | Interval]] = [
            [
                str(setting),
                *(
                    Interval(row[name], row[f"{name}_lower"], row[f"{name}_upper"], math.nan)
                    for name in names
                ),
            ]
            for (_, setting), row in rows.iterrows()
        ]
        header = ["Setting", *(_NAMES[name].capitalize() for name in names)]
        panels.append(
            Panel(header, aligned(cells), str(profile) if result.sizes["profile"] > 1 else "")
        )
    note = f"In brackets is the {words.interval_name}."
    return Table(
        "sensitivity-between",
        "Between subjects, under each prior",
        panels,
        frame.reset_index(),
        [note],
    )


def _association_movement(result: xr.Dataset, name: str) -> str:
    moved = abs(result[name] - result[name].isel(setting=0)).fillna(0).max("profile")
    scaling = float(result[f"{name}_prior_sensitivity"].max())
    verdict = "notable" if scaling > _NOTABLE_SENSITIVITY else "slight"
    text = f"the sensitivity of the {_NAMES[name]} to the prior is {verdict} ({scaling:.3f})."
    if result.sizes["setting"] == 1:
        return f"By power-scaling, {text}"
    return (
        f"The {_NAMES[name]} moved by at most {float(moved.max()):.3f} (with "
        f"{moved.to_series().idxmax()}). By power-scaling, {text}"
    )


def _movement(table: pd.DataFrame) -> Iterator[str]:
    others = table[table["setting"] != table["setting"].iloc[0]]
    if others.empty:
        return
    furthest = others.sort_values("max_gap_se").iloc[-1]
    yield (
        f"Under {count(others['setting'].nunique(), 'other setting')}, a curve moved by at most "
        f"{furthest['max_gap_se']:.2f} posterior SDs ({furthest['term']}, with "
        f"{furthest['setting']}), and the bands were {others['width_ratio'].min():.2f} to "
        f"{others['width_ratio'].max():.2f} times as wide."
    )
    worst = others.sort_values("disagreement").iloc[-1]
    if worst["disagreement"] == 0:
        yield "Every band excluded zero at the same times as before."
    else:
        yield (
            f"Whether a band excludes zero changed at up to {percent(worst['disagreement'])} of "
            f"the times ({worst['term']}, with {worst['setting']})."
        )


def _power_scaling(table: pd.DataFrame) -> str:
    most = table.sort_values("prior_sensitivity").iloc[-1]
    verdict = "notable" if most["prior_sensitivity"] > _NOTABLE_SENSITIVITY else "slight"
    return (
        f"By power-scaling, the sensitivity to the prior is {verdict}: at most "
        f"{most['prior_sensitivity']:.3f} ({most['term']}), where above {_NOTABLE_SENSITIVITY} "
        f"counts. Its sensitivity to the likelihood is {most['likelihood_sensitivity']:.3f}."
    )
