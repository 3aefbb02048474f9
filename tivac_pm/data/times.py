"""What a column of times holds: numbers, dates or durations."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from tivac_pm.data import columns, dates, visit_names, zones
from tivac_pm.data.dates import DAY, YEAR
from tivac_pm.data.missing import advice, suspected
from tivac_pm.errors import TivacError, count, option
from tivac_pm.files.numbers import NO_NUMBER, plain_whole
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats, Ints

_DURATION = re.compile(r"-?\d+ days?\b.*|\d+:\d\d:\d\d(\.\d+)?|P\d+D(T.*)?")
_BIRTH = re.compile(r"dob|birth|born|bdate|geb|naiss|nac|nasc", re.I)
_EARLIEST, _LATEST = (dates.instant("", day, None) for day in ("1900-01-02", "2099-01-01"))
# A spreadsheet's day numbers from 1982 to 2050.
_SERIALS = 30_000, 55_000
_UNIX = 30 * YEAR, 80 * YEAR


@dataclass(frozen=True)
class Times:
    """``values`` (rows,) are numbers, or seconds if ``kind`` is "date" or "duration"."""

    values: Floats
    kind: str
    remarks: list[Remark] = field(default_factory=list)
    # Whether they are months written as 202401, and whether their years have two digits.
    monthly: bool = False
    short_years: bool = False
    # For visits that have names: each row's, and any unit that the names give.
    names: columns.Column | None = None
    unit: str | None = None
    # The seconds by which each row's local time is ahead of ``values``; None if no zone is given.
    offsets: Floats | None = None


def read(series: pd.Series, missing: Sequence[Any], order: str | None) -> Times:
    """A column of numbers, dates or durations, whichever most of its cells are."""
    return _measured(series, missing, order) or _numbers(series, missing)


def read_visits(
    series: pd.Series, missing: Sequence[Any], date_order: str | None, time_order: Sequence[str]
) -> Times:
    """As ``read``, but the cells may also be the names of visits."""
    if not time_order:
        if found := _measured(series, missing, date_order):
            return found
        if pd.api.types.is_numeric_dtype(series):
            return _numbers(series, missing)
    if (named := visit_names.read(series, missing, time_order)) is None:
        return _numbers(series, missing)
    kind = "duration" if named.unit else "number"
    return Times(named.values, kind, named.remarks, names=named.names, unit=named.unit)


def _numbers(series: pd.Series, missing: Sequence[Any]) -> Times:
    return Times(columns.numeric(series, missing, "time").values, "number")


def _measured(series: pd.Series, missing: Sequence[Any], order: str | None) -> Times | None:
    """Dates or durations."""
    name = str(series.name)
    if series.dtype.kind == "m":
        return Times(series.dt.total_seconds().to_numpy(float, na_value=np.nan), "duration")
    if series.dtype.kind == "M" and not isinstance(series.dtype, pd.ArrowDtype):
        return _typed_dates(series, missing)
    if not pd.api.types.is_numeric_dtype(series) or _may_be_compact(series):
        rows, distinct = pd.factorize(series.astype(object).map(str, na_action="ignore"))
        absent = {*NO_NUMBER, *(plain_whole(str(code)).casefold() for code in missing)}
        texts = pd.Series([plain_whole(text.strip()) for text in distinct], dtype=object)
        days = texts.map(lambda text: re.sub(r"[ T]\d\d:\d\d:\d\d.*", "", text))
        texts = texts[~(texts.str.casefold().isin(absent) | days.isin(absent))]
        return _written_times(name, texts, rows, missing, order)
    return None


def born_before(name: str, start: Times, time: Times) -> Times:
    """Dates of birth with two-digit years, put in the century that comes before each visit."""
    if not start.short_years or time.kind != "date" or np.isnan(time.values).all():
        return start
    # Another origin, such as an operation, may follow the visits, but not by decades.
    if not _BIRTH.search(name) and not (start.values > np.nanmax(time.values) + 15 * YEAR).any():
        return start
    # A visit may come some months before a birth.
    late = np.isin(start.values, start.values[start.values > time.values + YEAR])
    if not late.any():
        return start
    values = start.values.copy()
    values[late] = dates.century_earlier(values[late])
    remark = Remark(
        Code.TIME_READING,
        f"The years in {name!r} have two digits. In {count(int(late.sum()), 'row')} they were "
        "taken to be in the 1900s, since nobody is born after their visit.",
        name,
    )
    return replace(start, values=values, remarks=[*start.remarks, remark])


def unix_tick(numbers: Floats) -> float | None:
    """The seconds in one of these numbers, if they look like Unix times from 2000 to 2050."""
    known = numbers[~np.isnan(numbers)]
    for tick in (1.0, 1e-3, 1e-6, 1e-9):
        if len(known) and ((known * tick > _UNIX[0]) & (known * tick < _UNIX[1])).mean() > 0.9:
            return tick
    return None


def from_unix(time: Times) -> Times:
    """As dates, if they are Unix times."""
    if time.kind != "number" or not (tick := unix_tick(time.values)):
        return time
    return replace(time, values=time.values * tick, kind="date", offsets=np.zeros(len(time.values)))


def disguised_date_warnings(name: str, numbers: Floats, has_origin: bool) -> Iterator[Remark]:
    """Warn of plain numbers that seem to be dates."""
    values = np.unique(numbers[~np.isnan(numbers)])
    if len(values) < 2:
        return
    shown = f"The times in {name!r}, from {values[0]:.13g} to {values[-1]:.13g},"
    if tick := unix_tick(numbers):
        yield Remark(
            Code.DISGUISED_DATES,
            f"{shown} look like Unix times, starting on "
            f"{dates.written(values[values * tick > _UNIX[0]][0] * tick // DAY * DAY)}. They were "
            f"used as they are. To read them as dates, pass {option('time_unit', 'days')}; and to "
            f"count from each subject's own start, {option('time_origin', 'first-visit')} too.",
            name,
            time_unit="days",
        )
    if _SERIALS[0] < values[0] and values[-1] < _SERIALS[1] and not has_origin:
        first = dates.written((values[0] // 1 - 25_569) * DAY)
        yield Remark(
            Code.DISGUISED_DATES,
            f"{shown} look like a spreadsheet's dates, starting on {first}. They were used as they "
            f"are. To count days from that date, pass {option('time_origin', int(values[0]))}.",
            name,
            time_origin=int(values[0]),
        )
    for scale, parts, what in ((1, 53, "week"), (1, 4, "quarter"), (100, 12, "month")):
        year, part = np.divmod(np.round(values * scale, 6), 10 if what == "quarter" else 100)
        fits = (year >= 1900) & (year < 2100) & np.isin(part, np.arange(1, parts + 1))
        if fits.all() and np.ptp(year) and len(values) > 3:
            yield Remark(
                Code.DISGUISED_DATES,
                f"{shown} look like a year followed by a {what}. They were used as plain numbers, "
                f"which puts a false gap at each new year. Give dates, or a count of {what}s.",
                name,
            )
            return


def _typed_dates(series: pd.Series, missing: Sequence[Any]) -> Times:
    values = dates.unix(pd.to_datetime(series, utc=True))
    for code in map(str, missing):
        if re.match(r"\d{4}-\d\d-\d\d", code):
            values[values // DAY == dates.instant("missing", code[:10], None) // DAY] = np.nan
    odd = _placeholders(values)
    cells = list(dict.fromkeys(dates.written(each // DAY * DAY) for each in np.unique(values[odd])))
    remarks = _placeholder_remarks(str(series.name), cells, odd.sum(), missing)
    offsets = None if series.dt.tz is None else np.round(dates.unix(series) - values)
    return Times(values, "date", remarks, offsets=offsets)


def _written_times(
    name: str, texts: pd.Series, rows: Ints, missing: Sequence[Any], order: str | None
) -> Times | None:
    """From a column's distinct ``texts``, indexed by their codes in ``rows``. None for numbers."""

    def by_row(values: Floats) -> Floats:
        return pd.Series(values, texts.index).reindex(rows).to_numpy(float, copy=True)

    if _most_are(name, "duration", texts, texts.map(_DURATION.fullmatch).notna(), missing):
        seconds = pd.to_timedelta(texts, errors="coerce").dt.total_seconds().to_numpy()
        if (wrong := np.isnan(seconds)).any():
            raise TivacError(f"Column {name!r} has {texts[wrong].iloc[0]!r}, which is no duration.")
        return Times(by_row(seconds), "duration")
    monthly = _are_months(texts)
    cells = texts.map(dates.month_start) if monthly else texts
    if not _most_are(name, "date", texts, cells.map(dates.looks_like_date), missing):
        return None
    doubt = dates.conversion_doubt(name, cells)
    remarks = [Remark(Code.TIME_READING, doubt, name)] if doubt else []
    seconds, short = dates.parse(name, cells, order), all(map(dates.has_short_year, cells))
    if monthly:
        remarks.append(
            Remark(
                Code.TIME_READING,
                f"Numbers in {name!r} such as {texts.iloc[0]} were read as a year and month.",
                name,
            )
        )
    if short and np.diff(np.sort(seconds)).max(initial=0) > 60 * YEAR:
        late = seconds > seconds.min() + 60 * YEAR
        seconds[late] = dates.century_earlier(seconds[late])
        remarks.append(
            Remark(
                Code.TIME_READING,
                f"The two-digit years in {name!r} were all taken to be in the 1900s.",
                name,
            )
        )
    values = by_row(seconds)
    odd = _placeholders(values)
    suspects = list(texts[np.unique(rows[odd])])
    remarks += _placeholder_remarks(name, suspects, odd.sum(), missing)
    local, ahead = zones.split(name, cells)
    offsets = None if local is cells else by_row(ahead)
    return Times(values, "date", remarks, monthly, short, offsets=offsets)


