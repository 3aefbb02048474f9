"""Dates written as text or as digits, in seconds since 1970."""

import contextlib
import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from tivac_pm.data import zones
from tivac_pm.errors import TivacError, option
from tivac_pm.support.types import Floats

DAY = 86_400.0
YEAR = 365.25 * DAY
SECONDS = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": DAY,
    "weeks": 7 * DAY,
    "months": YEAR / 12,
    "years": YEAR,
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NUMERIC = re.compile(r"(\d{1,4})[-/.] ?(\d{1,2})[-/.] ?(\d{1,4})([ T,].*)?")
_NAMED_MONTH = re.compile(rf"(?=.*(?<!\d)\d{{4}}(?!\d)).*({'|'.join(_MONTHS)})", re.I)
# Excel's 04-Jan-20, and SAS's 04JAN2020:09:30:00.
_MONTH_BETWEEN = re.compile(
    rf"(\d\d?)[-/ ]?({'|'.join(_MONTHS)})[-/ ]?(\d{{4}}|\d\d)(?:[: ](.*))?", re.I
)
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(?:T?([01]\d|2[0-3])([0-5]\d)([0-5]\d)?)?"
)
_YEAR_MONTH = re.compile(r"(\d{4})(?:[-/](0[1-9]|1[0-2])|[mM](0?[1-9]|1[0-2]))")
_MONTH_YEAR = re.compile(r"(0?[1-9]|1[0-2])[-/]((?:19|20)\d\d)")
COMPACT_MONTH = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])")


def looks_like_date(text: str) -> bool:
    """Whether a cell is written as dates are, whether or not there is such a day."""
    return bool(_NUMERIC.fullmatch(_numeric(text)) or _NAMED_MONTH.match(text))


def has_short_year(text: str) -> bool:
    """Whether a date leaves its century unsaid."""
    parts = _MONTH_BETWEEN.fullmatch(text) or _NUMERIC.fullmatch(text)
    return bool(parts and len(parts[1]) <= 2 and len(parts[3]) <= 2)


def parse(name: str, texts: pd.Series, order: str | None) -> Floats:
    """The distinct dates of a column. Their order of day, month and year is never guessed."""
    local, offsets = zones.split(name, texts)
    orders = [order] if order else ["dmy", "mdy", "ymd"]
    # The orders mostly agree, and parsing is slow.
    rewritten = {each: tuple(_iso(text, each) for text in local) for each in orders}
    parsed = {cells: _seconds(cells) - offsets for cells in set(rewritten.values())}
    readings = {each: parsed[cells] for each, cells in rewritten.items()}
    fitting: dict[str, Floats] = {
        each: values for each, values in readings.items() if not np.isnan(values).any()
    }
    if not fitting:
        best = min(readings.values(), key=lambda values: np.isnan(values).sum())
        cell = texts.iloc[int(np.isnan(best).argmax())]
        raise TivacError(
            f"Column {name!r} has {cell!r}, which is no date, or is not written as the others are. "
            f"Correct it, or check {option('date_order')}."
        )
    if not order and all(map(_MONTH_BETWEEN.fullmatch, local)):
        fitting = _plausible(fitting)
    first = next(iter(fitting.values()))
    for values in fitting.values():
        if (differ := values != first).any():
            choices = " or ".join(option("date_order", each) for each in fitting)
            raise TivacError(
                f"The dates in {name!r}, such as {texts.iloc[int(differ.argmax())]!r}, can be read "
                f"either way round. Pass {choices}."
            )
    return first


def instant(argument: str, value: Any, order: str | None) -> float:
    """One date that a user gives as an argument."""
    text = month_start(str(value))
    if not looks_like_date(text):
        raise TivacError(
            f"{option(argument)} takes a date such as '2020-01-31' here, not {value!r}."
        )
    return float(parse(argument, pd.Series([text], dtype=object), order)[0])


def month_start(text: str) -> str:
    """202401 as 2024-01-01. Other text is left as it is."""
    parts = COMPACT_MONTH.fullmatch(text)
    return f"{parts[1]}-{parts[2]}-01" if parts else text


def unix(dates: pd.Series) -> Floats:
    """By whole microseconds, so that every resolution gives the same number."""
    micro = dates.dt.tz_localize(None).to_numpy().astype("datetime64[us]")
    return np.where(np.isnat(micro), np.nan, micro.astype(np.int64) / 1e6)


def written(seconds: float) -> str:
    """A date in ISO form, with its time unless that is midnight."""
    return str(np.datetime64(round(seconds), "s")).removesuffix("T00:00:00")


