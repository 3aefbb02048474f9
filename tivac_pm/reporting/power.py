"""The description of a planned study's power, and its sentence for a grant."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tivac_pm.errors import count, joined
from tivac_pm.reporting.document import Document, Panel, Section, Table
from tivac_pm.reporting.wording import METHOD
from tivac_pm.results.tabular import HEADINGS, MOST_SUBJECTS

_MOST_LISTED = 8


def document(table: pd.DataFrame) -> Document:
    """The subjects that each test needs, and the power at the sizes that were tried."""
    attrs, study = table.attrs, table.attrs["study"]
    tests = list(attrs["needed"])
    cells = [[f"{n:,}", *map(_percent, row[tests])] for n, row in table.iterrows()]
    panel = Panel(["Subjects", *(HEADINGS[test] for test in tests)], cells)
    notes = ["Subjects are those enrolled, in all groups together. Each test is taken alone."]
    if table.index.min() < study.get("fewest", 0):
        notes.append(
            f"With under {study['fewest']:,} subjects the tests are rough, and so is this."
        )
    if table[tests].isna().any(axis=None):
        notes.append("A dash marks a study in which too few would be seen for any test.")
    return Document(
        "The subjects that a study needs",
        [sentence(table), *_cautions(study, attrs["needed"])],
        [],
        [Table("power", f"Power, at {_alpha(attrs)}", [panel], table.reset_index(), notes)],
        [Section("How this was worked out", [_how(attrs)])],
    )


def sentence(table: pd.DataFrame) -> str:
    """All that was assumed, and what it takes."""
    attrs, study = table.attrs, table.attrs["study"]
    aims, needed = _aims(study), attrs["needed"]
    opening = f"Assuming {'; '.join(_assumed(study))}"
    reached = sorted((n, test) for test, n in needed.items() if n)
    power = f"{100 * attrs['target']:g}% power, at {_alpha(attrs)},"
    if not reached:
        return f"{opening}, no number of subjects up to {MOST_SUBJECTS:,} gives {power[:-1]}."
    (n, first), *others = reached
    enough = ""
    if n == study.get("fewest"):
        enough, power = ", the fewest with which the tests are reliable,", f"at least {power}"
    parts = [f"{n:,} subjects in all{enough} give {power} to detect {aims[first]}"]
    parts += [f"{n:,} to detect {aims[test]}" for n, test in others]
    parts[1:] = [*parts[1:-1], f"and {parts[-1]}"] if others else []
    return f"{opening}, {'; '.join(parts)}."


def methods(table: pd.DataFrame) -> str:
    """A paragraph for a protocol."""
    return f"{sentence(table)} {_how(table.attrs)}"


def _aims(study: Mapping[str, Any]) -> dict[str, str]:
    one = len(study["curves"]) == 1
    return {
        "average": "that its average is not zero" if one else "that the groups differ on average",
        "change": "that it changes over time" + ("" if one else " in the subjects as a whole"),
        "group_by_time": "that it changes differently by group",
    }


def _assumed(study: Mapping[str, Any]) -> Iterator[str]:
    curves, times = study["curves"], study["times"]
    quantity = "a within-subject correlation" if study["multilevel"] else "a correlation"
    said = [_curve(rho) + (f" for {name}" * (len(curves) > 1)) for name, rho in curves.items()]
    source = f", as in a pilot of {count(study['pilot'], 'subject')}" if "pilot" in study else ""
    when = f"at times {joined(f'{each:g}' for each in times)}"
    if len(times) > _MOST_LISTED:
        visits = "over times" if study.get("scaled") else f"over {len(times):,} visits at times"
        when = f"{visits} from {times[0]:g} to {times[-1]:g}"
    listed = ", and of ".join(filter(None, [", of ".join(said[:-1]), said[-1]]))
    yield f"{quantity} of {listed}, {when}{source}"
    if study.get("scaled"):
        clusters = "size of clusters, " * study["clustered"]
        yield f"and that pilot's {clusters}visits, losses and variability"
        return
    parts = []
    if len(curves) > 1:
        shares = np.array(study["shares"])
        ratio = ":".join(f"{each:.3g}" for each in shares / shares.min())
        parts.append(f"groups in the ratio {ratio}" if np.ptp(shares) > 0.005 else "equal groups")
    lost = study["dropout"] >= 0.005
    parts.append(f"{study['dropout']:.0%} drop-out by the last visit" if lost else "no drop-out")
    if study["missed"] >= 0.005:
        parts.append(f"{study['missed']:.0%} of {'other ' * lost}visits missed")
    if study["inflation"] > 1.005:
        parts.append(f"{study['inflation']:.2f} times the variance that normal outcomes give")
    if study["icc"]:
        parts.append(f"an intraclass correlation of {study['icc']:.2f}")
    if study["autocorrelation"]:
        parts.append(f"an autocorrelation of {study['autocorrelation']:.2f} between visits")
    if not (study["icc"] or study["autocorrelation"]):
        parts.append("independent visits")
    yield (
        f"and {joined(parts)}" if len(parts) == 1 else "; ".join([*parts[:-1], f"and {parts[-1]}"])
    )


def _curve(rho: Sequence[float]) -> str:
    first, last, low, high = (f"{each:z.2f}" for each in (rho[0], rho[-1], min(rho), max(rho)))
    if low == high:
        return f"{low} throughout"
    if len(rho) <= _MOST_LISTED:
        return joined(f"{each:z.2f}" for each in rho)
    ends = f"{first} at first and {last} at last"
    return ends if {first, last} == {low, high} else f"{ends} (from {low} to {high} between)"


def _cautions(study: Mapping[str, Any], needed: Mapping[str, int | None]) -> Iterator[str]:
    aims = _aims(study)
    if any(needed.values()) and (never := [aims[test] for test, n in needed.items() if not n]):
        yield f"These curves give no way to detect {joined(never, 'or')}."
    if "pilot" in study:
        yield (
            "A pilot's curves hold chance differences as well as real ones, so these numbers tend "
            "to be too small. Also try the smallest effect that would matter, as your own curves."
        )


def _how(attrs: Mapping[Any, Any]) -> str:
    study = attrs["study"]
    model = (
        "with two levels, and so of the correlation within subjects"
        if study["multilevel"]
        else "of the total correlation at a visit, with variances that allow for dependent visits"
    )
    source = "the pilot's own covariance, in proportion to the subjects"
    if not study.get("scaled"):
        source = "the covariance that the schedule implies, with visits lost completely at random"
    return (
        f"Power was calculated in tivac-pm {attrs['tivac_version']}, for the default tests of "
        f"{METHOD}, {model}. Those tests were applied to {attrs['draws']:,} normal draws of the "
        f"unsmoothed estimates of Fisher's z, from {source}."
    )


def _alpha(attrs: Mapping[Any, Any]) -> str:
    return f"a two-sided level of {100 * (1 - attrs['level']):.4g}%"


def _percent(power: float) -> str:
    return "-" if np.isnan(power) else "> 99%" if power >= 0.995 else f"{power:.0%}"
