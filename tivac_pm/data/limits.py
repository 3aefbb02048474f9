"""Results beyond an assay's limits: cells such as <0.5 and ND, and columns of limits."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from tivac_pm.data import columns
from tivac_pm.data.reader import Reader
from tivac_pm.errors import TivacError, count, listing, option
from tivac_pm.files.numbers import beyond_limit
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Bools, Floats, Ints

Limit = float | str | None
_SIDES, _BEYOND, _NONE = ("floor", "ceiling"), ("below", "above"), (-np.inf, np.inf)


def own_column(limit: str, outcome: str) -> str:
    """Where a row for each measure was spread, each has its own copy of a column of limits."""
    return f"{limit} of {outcome}"


def none(rows: int) -> Floats:
    """(2, rows): no floor and no ceiling."""
    return np.repeat(np.array(_NONE)[:, None], rows, axis=1)


def read(table: Reader, name: str, given: tuple[Limit, Limit] | None) -> tuple[Floats, Floats]:
    """An outcome's numbers (rows,), and each row's own floor and ceiling (2, rows).

    A result beyond a limit is at that limit. ``given`` is None if the family allows for none.
    """
    series, missing = table.numbers(name, "outcomes")
    series = _with_words(series, table.codes.get(name, {}))
    side, stated = _cells(series)
    left_out = side >= 0
    left_out[left_out] = [str(cell).strip() in map(str, missing) for cell in series[left_out]]
    if left_out.any():
        table.remarks.append(_left_out(series, left_out))
        side[left_out] = -1
    numbers = series.mask(side >= 0) if (side >= 0).any() else series
    values = columns.numeric(numbers, missing, "measurement" if given else "outcome").values
    limits = none(len(series))
    for k, limit in enumerate(given or (None, None)):
        if isinstance(limit, str):
            column = own_column(limit, name) if own_column(limit, name) in table.data else limit
            own = columns.numeric(*table.numbers(column, "family"), "limit").values
            limits[k] = np.where(np.isnan(own), _NONE[k], own)
        if not (rows := side == k).any():
            continue
        # A word takes its row's limit, or the one for all rows, or the one that other cells name.
        named, words = np.unique(stated[rows & ~np.isnan(stated)]), rows & np.isnan(stated)
        common = limit if isinstance(limit, float) else named[0] if len(named) == 1 else _NONE[k]
        limits[k] = np.where(rows & ~words, stated, limits[k])
        limits[k, words & np.isinf(limits[k])] = common
        if (unknown := rows & np.isinf(limits[k])).any() or given is None:
            raise TivacError(_refusal(series, unknown if unknown.any() else rows, k, values, limit))
        values[rows] = limits[k, rows]
        if words.any():
            table.remarks.append(_taken(series, words, k))
    return values, limits


def _with_words(series: pd.Series, codes: Mapping[str, float]) -> pd.Series:
    """With "not detected" in place of a code that has that label, among measurements."""
    found = {label: beyond_limit(label) for label in codes}
    words = {codes[label]: label for label, each in found.items() if each and np.isnan(each[1])}
    if not words or series.nunique() <= 2 * len(codes):
        return series
    return series.astype(object).map(lambda cell: words.get(cell, cell), na_action="ignore")


def _cells(series: pd.Series) -> tuple[Ints, Floats]:
    """For each row: 0 below a limit, 1 above one, or -1; and the limit, if the cell names it."""
    if series.dtype.kind in "iufbmMc":
        return np.full(len(series), -1), np.full(len(series), np.nan)
    rows, cells = pd.factorize(series.astype(object).map(str, na_action="ignore"))
    side, stated = np.array([*(beyond_limit(c) or (-1, np.nan) for c in cells), (-1, np.nan)]).T
    return side[rows].astype(int), stated[rows]


def _found(series: pd.Series, rows: Bools) -> str:
    cells = listing(dict.fromkeys(str(cell).strip() for cell in series[rows]), 3)
    return f"Outcome {series.name!r} has {cells} in {count(int(rows.sum()), 'row')}"


def _refusal(series: pd.Series, rows: Bools, k: int, values: Floats, limit: Limit) -> str:
    name, found = str(series.name), _found(series, rows)
    if isinstance(limit, str):
        return f"{found} where {limit!r} gives no {_SIDES[k]}. Fill in those rows' limits."
    details, which = "", "pass"
    if np.isnan(_cells(series[rows])[1]).any():
        seen = values[~np.isnan(values)]
        nearest = f"{(seen.max() if k else seen.min()) if len(seen) else 1:g}"
        details = f":{':' * k}{nearest}"
        which = f"give the {_SIDES[k]}, as a number or a column. If it is {nearest}, pass"
    censored, skewed = (option("family", {name: f + details}) for f in ("censored", "skewed"))
    return (
        f"{found}, which says that the value was {_BEYOND[k]} a limit. Leaving out those rows "
        f"would bias the correlation. To use them, {which} {censored}; or if the values are "
        f"skewed, {skewed}.{_not_done(series, rows)}"
    )


def _taken(series: pd.Series, rows: Bools, k: int) -> Remark:
    text = f"{_found(series, rows)}. Those were taken as {_BEYOND[k]} its {_SIDES[k]}."
    return Remark(Code.BEYOND_LIMITS, text + _not_done(series, rows), str(series.name))


def _not_done(series: pd.Series, rows: Bools) -> str:
    doubtful = any(re.fullmatch(r"n\W?d\W?", str(cell).strip(), re.I) for cell in series[rows])
    return ' Only if it means "not done", empty those cells.' if doubtful else ""


def _left_out(series: pd.Series, rows: Bools) -> Remark:
    return Remark(
        Code.DOUBTFUL_LIMITS,
        f"{_found(series, rows)}, which {option('missing')} leaves out. If those values were "
        "beyond what could be measured, that biases the correlation: take them out of "
        f"{option('missing')}, and give the limit in {option('family')}.",
        str(series.name),
    )
