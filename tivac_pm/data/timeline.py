"""From a table's columns of time to the fitted times, and to the days that they show."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from tivac_pm.data import clock, columns, dates, days, diary, midnight, times
from tivac_pm.data.clock import Clock, Timing
from tivac_pm.data.columns import Column
from tivac_pm.data.dates import DAY
from tivac_pm.data.days import Days
from tivac_pm.data.reader import Reader
from tivac_pm.data.roles import Roles
from tivac_pm.data.times import Times
from tivac_pm.errors import count
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats

_OFFSET = re.compile(r"(time.?zone|tz|utc|gmt).?offset.*", re.I)


def read(table: Reader, name: str, timing: Timing) -> Times:
    """Labelled codes are the times, and name the visits if every one has a label."""
    series, missing = (table.cells if timing.order else table.numbers)(name, "time")
    found = times.read_visits(series, missing, timing.date_order, timing.order)
    labels = {code: label for label, code in table.codes.get(name, {}).items()}
    seen = found.values[~np.isnan(found.values)]
    if labels and found.names is None and np.isin(seen, list(labels)).all():
        return replace(found, names=columns.categorical(pd.Series(found.values).map(labels), ()))
    dated_origin = isinstance(timing.origin, str) and dates.looks_like_date(timing.origin)
    return times.from_unix(found) if timing.unit or dated_origin else found


def measure(
    table: Reader, time: Times, subject: Column, roles: Roles
) -> tuple[Floats, Clock, Days]:
    """The times to fit, their scale, and their days."""
    timing, found = roles.timing, None
    if time.kind == "number":
        has_origin = timing.origin is not None
        table.remarks += times.disguised_date_warnings(roles.time, time.values, has_origin)
    if timing.day_parts:
        time, timing, found = _joined(table, time, subject.values, roles)
    table.remarks += time.remarks
    start = _start(table, time, subject, timing)
    values, scale = clock.measure(roles.time, time, subject.values, timing, start)
    if start and (early := int((values < 0).sum())):
        text = (
            f"The visit comes before {timing.origin!r} in {count(early, 'row')}. Check the dates."
        )
        table.remarks.append(Remark(Code.TIME_READING, text, roles.time))
    found = found or _days(table, roles.time, time, subject.values)
    if scale.seconds:
        found = replace(found, length=DAY / scale.seconds)
    if found.day is not None and not scale.prompts:
        scale = replace(scale, spacing=days.spacing(values, subject.values, found.day))
    return values, scale, found


def days_in(table: Reader, name: str, subject: Column, timing: Timing, argument: str) -> Days:
    """Of a column other than the time. Its dates count in days, and its clock times in hours."""
    series, missing = table.numbers(name, argument)
    if series.dtype.kind == "O" and any(map(diary.is_clock_time, series.dropna()[:100])):
        fraction = diary.time_of_day(series, missing)
        assert fraction is not None
        return Days(fraction, 24.0, timed=True)
    time = times.read(series, missing, timing.date_order)
    table.remarks += time.remarks
    if time.kind != "number" or times.unix_tick(time.values):
        return _days(table, name, time, subject.values)
    if diary.HOURS.search(name) and np.nanmax(time.values, initial=0) <= 24:
        return Days(time.values / 24, 24.0, timed=True)
    return Days(table.carried(name, time.values, subject))


def _joined(
    table: Reader, time: Times, subject: Floats, roles: Roles
) -> tuple[Times, Timing, Days]:
    """A day and the time within it, as one time."""
    assert roles.timing.day_parts
    series, codes = table.numbers(roles.timing.day_parts.column, "time")
    day, dated = diary.whole_days(roles.time, time), time.kind == "date"
    fraction, parts, remarks = diary.divide(series, codes, roles.timing.day_parts, subject, day)
    if parts.prompts:
        numbers = tuple(int(parts.first or 0) + k for k in range(parts.prompts))
        found = Days(day + fraction, 1.0, day, dated=dated, prompts=numbers)
    else:
        late, reason = midnight.late_rows(table.data, subject, day, fraction)
        if late.any():
            text = (
                f"In {count(int(late.sum()), 'row')}, {parts.column!r} is after midnight and "
                f"{roles.time!r} is still the day before, to judge by {reason}. They were put at "
                "the end of that day. If that is wrong, give the date and time in one column."
            )
            remarks.append(Remark(Code.TIME_READING, text, parts.column))
        fraction = fraction + late
        found = days.of_clock(day + fraction, subject, dated)
    values = time.values + fraction * (1.0 if time.kind == "number" else DAY)
    time = replace(time, values=values, remarks=[*time.remarks, *remarks])
    return time, replace(roles.timing, day_parts=parts), found


def _start(table: Reader, time: Times, subject: Column, timing: Timing) -> Times | None:
    """The column that the origin names, if it names one."""
    if not isinstance(timing.origin, str) or timing.origin not in table.data.columns:
        return None
    start = times.read(*table.numbers(timing.origin, "time_origin"), timing.date_order)
    start = times.from_unix(start) if time.kind == "date" else start
    start = replace(start, values=table.carried(timing.origin, start.values, subject))
    start = times.born_before(timing.origin, start, time)
    table.remarks += start.remarks
    return start


def _days(table: Reader, name: str, time: Times, subject: Floats) -> Days:
    time = times.from_unix(time)
    if time.kind == "number":
        return days.of_numbers(name, time.values, subject)
    if time.kind == "duration":
        return Days(time.values / DAY, 1.0, days.of_numbers("", time.values / DAY, subject).day)
    offsets = time.offsets
    utc = offsets is not None and not np.nan_to_num(offsets).any()
    if utc and (apart := _offsets_in(table.data)) is not None:
        offsets, utc = apart, False
    local = (time.values + (0 if offsets is None else offsets)) / DAY
    return replace(days.of_clock(local, subject, dated=True), utc=utc)


def _offsets_in(data: pd.DataFrame) -> Floats | None:
    """A column of seconds ahead of UTC, as m-Path's. In minutes, programs differ in the sign."""
    for name, series in data.items():
        if _OFFSET.fullmatch(str(name)) and series.dtype.kind in "iuf" and series.notna().any():
            seconds = series.ffill().bfill().to_numpy(float)
            if not (seconds % 900).any() and np.abs(seconds).max() <= 14 * 3600:
                return seconds
    return None
