"""A time that is kept in two columns: a day, and a clock time or a prompt's number."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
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
PROMPT = re.compile(r"beep|prompt|ping|signal|occasion|session|slot|moment|notif|hour", re.I)
# In days. Timetables write the small hours as 24:30 or 25:00.
_LATEST = 30 / 24
# A spreadsheet or R puts one fixed day before a time that has none.
_CLOCK = re.compile(
    r"(?:(?:1899-12-3[01]|1900-01-01|1904-01-01|1960-01-01|1970-01-01)[ T]|0 days )?"
    r"(\d\d?)[:h]([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?\s*(?:([ap])\.?m\.?)?",
    re.I,
)
HOURS = re.compile(r"(?<![a-z])(hours?|hrs?|h)(?![a-z])", re.I)


@dataclass(frozen=True)
class DayParts:
    """The column that divides each day. If it numbers prompts: the first number, and how many."""

    column: str
    first: float | None = None
    prompts: int | None = None


def whole_days(name: str, days: Times) -> Floats:
    """The first of the two columns, in days."""
    whole = days.values / (1.0 if days.kind == "number" else DAY)
    if days.monthly or np.nan_to_num(whole % 1).any():
        raise TivacError(
            f"With two columns in {option('time')}, the first must hold whole days, and {name!r} "
            "does not. Name the day first, or name only the column that has the whole time."
        )
    return whole


def divide(
    series: pd.Series, missing: Sequence[Any], parts: DayParts, subject: Floats, day: Floats
) -> tuple[Floats, DayParts, list[Remark]]:
    """The second column as fractions of a day, and the rule that divided the days."""
    if (fraction := time_of_day(series, missing)) is not None:
        return fraction, parts, []
    numbers, said = columns.numeric(series, missing, "time").values, ""
    if runs_on(numbers, subject, day):
        numbers, said = _within_days(parts.column, numbers, subject, day)
    fraction, parts = _numbered(numbers, parts)
    text = (
        f"{said}The clock times are not known, so the {parts.prompts} prompts that "
        f"{parts.column!r} numbers were spaced evenly over each day."
    )
    return fraction, parts, [Remark(Code.TIME_READING, text, parts.column)] if parts.prompts else []


def runs_on(numbers: Floats, subject: Floats, day: Floats) -> bool:
    """Whether whole numbers go on rising from each of a subject's days to the next."""
    ends = pd.Series(numbers).groupby([subject, day]).agg(["min", "max"]).dropna()
    steps = (ends["min"] - ends["max"].groupby(level=0).shift()).dropna()
    return not np.nan_to_num(numbers % 1).any() and len(steps) > 4 and (steps > 0).mean() > 0.95


def _within_days(name: str, numbers: Floats, subject: Floats, day: Floats) -> tuple[Floats, str]:
    """A running count as places in the day, from 1; and a sentence on how that was done."""
    rows = pd.DataFrame({"n": numbers, "day": day})
    rank = rows["n"] - rows["n"].groupby([subject, day]).transform("min")
    opening = f"{name!r} counts on from day to day"
    for prompts in range(int(rank.max()) + 1, MOST_PROMPTS + 1):
        place = rows["n"] - prompts * rows["day"]
        low, high = (place.groupby(subject).transform(end) for end in ("min", "max"))
        if (high - low).max() < prompts:
            # A subject who never answered the day's first prompt still counts from the usual start.
            start = low - (low - min(rows["n"].min(), 1)) % prompts
            start = start.where(high - start < prompts, low)
            return (place - start).to_numpy() + 1, f"{opening}, by {prompts} each day. "
    return rank.to_numpy() + 1, (
        f"{opening}, but not by the same number each day, so each day's first row was taken as its "
        "first prompt. If it skips missed prompts, use a column of clock times in its place. "
    )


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
        if fractions[-1] > _LATEST:
            raise TivacError(
                f"Column {series.name!r} holds times of day, but also {cell!r}. Correct it, or if "
                f'it means "missing", {advice([cell], missing)}.'
            )
    return np.array([*fractions, np.nan])[rows]


def _fraction(cell: str) -> float:
    """Infinite if the cell is no time of day."""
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
    if HOURS.search(parts.column) and first >= 0 and last <= 24 * _LATEST:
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
