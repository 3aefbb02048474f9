"""Prompts after midnight that keep the study day on which they began."""

import numpy as np
import pandas as pd

from tivac_pm.data import days
from tivac_pm.data.diary import HOURS, PROMPT
from tivac_pm.support.types import Bools, Floats

_NEARLY_ALL = 0.8


def late_rows(
    data: pd.DataFrame, subject: Floats, day: Floats, fraction: Floats
) -> tuple[Bools, str]:
    """The rows whose time of day lies on the day after their own, and what shows that.

    A time between midnight and the middle of the night has either the study's day or the
    calendar's. It has the study's if it comes last in its day. But so does the calendar's in a
    table sorted by day and prompt, which shows itself by an extra last day and by repeated prompts.
    """
    early = fraction < days.night(fraction, subject)
    rows = pd.DataFrame({"id": subject, "day": day, "early": early, "fraction": fraction})
    rows["row"] = np.arange(len(rows))
    rows = rows.dropna()
    if rows["early"].all() or not rows["early"].any():
        return np.zeros(len(day), dtype=bool), ""
    study, calendar = _ends(rows)
    steps = rows.groupby("id")["day"].diff().dropna()
    rising, falling = (steps >= 0).mean() > 0.95, (steps <= 0).mean() > 0.95
    reason = ""
    if name := _prompts_in(data, rows):
        rows["prompt"] = data[name].to_numpy(float, na_value=np.nan)[rows.index]
        study, calendar = study + _recurring(rows, -1), calendar + _recurring(rows, 0)
        reason = f"their numbers in {name!r}" if _come_last(rows, rows["prompt"]) else ""
    elif rising != falling and _come_last(rows, rows["row"] * (1 if rising else -1)):
        reason = "the order of the rows"
    elif rows["early"].mean() < 0.5 and study > 3 * calendar + 4:
        reason = "their coming on subjects' first days too"
    return (early if reason and study >= calendar else np.zeros(len(day), dtype=bool)), reason


def _ends(rows: pd.DataFrame) -> tuple[int, int]:
    """The subjects with the small hours on their first day; and with those alone on their last."""
    by_day = rows.groupby(["id", "day"])["early"]
    first, last = by_day.any().groupby(level=0).first(), by_day.all().groupby(level=0).last()
    return int(first.sum()), int(last.sum())


def _recurring(rows: pd.DataFrame, days_on: int) -> int:
    """Early rows whose prompt was also answered before midnight, so many days on."""
    keys = ["id", "day", "prompt"]
    early = rows.loc[rows["early"], keys]
    return len(early.assign(day=early["day"] + days_on).merge(rows.loc[~rows["early"], keys]))


def _come_last(rows: pd.DataFrame, order: pd.Series) -> bool:
    others = order.where(~rows["early"]).groupby([rows["id"], rows["day"]]).transform("max")
    return bool((order >= others)[rows["early"] & others.notna()].mean() > _NEARLY_ALL)


def _prompts_in(data: pd.DataFrame, rows: pd.DataFrame) -> str | None:
    """A column that is named as prompts' numbers are, and tells a day's rows apart."""
    for name, series in data.items():
        named = PROMPT.search(str(name)) and not HOURS.search(str(name))
        if named and series.dtype.kind in "iuf" and list(data.columns).count(name) == 1:
            numbers = series.to_numpy(float, na_value=np.nan)[rows.index]
            alike = rows[["id", "day"]].assign(n=numbers).duplicated()
            if alike.mean() < 0.1 and not np.nan_to_num(numbers % 1).any():
                return str(name)
    return None
