"""Rows that share a subject and a time: halves of one visit, copies, or prompts within a day."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from tivac_pm.data import diary
from tivac_pm.data.columns import Column
from tivac_pm.data.roles import Roles
from tivac_pm.errors import count, option
from tivac_pm.support.types import Bools

_PROMPT = re.compile(r"beep|prompt|ping|signal|occasion|session|slot|moment|notif|hour", re.I)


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
) -> tuple[dict[str, Column], Bools, list[str]]:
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
        read[name] = Column(values, read[name].categories)
    remark = (
        f"The answers of {count(int((~later).sum()), 'visit')} were on separate rows. They were "
        f"joined by {roles.subject!r} and {roles.time!r}."
    )
    return read, absorbed, [remark]


def shared_time_warnings(
    data: pd.DataFrame, read: dict[str, Column], roles: Roles, kept: Bools, copied: Bools
) -> Iterator[str]:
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
        yield (
            f"{found} The same answers recur in every column of {count(n_copies, 'row')}. If those "
            f"were entered twice, pass {option('drop_duplicates', True)}."
        )
    elif part := _part_of_day(data[originals], key[originals], [*read], roles):
        yield (
            f"{found} Column {part!r} tells them apart. If it is the time or the prompt's number "
            f"within a day, pass {option('time', [roles.time, part])}."
        )
    else:
        yield found


def _part_of_day(
    data: pd.DataFrame, key: pd.DataFrame, used: list[str], roles: Roles
) -> str | None:
    """An unused column of clock times or of prompts' numbers, which makes the times distinct."""
    if roles.timing.day_parts:
        return None
    most, ties, found = key.value_counts().max(), key.duplicated().sum(), []
    for name, series in data.items():
        cells = series.dropna()
        if name in used or not len(cells):
            continue
        if series.dtype.kind in "iuf":
            numbers = np.unique(cells.to_numpy(float))
            counting = numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
            fits = counting and len(numbers) <= (2 * most if _PROMPT.search(name) else most)
        else:
            fits = all(map(diary.is_clock_time, cells[:100]))
        if fits and key.assign(part=series.to_numpy()).duplicated().sum() <= ties / 20:
            found.append((series.dtype.kind in "iuf", name))
    return min(found)[1] if found else None
