"""The waking day, the time of day and the weekday, as far as a study's times show them."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from tivac_pm.data.dates import DAY
from tivac_pm.support.types import Bools, Floats, Ints

# In days: the least that counts as a night, and the hour at which a sleepless study's days turn.
_NIGHT, _SMALL_HOURS = 4 / 24, 3 / 24
_BINS = 288
# A day's length, for plain numbers in days, hours and minutes.
_LENGTHS = (1.0, 24.0, 1440.0)


@dataclass(frozen=True)
class Days:
    """Each is (rows,), or None if the times do not show it.

    ``day`` is equal within a subject just when no night lies between two visits. ``hour`` is the
    local time, which runs on past 24 until the day turns. ``weekday`` is 0 on Mondays.
    """

    day: Floats | None = None
    hour: Floats | None = None
    weekday: Floats | None = None

    def take(self, rows: Ints | Bools) -> "Days":
        parts = (getattr(self, each.name) for each in fields(self))
        return Days(*(None if part is None else part[rows] for part in parts))


def of_dates(local: Floats, subject: Floats) -> Days:
    """From local times, in seconds since 1970."""
    days = local / DAY
    if not np.nan_to_num(local % DAY).any():
        return Days(weekday=weekday(days))
    day = waking_day(days, subject)
    return Days(day, 24 * (days - day), weekday(day))


def of_numbers(time: Floats, subject: Floats) -> Days:
    """From plain numbers, which show days only if visits come several a day and never at night."""
    known = ~np.isnan(time + subject)
    for length in _LENGTHS:
        days = time / length
        if len(np.unique((days[known] % 1).round(6))) < 2 or _quietest(days[known])[1] > 0.05:
            continue
        day = waking_day(days, subject)
        visits = pd.Series(day).groupby([subject, day]).size()
        if visits.mean() >= 1.5 and visits.groupby(level=0).size().median() >= 3:
            return Days(day)
    return Days()


def spacing(time: Floats, subject: Floats, day: Floats) -> float | None:
    """The usual time from one prompt to the next; None if most days have only one."""
    rows = pd.DataFrame({"time": time, "subject": subject, "day": day}).dropna().drop_duplicates()
    gaps = rows.sort_values("time").groupby(["subject", "day"])["time"].diff().dropna()
    if len(gaps) < len(rows) / 4:
        return None
    # A missed prompt doubles a gap, so the long ones are left out.
    return float(gaps[gaps < 1.5 * gaps.quantile(0.4)].median())


def weekday(days: Floats) -> Floats:
    """From whole days since 1970, which began on a Thursday."""
    return (days + 3) % 7


def waking_day(days: Floats, subject: Floats) -> Floats:
    """Whole days, which turn in the middle of the night and are dated by their own middle.

    A subject who keeps other hours than the rest, as in another time zone, has their own night.
    """
    known = ~np.isnan(days + subject)
    quietest, share = _quietest(days[known])
    turn = np.full(len(days), quietest if share < 0.5 else _SMALL_HOURS)
    for rows in pd.Series(days).groupby(np.where(known, subject, np.nan)).indices.values():
        if len(rows) < 10:
            continue
        after = np.sort((days[rows] - turn[rows]) % 1)
        widest = int(np.diff(after).argmax())
        gap = after[widest + 1] - after[widest]
        if gap > max(1.5 * _NIGHT, 2 * (1 - after[-1] + after[0])):
            turn[rows] = (turn[rows] + after[widest] + gap / 2) % 1
    return np.floor(days - turn) + (turn >= 0.5)


def _quietest(days: Floats) -> tuple[float, float]:
    """The middle of the stretch of the day with fewest visits, and its share of an even load."""
    counts = np.bincount((days % 1 * _BINS).astype(int) % _BINS, minlength=_BINS)
    offset = np.minimum(np.arange(_BINS), _BINS - np.arange(_BINS)) / _BINS
    near = np.array([np.roll(offset, k) for k in range(_BINS)])
    load = (near < _NIGHT / 2) @ counts
    # Among equally quiet times, the one that is furthest from any visit.
    best = np.lexsort([np.exp(-50 * near) @ counts, load])[0]
    return (best + 0.5) / _BINS, float(load[best] / max(_NIGHT * len(days), 1))
