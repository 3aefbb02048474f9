"""A time that is kept in two columns: a day, and a clock time or a prompt's number."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tivac_pm.data import columns
from tivac_pm.data.dates import DAY
from tivac_pm.data.missing import advice
from tivac_pm.data.times import Times
from tivac_pm.errors import TivacError, option
from tivac_pm.files.numbers import NO_NUMBER
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats

MOST_PROMPTS = 100
# A spreadsheet or R puts one fixed day before a time that has none.
_CLOCK = re.compile(
    r"(?:(?:1899-12-3[01]|1900-01-01|1904-01-01|1960-01-01|1970-01-01)[ T]|0 days )?"
    r"(\d\d?)[:h]([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?\s*(?:([ap])\.?m\.?)?",
    re.I,
)
_HOURS = re.compile(r"(?<![a-z])(hours?|hrs?|h)(?![a-z])", re.I)


@dataclass(frozen=True)
class DayParts:
    """The column that divides each day. If it numbers prompts: the first number, and how many."""

    column: str
    first: float | None = None
    prompts: int | None = None


def combine(
    name: str, days: Times, series: pd.Series, parts: DayParts, missing: Sequence[Any]
) -> tuple[Times, DayParts]:
    """The times, still in the days' own scale, and the rule that divided the days."""
    day = 1.0 if days.kind == "number" else DAY
    if days.monthly or np.nan_to_num(days.values % day).any():
        raise TivacError(
            f"With two columns in {option('time')}, the first must hold whole days, and {name!r} "
            "does not. Name the day first, or name only the column that has the whole time."
        )
    fraction, remarks = time_of_day(series, missing), days.remarks
    if fraction is None:
        numbers = columns.numeric(series, missing, "time").values
        fraction, parts = _numbered(numbers, parts)
        if parts.prompts:
            remarks = [
                *remarks,
                Remark(
                    Code.TIME_READING,
                    f"The clock times are not known, so the {parts.prompts} prompts that "
                    f"{parts.column!r} numbers were spaced evenly over each day of {name!r}.",
                    parts.column,
                ),
            ]
    return replace(days, values=days.values + fraction * day, remarks=remarks), parts


def is_clock_time(cell: Any) -> bool:
    """Whether a cell is a time of day."""
    return _CLOCK.fullmatch(str(cell).strip()) is not None


def time_of_day(series: pd.Series, missing: Sequence[Any]) -> Floats | None:
    """Clock times as fractions of a day; None if the column holds none."""
    if pd.api.types.is_numeric_dtype(series):
        return None
    rows, cells = pd.factorize(series.astype(object).map(str, na_action="ignore"))
    if not any(map(is_clock_time, cells)):
        if series.dtype.kind in "mM" or any(":" in cell for cell in cells):
            raise TivacError(
                f"The second column in {option('time')} must hold times of day, such as 09:30, or "
                f"prompts' numbers, and {series.name!r} does not. Name the day first."
            )
        return None
    absent, fractions = {*NO_NUMBER, *(str(code).casefold() for code in missing)}, []
    for cell in map(str.strip, cells):
        fractions.append(np.nan if cell.casefold() in absent else _fraction(cell))
        if fractions[-1] > 1:
            raise TivacError(
                f"Column {series.name!r} holds times of day, but also {cell!r}. Correct it, or if "
                f'it means "missing", {advice([cell], missing)}.'
            )
    return np.array([*fractions, np.nan])[rows]


def _fraction(cell: str) -> float:
    """Above 1 if the cell is no time of day."""
    match = _CLOCK.fullmatch(cell)
    if not match or (match[4] and int(match[1]) > 12):
        return np.inf
    hour = int(match[1])
    if match[4]:
        hour = hour % 12 + (12 if match[4].lower() == "p" else 0)
    return (3600 * hour + 60 * int(match[2]) + float(match[3] or 0)) / DAY


def _numbered(numbers: Floats, parts: DayParts) -> tuple[Floats, DayParts]:
    known = numbers[~np.isnan(numbers)]
    if not len(known):
        return numbers, parts
    first, last = float(known.min()), float(known.max())
    if _HOURS.search(parts.column) and first >= 0 and last <= 24:
        return numbers / 24, parts
    if (known % 1).any() and first >= 0 and last < 1:  # a spreadsheet's own form of a time
        return numbers, parts
    if (known % 1).any() or first < 0 or last > MOST_PROMPTS:
        raise TivacError(
            f"Column {parts.column!r} has numbers from {first:.10g} to {last:.10g}, which are not "
            "prompts' numbers within a day. Write a time of day as 09:30."
        )
    if parts.prompts is None or parts.first is None:
        present = np.unique(known)
        if len(present) > 1 and np.diff(present).max() > len(present):
            gap = int(np.diff(present).argmax())
            raise TivacError(
                f"The prompts' numbers in {parts.column!r} jump from {present[gap]:g} to "
                f"{present[gap + 1]:g}. Number them in order, or declare a code in "
                f"{option('missing')}."
            )
        start, prompts = first, int(last - first) + 1
    else:
        start, prompts = parts.first, parts.prompts
    return (numbers - start) / prompts, DayParts(parts.column, start, prompts)
