"""Descriptions of several fits at once: a screen, and two engines; and what others share."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd
import xarray as xr

from tivac_pm.design.spec import Spec
from tivac_pm.errors import count, joined
from tivac_pm.reporting import sampling
from tivac_pm.reporting.document import Document, Panel, Table
from tivac_pm.reporting.reading import Reading
from tivac_pm.reporting.stored import model_lines
from tivac_pm.reporting.wording import METHOD, NO_VALUE, Wording, relabelled
from tivac_pm.results.schema import specs_in
from tivac_pm.results.screens import SCREEN
from tivac_pm.results.support import support_in

_NO_PERIODS = (
    "No periods are quoted, because some times have too few subjects. tv.summary and the saved "
    "CSV file list them."
)


def screen(result: xr.Dataset, level: float | None, labels: Mapping[str, str] | None) -> Document:
    """Which covariates matter, each on its own, once the number tried is allowed for."""
    spec, table = SCREEN.require(result), SCREEN.summary(result, level)
    words = _screen_wording(result, labels)
    seen = support_in(result, spec).times(result["time"].to_numpy())
    rho = result["rho"].interp(time=seen) if len(seen) and "supported" in result else result["rho"]
    typical = rho.median("time").to_series().groupby(result["profile_covariate"].values)
    table = table.assign(rho_lowest=typical.min(), rho_highest=typical.max())
    table = table.rename(index=words.spec.label)
    cells = [
        [
            str(name),
            f"{row['n_rows']:,}",
            _extent(row),
            *map(words.p_cell, row[["p_zero", "p_zero_holm"]]),
        ]
        for name, row in table.iterrows()
    ]
    header = ["Covariate", "Rows", "Range over its groups", "p", "Holm's p"]
    notes = [
        f"The range is of each group's (or quartile's) median {words.quantity} over time. The test "
        "is of no difference at any time, and Holm's p allows for the number of covariates. No "
        "effect is adjusted for the others, or shown to be a cause."
    ]
    notes += sampling.lines(spec)
    table, notes = without_thin_periods(result, table, notes)
    if "periods" in table:
        notes += [
            f"{name} stands out at {words.spec.time_label} {periods}; (+) is higher, (-) lower."
            for name, periods in table.loc[table["periods"] != "none", "periods"].items()
            if words.is_clear(table.loc[name, "p_zero_holm"])
        ]
    shown = Table(
        "screen", "Each covariate alone", [Panel(header, cells)], table.reset_index(), notes
    )
    findings = list(_screen_findings(words, table))
    return Document(f"A screen of the {words.topic}", findings, warnings_of(result), [shown])


def screen_methods(result: xr.Dataset) -> str:
    """A paragraph for a paper."""
    words = _screen_wording(result, None)
    fitted = result["covariate"].values[result["n_rows"].values > 0]
    names = [words.spec.label(str(name)) for name in fitted]
    return (
        f"We estimated the {words.topic} with {METHOD}, in tivac-pm "
        f"{result.attrs['tivac_version']}. Each of {count(len(names), 'covariate')} "
        f"({joined(names)}) had a model of its own, on the visits that were complete for it. "
        f"{' '.join(model_lines(words.spec))} Each was tested for a difference at any time, and "
        "the p-values were adjusted for the number of covariates by Holm's method. Simultaneous "
        f"{words.percent} bands were of the {result.attrs['band']} kind, and were not adjusted."
    )


def _screen_wording(result: xr.Dataset, labels: Mapping[str, str] | None) -> Wording:
    specs = specs_in(result)
    spec = replace(specs[0], labels={k: v for each in specs for k, v in each.labels.items()})
    return wording_of(result, spec, labels, list(result["covariate"].values))


def _screen_findings(words: Wording, table: pd.DataFrame) -> Iterator[str]:
    ranked = table.dropna(subset="p_zero").sort_values("p_zero", kind="stable")
    p = ranked["p_zero_holm"]
    clear = [f"{name} ({words.p(each)})" for name, each in p.items() if words.is_clear(each)]
    unclear = [str(name) for name, each in p.items() if not words.is_clear(each)]
    start = f"Allowing for the {count(len(ranked), 'covariate')} tried, the {words.quantity}"
    if not clear:
        yield f"{start} did not clearly differ by any (smallest {words.p(p.min())})."
    else:
        yield f"{start} differed by {joined(clear)}."
        if unclear:
            yield f"It did not clearly differ by {joined(unclear, 'or')}."
    best = ranked.iloc[0]
    size = f"For {best.name}, which had the most evidence, it typically ranged from {_extent(best)}"
    if words.is_clear(changing := best["p_constant_holm"]):
        size += f". That hides a difference which changed over time ({words.p(changing)})"
    yield f"{size}."


def _extent(row: pd.Series) -> str:
    if pd.isna(row["rho_lowest"]):
        return NO_VALUE
    return f"{row['rho_lowest']:z.2f} to {row['rho_highest']:z.2f}"


def engines_compared(reading: Reading, comparison: pd.DataFrame) -> Table:
    """A MAP fit against its posterior, from ``compare``."""
    cells = [
        [reading.words.term(str(term)), *distances(row)] for term, row in comparison.iterrows()
    ]
    panel = Panel(["Curve", "Largest gap", "Band's width", "Verdict differs"], cells)
    note = (
        "The gap is in standard errors, and the width is the Bayesian band's over the usual one's. "
        "The verdict is whether the band excludes zero, and it differs at this share of the times."
    )
    return Table("comparison", "The two fits compared", [panel], comparison.reset_index(), [note])


def distances(row: pd.Series) -> list[str]:
    gap, width, share = row[["max_gap_se", "width_ratio", "disagreement"]]
    if pd.isna(share):  # one of the fits has no band
        return [f"{gap:.2f}", NO_VALUE, NO_VALUE]
    return [f"{gap:.2f}", f"{width:.2f}", percent(share)]


def percent(share: float) -> str:
    return "< 1%" if 0 < share < 0.005 else f"{share:.0%}"


def wording_of(
    result: xr.Dataset, spec: Spec, labels: Mapping[str, str] | None, covariates: list[str]
) -> Wording:
    return Wording.of(result, relabelled(spec, labels, covariates), result.attrs["level"])


def warnings_of(result: xr.Dataset) -> list[str]:
    return list(json.loads(result.attrs["warnings"]))


def without_thin_periods(
    result: xr.Dataset, table: pd.DataFrame, notes: list[str]
) -> tuple[pd.DataFrame, list[str]]:
    """Where some times have too few data, the periods give way to a note that says so."""
    if _has_thin_times(result):
        return table.drop(columns="periods"), [*notes, _NO_PERIODS]
    return table, notes


def _has_thin_times(result: xr.Dataset) -> bool:
    """Its periods were written as text when it was made, thin times and all."""
    return any("too few data" in text for text in warnings_of(result))