def century_earlier(seconds: Floats) -> Floats:
    """The same days, a hundred years before."""
    dates = pd.Series(np.round(seconds * 1e6).astype(np.int64).astype("datetime64[us]"))
    return unix(dates - pd.DateOffset(years=100))


def calendar_months(seconds: Any) -> Floats:
    """Months since 1970, where every month of the calendar counts as exactly one."""
    month = np.nan_to_num(seconds).astype(np.int64).astype("datetime64[s]").astype("datetime64[M]")
    following = month + np.timedelta64(1, "M")
    start, end = (each.astype("datetime64[s]").astype(np.int64) for each in (month, following))
    return month.astype(np.int64) + (seconds - start) / (end - start)


def conversion_doubt(name: str, texts: pd.Series) -> str | None:
    """A doubt, or an error, if a spreadsheet seems to have converted only some of the dates.

    Set to another country's order, it converts those that it can read the wrong way round.
    """
    cells = [parts for parts in map(_NUMERIC.fullmatch, texts) if parts]
    converted = [parts for parts in cells if len(parts[1]) == 4]
    typed = [parts for parts in cells if len(parts[1]) < 4]
    swappable = [parts for parts in converted if 12 >= int(parts[3]) != int(parts[2])]
    if not typed or not swappable:
        return None
    danger = (
        f"Column {name!r} mixes date cells, such as {swappable[0][0]!r}, with dates that are text, "
        f"such as {typed[0][0]!r}. A spreadsheet set to another country's order does that, and "
        "swaps the day and the month of every date that it converts."
    )
    if all(int(parts[3]) <= 12 for parts in converted) and all(
        max(int(parts[1]), int(parts[2])) > 12 for parts in typed
    ):
        raise TivacError(
            f"{danger} That seems to have happened here. Use the original export, or import it "
            "again with this column as text."
        )
    return f"{danger} Check these against the original."


def _plausible(readings: dict[str, Floats]) -> dict[str, Floats]:
    """In 24-Jan-05 the day comes first, unless the year first would give a shorter study."""
    if "dmy" in readings and np.ptp(readings.get("ymd", [0, np.inf])) >= np.ptp(readings["dmy"]):
        return {"dmy": readings["dmy"]}
    return {order: values for order, values in readings.items() if order != "mdy"}


def _numeric(text: str, order: str = "dmy") -> str:
    """The forms that name their month, or start with the year, as year-month-day."""
    if parts := _MONTH_BETWEEN.fullmatch(text):
        day, month, year = parts[1], _MONTHS.index(parts[2].lower()) + 1, parts[3]
        if order == "ymd" and len(year) == 2:
            day, year = year, day
        return f"{_year(year):04}-{month}-{day} {parts[4] or ''}"
    if parts := _COMPACT.fullmatch(text):
        clock = f" {parts[4]}:{parts[5]}:{parts[6] or '00'}" if parts[4] else ""
        return f"{parts[1]}-{parts[2]}-{parts[3]}{clock}"
    if parts := _YEAR_MONTH.fullmatch(text):
        return f"{parts[1]}-{parts[2] or parts[3]}-01"
    if parts := _MONTH_YEAR.fullmatch(text):
        return f"{parts[2]}-{parts[1]}-01"
    return text


def _year(digits: str) -> int:
    """By POSIX's rule for two digits. One or three give 0, which is no year."""
    if len(digits) == 2:
        return int(digits) + (1900 if int(digits) >= 69 else 2000)
    return int(digits) if len(digits) == 4 else 0


def _iso(text: str, order: str) -> str:
    """A numeric date in this order as ISO writes it, or "" if there is then no such day."""
    parts = _NUMERIC.fullmatch(_numeric(text, order))
    if not parts:
        return text
    field = dict(zip("ymd" if len(parts[1]) == 4 else order, parts.groups(), strict=False))
    try:
        day = datetime.date(_year(field["y"]), int(field["m"]), int(field["d"]))
    except ValueError:
        return ""
    return f"{day} {(parts[4] or '').lstrip(' T,')}".strip()


def _seconds(cells: tuple[str, ...]) -> Floats:
    seconds = unix(pd.to_datetime(pd.Series(cells), format="mixed", utc=True, errors="coerce"))
    # Placeholders such as 2999-01-01 lie beyond what pandas 2 can parse.
    for i in np.flatnonzero(np.isnan(seconds)):
        if re.fullmatch(r"\d{4}-\d\d-\d\d( \d\d:\d\d(:\d\d)?)?", cells[i]):
            with contextlib.suppress(ValueError):
                seconds[i] = np.datetime64(cells[i], "s").astype(np.int64)
    return seconds
