"""Visits that are named, such as "Baseline" and "Week 4", as times."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tivac_pm.data import columns
from tivac_pm.data.dates import SECONDS
from tivac_pm.data.missing import advice
from tivac_pm.data.waves import UNITS
from tivac_pm.errors import TivacError, listing, option
from tivac_pm.files.numbers import NO_NUMBER, is_number
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats

_NUMBER, _UNIT = r"(?P<number>(?:(?<= )-)?\d+(?:\.\d+)?)", f"(?P<unit>{'|'.join(UNITS)})"
# "3 months before" is not month 3.
_BEFORE = re.compile(r"\b(pre|before|prior)")
_WITH_UNIT = [
    re.compile(rf"(?<![a-z]){_UNIT}[ .-]?{_NUMBER}(?![\d.])"),
    re.compile(rf"(?<![a-z\d.]){_NUMBER}[ -]?{_UNIT}(?![a-z])"),
]
_COUNTED = re.compile(r"(?P<word>[a-z][a-z -]*?)[ .#-]*(?P<number>\d+)")
# In their order. The second is time zero.
_STAGES = [
    re.compile(each)
    for each in (
        r"screen(ing)?",
        r"base ?line( .*)?|bl|intake|pre([ -]?(test|treatment|intervention))?|before",
        r"mid([ -]?(point|test|treatment|intervention))?",
        r"post([ -]?(test|treatment|intervention))?|after|end of treatment|eot",
        r"follow[ -]?up|fu",
    )
]
_BASELINE = 1


@dataclass(frozen=True)
class Named:
    """Each row's time, and its visit's place in ``names``; both (rows,), and NaN if it has none.

    With a ``unit`` the times are in seconds. Otherwise they count the visits.
    """

    values: Floats
    names: columns.Column
    unit: str | None
    remarks: list[Remark]


def read(series: pd.Series, missing: Sequence[Any], order: Sequence[Any]) -> Named | None:
    """None for a column of numbers. ``order`` is the user's, and may be empty."""
    name = str(series.name)
    found = columns.categorical(series, missing)
    labels = [str(each) for each in found.categories or ()]
    known = [each for each in labels if each.casefold() not in NO_NUMBER]
    numbers = sum(is_number(each.replace(",", ".")) for each in known)
    if not order and (not known or 2 * numbers > len(known)):
        return None
    used = {labels[int(code)] for code in np.unique(found.values[~np.isnan(found.values)])}
    known = [each for each in known if each in used]
    declared = isinstance(series.dtype, pd.CategoricalDtype) and series.cat.ordered
    if order:
        known = _in_order(name, known, [str(columns.as_category(x)) for x in order], missing)
    times, unit = _with_units(known) or (_counted(known) or _stages(known), None)
    remarks = []
    if (order or declared) and not (times and (np.diff(times) > 0).all()):
        if times and not order:
            suggested = [known[i] for i in np.argsort(times)]
            remarks.append(
                Remark(
                    Code.VISIT_ORDER,
                    f"The order declared for {name!r}, {listing(known)}, is not the one that those "
                    "names suggest. It was kept. To change it, pass "
                    f"{option('time_order', suggested)}.",
                    name,
                    time_order=suggested,
                )
            )
        times, unit = list(range(len(known))), None
    if not times:
        raise TivacError(_no_order(name, known, missing))
    at = dict(zip(known, times, strict=True))
    lookup = np.array([*(at.get(each, np.nan) for each in labels), np.nan])
    values = lookup[np.nan_to_num(found.values, nan=-1).astype(int)]
    return Named(values, found, unit, remarks)


def _in_order(name: str, labels: list[str], order: list[str], missing: Sequence[Any]) -> list[str]:
    if len(set(order)) < len(order):
        raise TivacError(f"{option('time_order')} names a visit twice: {listing(order)}.")
    if unknown := [each for each in order if each not in labels]:
        raise TivacError(
            f"{option('time_order')} names {listing(unknown)}, which column {name!r} does not "
            f"have. Its visits are {listing(labels)}."
        )
    if left := [each for each in labels if each not in order]:
        raise TivacError(
            f"Column {name!r} also has {listing(left)}. Give each its place in "
            f"{option('time_order')}; or to drop those rows, {advice(left[:10], missing)}."
        )
    return order


def _plain(label: str) -> str:
    """Without case, underscores, or the arm that REDCap adds to an event's name."""
    return re.sub(r" arm \d+$", "", columns.folded(label.replace("_", " ")))


def _stage(label: str) -> int | None:
    return next((k for k, each in enumerate(_STAGES) if each.fullmatch(_plain(label))), None)


def _duration(label: str) -> tuple[float, str] | None:
    """The one length of time that a name gives, as a number and its unit."""
    text = _plain(label)
    found = {(float(m["number"]), UNITS[m["unit"]]) for p in _WITH_UNIT for m in p.finditer(text)}
    return found.pop() if len(found) == 1 and not _BEFORE.search(text) else None


def _with_units(labels: list[str]) -> tuple[list[float], str] | None:
    """Seconds, and the commonest unit; where every name has a length of time or is the baseline."""
    durations = {each: found for each in labels if (found := _duration(each))}
    rest = [each for each in labels if each not in durations]
    if not durations or any(_stage(each) != _BASELINE for each in rest):
        return None
    if all(re.fullmatch(r"w ?\d+", _plain(each)) for each in durations):  # weeks, or waves
        return None
    seconds = {each: n * SECONDS[unit] for each, (n, unit) in durations.items()}
    times = [seconds.get(each, 0.0) for each in labels]
    units = sorted((unit for _, unit in durations.values()), key=SECONDS.__getitem__)
    return (times, max(units, key=units.count)) if _tells_apart(labels, times) else None


def _counted(labels: list[str]) -> list[float]:
    """Such as "Visit 1" and "Visit 2", after any baseline."""
    matches = {each: _COUNTED.fullmatch(_plain(each)) for each in labels}
    numbers = {each: float(match["number"]) for each, match in matches.items() if match}
    words = {match["word"] for match in matches.values() if match}
    rest = [each for each in labels if each not in numbers]
    if len(words) != 1 or any(_stage(each) != _BASELINE for each in rest):
        return []
    first, are_counts = min(numbers.values()), np.ptp(list(numbers.values())) < len(numbers)
    times = [numbers.get(each, first - 1 if are_counts or not first else 0.0) for each in labels]
    return times if _tells_apart(labels, times) else []


def _stages(labels: list[str]) -> list[float]:
    """Such as "Pre", "Post" and "Follow-up"."""
    stages = [stage for each in labels if (stage := _stage(each)) is not None]
    if len(stages) < len(labels) or not _tells_apart(labels, stages):
        return []
    return [sorted(set(stages)).index(each) for each in stages]


def _tells_apart(labels: list[str], times: Sequence[float]) -> bool:
    """Two names share a time only if they differ in nothing but their spelling."""
    return len(set(map(_plain, labels))) == len(set(times))


def _no_order(name: str, labels: list[str], missing: Sequence[Any]) -> str:
    text = (
        f"Column {name!r} holds names ({listing(labels, 8)}), and nothing says in which order "
        f"they come. List the visits, first to last, in {option('time_order')}."
    )
    odd = [x for x in labels if not (_duration(x) or _COUNTED.fullmatch(_plain(x)))]
    odd = [each for each in odd if _stage(each) is None]
    if 0 < len(odd) < len(labels) / 2:
        text += f" To drop the visits that are outside the schedule, {advice(odd[:10], missing)}."
    return text
