"""The waking day, the time of day and the weekday, as far as a study's times show them."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tivac_pm.support.types import Bools, Floats, Ints

# In days: the least that counts as a night, and the hour at which a sleepless study's days turn.
_NIGHT, _SMALL_HOURS = 4 / 24, 3 / 24
_BINS = 288
_APART = np.abs((np.subtract.outer(np.arange(_BINS), np.arange(_BINS)) / _BINS + 0.5) % 1 - 0.5)
# A day's length, for plain numbers in days, hours and minutes.
_LENGTHS = (1.0, 24.0, 1440.0)
_FEWEST_TIMES = 15
_LONGER_UNIT = re.compile(r"(?<![a-z])(age|year|yr|month|week|wk)", re.I)


@dataclass(frozen=True)
class Days:
    """A column of times, before any origin is subtracted. The arrays are (rows,).

    If a day's ``length`` in the user's units is known, ``time`` is local and in days; otherwise it
    is the column's numbers. ``day`` is equal within a subject just when no night lies between two
    visits, and is None without a time of day. ``first`` is 1 at each subject's first visit.
    """

    time: Floats
    length: float | None = None
    day: Floats | None = None
    first: Floats | None = None
    # Whether the days count from 1970, whether their fractions are clock times, and in which zone.
    dated: bool = False
    timed: bool = False
    utc: bool = False
    # The prompts' numbers, if those divide the day.
    prompts: tuple[int, ...] = ()

    @property
    def weekday(self) -> Floats:
        """Of the waking day, from 0. For dates that is Monday: 1970 began on a Thursday."""
        return ((np.floor(self.time) if self.day is None else self.day) + 3 * self.dated) % 7

    def take(self, rows: Ints | Bools) -> "Days":
        day, first = (None if each is None else each[rows] for each in (self.day, self.first))
        return replace(self, time=self.time[rows], day=day, first=first)


def of_clock(local: Floats, subject: Floats, dated: bool) -> Days:
    """From local times in days, whose fractions are times of day, unless all are the same."""
    fractions = local[~np.isnan(local)] % 1
    if not len(fractions) or np.ptp(fractions) < 1e-9:
        return Days(local, 1.0, dated=dated)
    return Days(local, 1.0, waking_day(local, subject), dated=dated, timed=True)


def of_numbers(name: str, time: Floats, subject: Floats) -> Days:
    """From plain numbers, which show days only if visits come several a day and never at night."""
    known = ~np.isnan(time + subject)
    # A trial's weeks 0, 4, 8, 12, 26 and 52 would pass for the hours of three days.
    if _LONGER_UNIT.search(name) or len(np.unique(time[known])) < _FEWEST_TIMES:
        return Days(time)
    for length in _LENGTHS:
        days = time / length
        seen = days[known]
        if np.ptp(seen) < 2 or not (seen % 1).any() or _quietest(seen)[1] > 0.05:
            continue
        day = waking_day(days, subject)
        several = pd.Series(days).groupby([subject, day]).nunique() > 1
        if several.mean() > 0.5 and several.groupby(level=0).sum().median() >= 3:
            return Days(days, length, day)
    return Days(time)


def start_of_cycle(turns: Floats) -> float:
    """Where to cut a cycle open, as a share of it: in its empty stretch, if that is not at zero."""
    places = np.unique((turns[~np.isnan(turns)] % 1).round(6) % 1)
    if len(places) < 2 or np.ptp(np.diff(places, append=places[0] + 1)) < 1e-4:
        return 0.0
    middle, share = _quietest(turns[~np.isnan(turns)])
    return middle if share < 0.5 and places[0] < middle < places[-1] else 0.0


def spacing(time: Floats, subject: Floats, day: Floats) -> float | None:
    """The usual time from one prompt to the next; None if most days have only one."""
    rows = pd.DataFrame({"time": time, "subject": subject, "day": day}).dropna().drop_duplicates()
    gaps = rows.sort_values("time").groupby(["subject", "day"])["time"].diff().dropna()
    if len(gaps) < len(rows) / 4:
        return None
    # A missed prompt doubles a gap, so the long ones are left out.
    return float(gaps[gaps < 1.5 * gaps.quantile(0.4)].median())


def waking_day(days: Floats, subject: Floats) -> Floats:
    """Whole days, which turn in the middle of the night and are dated by their own middle."""
    turn = night(days, subject)
    return np.floor(days - turn) + (turn >= 0.5)


def night(days: Floats, subject: Floats) -> Floats:
    """(rows,): the time of day, from 0 to 1, at the middle of the nightly gap.

    A subject who keeps other hours than the rest, as in another time zone, has their own.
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
    return turn


def _quietest(days: Floats) -> tuple[float, float]:
    """The middle of the stretch of the day with fewest visits, and its share of an even load."""
    counts = np.bincount((days % 1 * _BINS).astype(int) % _BINS, minlength=_BINS)
    load = (_APART < _NIGHT / 2) @ counts
    # Among equally quiet times, the one that is furthest from any visit.
    best = np.lexsort([np.exp(-50 * _APART) @ counts, load])[0]
    return (best + 0.5) / _BINS, float(load[best] / max(_NIGHT * len(days), 1))
