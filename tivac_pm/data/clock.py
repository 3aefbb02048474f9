"""Times given as numbers, dates or durations, on one numeric scale."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from tivac_pm.data import dates
from tivac_pm.data.columns import Column
from tivac_pm.data.dates import DAY, SECONDS
from tivac_pm.data.diary import DayParts
from tivac_pm.data.times import Times, unix_tick
from tivac_pm.errors import TivacError, nearest, option
from tivac_pm.files.numbers import is_number
from tivac_pm.support import arguments
from tivac_pm.support.types import Floats

FIRST_VISIT = "first-visit"
_LENGTH = re.compile(r"(-?\d+\.?\d*|\.\d+|an? |one )?[ _-]*([a-z]+?)s?")
_ABBREVIATIONS = {"beep": "prompt", "sec": "second", "min": "minute", "h": "hour", "hr": "hour"}
_ABBREVIATIONS |= {"d": "day", "w": "week", "wk": "week", "y": "year", "yr": "year"}


@dataclass(frozen=True)
class Clock:
    """How the fitted times relate to the time column; all None if they are its own numbers.

    ``since`` says what they are measured from. If that is one date, ``epoch`` is it in Unix time.
    ``monthly`` times count every month of the calendar as equally long. ``within_day``,
    ``first_prompt`` and ``prompts`` are the ``DayParts`` of a time made of two columns.
    ``names`` has the time of each visit that has a name, first to last. ``tick`` is the seconds
    in one unit of a Unix time that was left as a number, and ``spacing`` the usual time between
    prompts that have no numbers.
    """

    unit: str | None = None
    since: str | None = None
    epoch: float | None = None
    monthly: bool = False
    within_day: str | None = None
    first_prompt: float | None = None
    prompts: int | None = None
    # How the dates were written is no part of the scale.
    date_order: str | None = field(default=None, compare=False)
    names: dict[str, float] = field(default_factory=dict, compare=False)
    time_order: list[str] = field(default_factory=list, compare=False)
    tick: float | None = field(default=None, compare=False)
    spacing: float | None = field(default=None, compare=False)

    @property
    def seconds(self) -> float | None:
        """In one unit of the fitted time, if that is known."""
        return SECONDS[self.unit] if self.unit else DAY if self.within_day else self.tick

    def length(self, value: Any, argument: str) -> float:
        """A lag on the fitted scale, from a number, a timedelta or words such as "3 hours"."""
        if isinstance(value, datetime.timedelta | np.timedelta64):
            amount, unit = pd.Timedelta(value).total_seconds(), "seconds"
        elif not isinstance(value, str) or is_number(value):
            return arguments.number(argument, float(value) if isinstance(value, str) else value)
        else:
            amount, unit = _amount(value, argument)
        refusal = f"{option(argument)} cannot be {str(value)!r} here:"
        if unit == "prompts":
            if self.prompts and self.seconds:
                return amount * DAY / self.prompts / self.seconds
            if self.spacing:
                return amount * self.spacing
            raise TivacError(
                f"{refusal} the times do not show several prompts a day. Give a number in the "
                f"time's own units, or name the day and the prompt's number in {option('time')}."
            )
        if self.seconds is None:
            raise TivacError(
                f"{refusal} the time is a plain number, whose unit is not known. Give a number in "
                "that unit."
            )
        if self.prompts and amount * SECONDS[unit] % DAY:
            raise TivacError(
                f"{refusal} {self.within_day!r} numbers the prompts, and their clock times are not "
                "known. Give prompts or whole days, as in '1 prompt'."
            )
        return amount * SECONDS[unit] / self.seconds

    def duration(self, lag: float) -> str:
        """The inverse of ``length``, to three digits."""
        if self.seconds is None:
            return f"{lag:.3g}" if abs(lag) < 100 else f"{lag:.0f}"
        seconds = abs(lag) * self.seconds * (1 + 1e-9)
        sizes = {unit: SECONDS[unit] for unit in ("seconds", "minutes", "hours", "days")}
        if self.prompts:
            sizes = {"prompts": DAY / self.prompts, "days": DAY}
        if self.unit and self.seconds > DAY:
            sizes = (sizes if self.unit == "weeks" else {}) | {self.unit: self.seconds}
        units = [unit for unit, size in sizes.items() if size <= seconds]
        unit = units[-1] if units else next(iter(sizes)) if lag else list(sizes)[-1]
        amount = Clock().duration(lag * self.seconds / sizes[unit])
        return f"{amount} {unit.removesuffix('s') if amount.lstrip('-') == '1' else unit}"

    def label(self, column: str) -> str:
        """What to call the time in a table or on an axis."""
        if self.since:
            return f"{self.unit or column} since {self.since}"
        return f"{column} ({self.unit})" if self.unit else column

    def options(self, time: str) -> dict[str, Any]:
        """The data options that give this scale again, from a time of this name."""
        origin = FIRST_VISIT if self.since == "first visit" else self.since
        found: dict[str, Any] = {"time": time, "time_unit": self.unit, "time_origin": origin}
        found |= {"time_order": self.time_order}
        if self.within_day is None:
            return found | {"date_order": self.date_order}
        # With the rule itself, since another table may lack the day's last prompt.
        parts = DayParts(self.within_day, self.first_prompt, self.prompts)
        return found | {"date_order": self.date_order, "time": [time, parts]}

    def number(self, value: Any, argument: str = "time") -> float:
        """One time that a user asks about, on the fitted scale."""
        if isinstance(value, str) and self.names:
            if value not in self.names:
                raise TivacError(f"No visit is named {value!r}. {nearest(value, self.names)}")
            return self.names[value]
        if isinstance(value, datetime.timedelta | np.timedelta64) and self.unit:
            return pd.Timedelta(value).total_seconds() / SECONDS[self.unit]
        if isinstance(value, datetime.date | np.datetime64 | str) and self.epoch is not None:
            return float(self.elapsed(dates.instant(argument, value, self.date_order), self.epoch))
        return arguments.number(argument, None if isinstance(value, np.timedelta64) else value)

    def texts(self, times: Sequence[float] | Floats) -> list[str]:
        """Times as they are printed together: by their visits' names, or with equal decimals."""
        named = {time: name for name, time in reversed(self.names.items())}
        numbers = with_equal_decimals(times)
        return [named.get(time, text) for time, text in zip(times, numbers, strict=True)]

    def elapsed(self, values: Any, zero: Any) -> Floats:
        """From ``zero`` to ``values``, in this clock's unit."""
        if self.monthly:
            months = dates.calendar_months(values) - dates.calendar_months(zero)
            return months / (12 if self.unit == "years" else 1)
        return (values - zero) / SECONDS.get(self.unit or "", 1.0)


