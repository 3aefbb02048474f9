"""Rows that share a subject and a time: halves of one visit, copies, or prompts within a day."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from tivac_pm.data import dates, diary
from tivac_pm.data.columns import Column
from tivac_pm.data.roles import Roles
from tivac_pm.errors import count, option
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Bools

_DAY = re.compile(r"day|date|tag|jour|dag", re.I)


def copies(data: pd.DataFrame, read: dict[str, Column]) -> Bools:
    """The rows that equal an earlier one in every column of the table."""
    used = pd.DataFrame({name: column.values for name, column in read.items()})
    alike, found = used.duplicated(keep=False).to_numpy(), np.zeros(len(data), dtype=bool)
    if alike.any():
        # Columns that are used count by their meaning, so that the ids 7 and 7.0 are equal.
        others = data.loc[alike, ~data.columns.isin(list(read))].astype(object).map(str)
        cells = np.column_stack([used[alike].to_numpy().astype(str), others.to_numpy()])
        found[alike] = pd.DataFrame(cells).duplicated().to_numpy()
    return found


def join_halves(
    read: dict[str, Column], roles: Roles, ignored: Bools
) -> tuple[dict[str, Column], Bools, list[Remark]]:
    """Join the rows of a visit whose forms each have a row, as REDCap's repeating forms do.

    Returns the columns, the rows that were absorbed into another, and a remark.
    """
    keys, absorbed = [roles.subject, roles.time], np.zeros(len(ignored), dtype=bool)
    table = pd.DataFrame({name: column.values for name, column in read.items()})
    table = table[~ignored].dropna(subset=keys)
    table = table[table.duplicated(keys, keep=False)]
    if table.notna().all(axis=None):
        return read, absorbed, []
    visits = table.groupby(keys)
    answers = visits[list(roles.outcomes)].transform("count")
    # Where outcomes usually repeat, the rows are separate prompts that some people half answered.
    if (answers > 1).any(axis=1).mean() >= 0.5:
        return read, absorbed, []
    agree = (visits.transform("nunique") <= 1).all(axis=1)
    whole_row = table.notna().all(axis=1).groupby([table[key] for key in keys]).transform("any")
    halves = table[(answers == 1).all(axis=1) & agree & ~whole_row]
    if halves.empty:
        return read, absorbed, []
    joined, later = halves.groupby(keys).transform("first"), halves.duplicated(keys)
    absorbed[halves.index[later]] = True
    read = dict(read)
    for name in joined:
        values = read[name].values.copy()
        values[joined.index] = joined[name]
        read[name] = replace(read[name], values=values)
    remark = Remark(
        Code.JOINED_ROWS,
        f"The answers of {count(int((~later).sum()), 'visit')} were on separate rows. They were "
        f"joined by {roles.subject!r} and {roles.time!r}.",
    )
    return read, absorbed, [remark]


def shared_time_warnings(
    data: pd.DataFrame, read: dict[str, Column], roles: Roles, kept: Bools, copied: Bools
) -> Iterator[Remark]:
    """Warn of visits at the same time, and say what they seem to be."""
    key = pd.DataFrame({"subject": read[roles.subject].values, "time": read[roles.time].values})
    shared = int(key[kept].duplicated(keep=False).sum())
    if not shared:
        return
    found = f"{count(shared, 'visit')} share a subject and a time with another. All were kept."
    originals, n_copies = kept & ~copied, int((kept & copied).sum())
    distinct = int(key[originals].duplicated().sum())
    # Among many real visits at one time, some will have the same answers by chance.
    if n_copies > distinct:
        yield Remark(
            Code.COPIED_ROWS,
            f"{found} The same answers recur in every column of {count(n_copies, 'row')}. If those "
            f"were entered twice, pass {option('drop_duplicates', True)}.",
            drop_duplicates=True,
        )
    elif both := _day_and_part(data[originals], key[originals], [*read], roles):
        other = both[both[0] == roles.time]
        role = "the day" if other == both[0] else "the time or the prompt's number within a day"
        advice = f"Column {other!r} tells them apart. If it is {role}, pass {option('time', both)}."
        yield Remark(Code.SHARED_TIMES, f"{found} {advice}", time=both)
    else:
        yield Remark(Code.SHARED_TIMES, f"{found} That is right if each is a separate measurement.")


def _day_and_part(
    data: pd.DataFrame, key: pd.DataFrame, used: list[str], roles: Roles
) -> list[str] | None:
    """The time and an unused column that makes the times distinct, with the day first."""
    if roles.timing.day_parts:
        return None
    time = data[roles.time]
    most, ties, found = key.value_counts().max(), key.duplicated().sum(), []
    for name, series in data.items():
        if name in used or series.isna().all():
            continue
        if _is_the_day(series, time) and _both_recur(key, series):
            both = [name, roles.time]
        elif (_divides_days(series, most) or _counts_on(series, key)) and _holds_days(time):
            both = [roles.time, name]
        else:
            continue
        if key.assign(part=series.to_numpy()).duplicated().sum() <= ties / 20:
            found.append((series.dtype.kind in "iuf", both))
    return min(found)[1] if found else None


def _both_recur(key: pd.DataFrame, day: pd.Series) -> bool:
    """A day holds several prompts, and a prompt's number recurs from day to day."""
    tables = key, key.assign(time=day.to_numpy())
    return all(each.duplicated().sum() > len(key) / 4 for each in tables)


def _is_the_day(series: pd.Series, time: pd.Series) -> bool:
    """Whether it is the day that ``time`` divides: by their cells, their names, or their order."""
    if not _holds_days(series) or not _divides_days(time, diary.MOST_PROMPTS):
        return False
    if time.dtype.kind not in "iuf" or series.dtype.kind not in "iuf":
        return series.dtype.kind not in "iuf" or bool(_DAY.search(series.name))
    said = [bool(_DAY.search(n)) - bool(diary.PROMPT.search(n)) for n in (series.name, time.name)]
    if said[0] != said[1]:
        return said[0] > said[1]
    return bool((series.diff() != 0).sum() < (time.diff() != 0).sum())


def _counts_on(series: pd.Series, key: pd.DataFrame) -> bool:
    """Whether it numbers a subject's prompts through the whole study."""
    if series.dtype.kind not in "iuf" or not diary.PROMPT.search(str(series.name)):
        return False
    return diary.runs_on(series.to_numpy(float, na_value=np.nan), *key.to_numpy().T)


def _holds_days(series: pd.Series) -> bool:
    cells = series.dropna()
    if series.dtype.kind in "iuf":
        return not (cells % 1).any()
    return series.dtype.kind in "mM" or all(dates.looks_like_date(str(c)) for c in cells[:100])


def _divides_days(series: pd.Series, most: float) -> bool:
    """Whether it holds clock times, or the numbers of about so many prompts."""
    if series.dtype.kind not in "iuf":
        return all(map(diary.is_clock_time, series.dropna()[:100]))
    numbers = np.unique(series.dropna().to_numpy(float))
    counting = numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
    return bool(
        counting and len(numbers) <= (2 * most if diary.PROMPT.search(series.name) else most)
    )