def _most_are(
    name: str, kind: str, texts: pd.Series, fit: pd.Series, missing: Sequence[Any]
) -> bool:
    wrong = list(texts[~fit.astype(bool)])
    if len(wrong) >= len(texts) / 2:
        return False
    if wrong:
        raise TivacError(
            f"Column {name!r} holds {kind}s, but also {wrong[0]!r}. If that is a {kind}, write it "
            f'as the others are. If it means "missing", {advice(wrong[:1], missing)}.'
        )
    return True


def _are_months(texts: pd.Series) -> bool:
    """Whether the cells are 202401 and the like, but for codes such as 999999 or a word."""
    others = [text for text in texts if not dates.COMPACT_MONTH.fullmatch(text)]
    return len(others) < len(texts) / 2 and not any(
        re.fullmatch(r"(19|20)\d{4}(\.\d+)?", text) for text in others
    )


def _may_be_compact(series: pd.Series) -> bool:
    """Whether numbers may be dates. Taken as numbers, 20201231 and 20210101 are 8,870 apart."""
    values = series.dropna().to_numpy(float)
    if not (np.abs(values) < 1e15).all() or (values % 1).any():
        return False
    return any(((values > 19 * 10**n) & (values < 21 * 10**n)).any() for n in (4, 6, 10, 12))


def _placeholders(values: Floats) -> Any:
    """Which dates are ones that databases use for "unknown", or are far from all the rest."""
    odd = (values < _EARLIEST) | (values >= _LATEST)
    if odd.sum() > np.isfinite(values).sum() / 2:  # a historical study
        odd[:] = False
    distinct = np.unique(values[~odd & ~np.isnan(values)])
    if len(distinct) > 5:
        for end, rest in ((distinct[-1], distinct[:-1]), (distinct[0], distinct[1:])):
            if np.abs(rest - end).min() > max(5 * np.ptp(rest), 5 * YEAR):
                odd |= values == end
    return odd


def _placeholder_remarks(
    name: str, cells: list[str], n: int, missing: Sequence[Any]
) -> list[Remark]:
    shown, rows = " and ".join(map(repr, cells[:10])), count(int(n), "row")
    found = f"Column {name!r} has {shown} in {rows}, far from its other dates."
    return [suspected(name, found, cells[:10], missing)] if cells else []