def _amount(words: str, argument: str) -> tuple[float, str]:
    """The number and the plural unit of "3 hours"."""
    if parts := _LENGTH.fullmatch(words.strip().casefold()):
        unit = _ABBREVIATIONS.get(parts[2], parts[2]) + "s"
        if unit in (*SECONDS, "prompts"):
            return float(parts[1]) if is_number(parts[1] or "") else 1.0, unit
    raise TivacError(
        f"{option(argument)} takes a number in the time's units, or words such as '1 prompt', "
        f"'3 hours' or '2 days', not {words!r}."
    )


def with_equal_decimals(times: Sequence[float] | Floats) -> list[str]:
    """To a hundredth of their least gap, less the decimals that none of them needs."""
    distinct = np.unique(times)
    step = np.diff(distinct).min() if len(distinct) > 1 else min(abs(distinct).sum(), 10) or 1.0
    most = max(2 - int(np.floor(np.log10(step) + 1e-9)), 0)
    rounded = distinct.round(most)
    decimals = next(d for d in range(most + 1) if d == most or (rounded.round(d) == rounded).all())
    return [f"{time:z.{decimals}f}" for time in times]


@dataclass(frozen=True)
class Timing:
    """The user's options for the time column."""

    unit: str | None = None
    origin: Any = None
    date_order: str | None = None
    day_parts: DayParts | None = None
    order: tuple[str, ...] = ()


