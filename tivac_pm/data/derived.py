"""The columns that a formula derives from the times: cycles, weekdays, and the first visit."""

from dataclasses import dataclass, replace

import numpy as np

from tivac_pm.data import days
from tivac_pm.data.clock import Clock
from tivac_pm.data.columns import Column
from tivac_pm.data.dates import DAY, YEAR
from tivac_pm.data.days import Days
from tivac_pm.data.dials import Dial
from tivac_pm.errors import TivacError
from tivac_pm.support.types import Floats

FIRST_VISIT = "first_visit"
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
OF_A_COLUMN = ("time_of_day", "weekday", "weekend")


@dataclass(frozen=True)
class Derived:
    """A ``function`` of a ``column``, or of the time if that is None. A cycle has a ``period``.

    With ``in_hours``, it is a cycle in the column's time of day.
    """

    name: str
    function: str
    column: str | None = None
    period: float | str = 0.0
    in_hours: bool = False


def column(wanted: Derived, source: str, found: Days, fitted: Floats | None) -> Column:
    """From the ``source`` column's days; ``fitted`` has its times, if it is the time itself."""
    if wanted.function == FIRST_VISIT:
        assert found.first is not None
        return _on(Dial("kind of visit", 2, names=["later visit", "first visit"]), found.first)
    if wanted.function == "time_of_day" or wanted.in_hours:
        if not found.timed:
            raise TivacError(
                f"{wanted.name!r} needs clock times, and {source!r} has none. For a rhythm in "
                "plain numbers, or in a day's numbered prompts, use cycle() with the column and "
                "the length of a day."
            )
        found = replace(found, length=24.0)
        return cycle(source, found, _period(wanted.period or 24.0, found), fitted)
    if wanted.function == "cycle":
        return cycle(source, found, _period(wanted.period, found), fitted)
    if not found.dated:
        raise TivacError(
            f"{wanted.name!r} needs dates, and {source!r} has none. Name a column of dates between "
            f"its brackets, or for day numbers use cycle() with a period of 7."
        )
    if wanted.function == "weekend":
        dial = Dial("kind of day", 2, source, names=["weekday", "weekend"])
        return _on(dial, np.floor(found.weekday / 5))
    return Column(found.weekday, WEEKDAYS, Dial("weekday", 7, source))


def cycle(source: str, found: Days, period: float, fitted: Floats | None) -> Column:
    """The place in a cycle. A day, a week and a year follow the local calendar, from any origin."""
    dial, values = Dial(f"phase of {source}", period, source), found.time * (found.length or 1.0)
    length = period / found.length if found.length else np.nan
    if np.isclose(length, 1, rtol=0.01):
        label = "time of day (UTC)" if found.utc else "time of day"
        names = [f"prompt {number}" for number in found.prompts]
        dial = replace(dial, label=label, clock=found.timed, names=names)
        values = found.time * period
    elif np.isclose(length, 7, rtol=0.01):
        names = list(WEEKDAYS) if found.dated else []
        dial, values = replace(dial, label="day of the week", names=names), found.weekday
        values = values * period / 7
    elif found.dated and np.isclose(length, YEAR / DAY, rtol=0.01):
        dial, values = replace(dial, label="time of year"), found.time * DAY / YEAR * period
    elif found.dated and length > 1 and fitted is not None:
        values = fitted
    return _on(replace(dial, start=period * days.start_of_cycle(values / period)), values)


def _on(dial: Dial, values: Floats) -> Column:
    return Column(dial.placed(values), None, dial)


def _period(given: float | str, found: Days) -> float:
    if isinstance(given, str) and not found.length:
        raise TivacError(
            f"The period of cycle() cannot be {given!r} in plain numbers, whose unit is not known. "
            "Give a number in that unit."
        )
    period = Clock(tick=DAY / (found.length or 1)).length(given, "period")
    if not period > 0:
        raise TivacError(f"The period of cycle() must be above zero, not {given!r}.")
    return period