def measure(
    name: str, time: Times, subject: Floats, timing: Timing, start: Times | None
) -> tuple[Floats, Clock]:
    """The times to fit. ``start`` is the column that ``timing.origin`` names, if it names one."""
    unit = _unit(name, time, timing, start is not None)
    zero, since, epoch = _origin(name, time, subject, timing, start)
    monthly = time.monthly and unit in ("months", "years")
    clock = Clock(unit, since, epoch, monthly, date_order=timing.date_order)
    if time.kind == "number":
        clock = replace(clock, tick=unix_tick(time.values))
    if parts := timing.day_parts:
        clock = replace(
            clock, within_day=parts.column, first_prompt=parts.first, prompts=parts.prompts
        )
    values = clock.elapsed(time.values, zero)
    if time.names is not None:
        values = values.round(10)  # so that month 3, by way of seconds, is 3
        clock = replace(clock, names=_names(time.names, values), time_order=list(timing.order))
    return values, clock


def _names(names: Column, time: Floats) -> dict[str, float]:
    """None are kept if an origin has moved some visits of one name apart."""
    seen = pd.Series(time).groupby(names.values).agg(["min", "max"]).dropna().sort_values("min")
    if (seen["min"] < seen["max"]).any():
        return {}
    return {str((names.categories or ())[int(code)]): at for code, at in seen["min"].items()}


def window(ends: tuple[Any, ...], clock: Clock, time: Floats) -> tuple[float, float]:
    """A window's ends on the fitted scale. A last date takes in the whole of its day."""
    numbers = [float(end) if isinstance(end, str) and is_number(end) else end for end in ends]
    named_or_dated = clock.names or clock.epoch is not None
    for end in numbers:
        if isinstance(end, datetime.date | np.datetime64 | str) and not named_or_dated:
            raise TivacError(
                f"{option('window')} takes numbers here, not {end!r}, because the times are not "
                "dates counted from one day."
            )
    first, last = (clock.number(end, "window") for end in numbers)
    if clock.epoch is not None and not isinstance(
        numbers[1], Real | datetime.timedelta | np.timedelta64
    ):
        moment = dates.instant("window", numbers[1], clock.date_order)
        midnight = float(clock.elapsed(moment + DAY - 1e-3, clock.epoch))
        if moment % DAY == 0 and ((time > last) & (time <= midnight)).any():
            last = midnight
    if first >= last:
        raise TivacError(
            f"{option('window')} takes a first time and a later last time, not {ends!r}."
        )
    return first, last


def _unit(name: str, time: Times, timing: Timing, from_column: bool) -> str | None:
    if time.kind == "number":
        if timing.unit or timing.date_order:
            argument = option("time_unit" if timing.unit else "date_order")
            raise TivacError(
                f"{argument} is for dates and durations, but {name!r} holds numbers. Leave it out: "
                "they are used in their own unit."
            )
        return None
    if timing.unit or time.unit:
        return timing.unit or time.unit
    if from_column and time.kind == "date":
        return "years"
    return "months" if time.monthly else "days"


def _origin(
    name: str, time: Times, subject: Floats, timing: Timing, start: Times | None
) -> tuple[Any, str | None, float | None]:
    """Time zero, for all rows or for each; what to call it; and its Unix time if it is one date."""
    origin = timing.origin
    if start is not None:
        if start.kind != time.kind:
            raise TivacError(
                f"Column {origin!r} holds {start.kind}s, but {name!r} holds {time.kind}s. To "
                "measure one from the other, write both the same way."
            )
        return start.values, str(origin), None
    if isinstance(origin, str) and origin == FIRST_VISIT:
        first_visit = pd.Series(time.values).groupby(subject).transform("min")
        return first_visit.to_numpy(), "first visit", None
    if time.kind == "date":
        first = float(np.nanmin(time.values, initial=np.inf))
        epoch = first // DAY * DAY if np.isfinite(first) else 0.0
        if origin is not None:
            epoch = dates.instant("time_origin", origin, timing.date_order)
        return epoch, dates.written(epoch), epoch
    if origin is None:
        return 0.0, None, None
    if time.kind == "number" and (isinstance(origin, Real) or is_number(origin)):
        return float(origin), f"{float(origin):.12g}", None
    raise TivacError(
        f"{option('time_origin')} must be {FIRST_VISIT!r}, a column, or a value like those of "
        f"{name!r}, not {origin!r}."
    )
