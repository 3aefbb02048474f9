"""The columns that a formula derives from the times: cycles, weekdays, and the first visit."""

from dataclasses import dataclass, replace

import numpy as np

from tivac_pm.data.clock import Clock
from tivac_pm.data.columns import Column
from tivac_pm.data.dates import DAY, YEAR
from tivac_pm.data.days import Days, start_of_cycle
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
        return _cycle(source, found, _period(wanted.period or 24.0, found), fitted)
    if wanted.function == "cycle":
        return _cycle(source, found, _period(wanted.period, found), fitted)
    if not found.dated:
        raise TivacError(
            f"{wanted.name!r} needs dates, and {source!r} has none. Name a column of dates between "
            f"its brackets, or for day numbers use cycle() with a period of 7."
        )
    if wanted.function == "weekend":
        dial = Dial("kind of day", 2, source, names=["weekday", "weekend"])
        return _on(dial, np.floor(found.weekday / 5))
    return Column(found.weekday, WEEKDAYS, Dial("weekday", 7, source))


def turns(found: Days, period: float, fitted: Floats | None) -> Floats:
    """The times, in periods. A day, a week or a year follows the calendar, from any origin."""
    match _calendars(found, period):
        case "day":
            return found.time
        case "week":
            return found.weekday / 7
        case "year":
            return found.time * DAY / YEAR
    length = found.length or 1.0
    from_origin = found.dated and period > length
    return (fitted if from_origin and fitted is not None else found.time * length) / period


def _calendars(found: Days, period: float) -> str:
    """Which of the calendar's cycles this is, if any. A year may be 365 days, or 52 weeks."""
    lengths = {"day": 1, "week": 7, "year": YEAR / DAY if found.dated else np.nan}
    days = period / (found.length or np.nan)
    return next((name for name, each in lengths.items() if abs(days / each - 1) < 0.01), "")


def _cycle(source: str, found: Days, period: float, fitted: Floats | None) -> Column:
    values = turns(found, period, fitted)
    dial = Dial(f"phase of {source}", period, source, period * start_of_cycle(values))
    match _calendars(found, period):
        case "day":
            label = "time of day (UTC)" if found.utc else "time of day"
            names = [f"prompt {number}" for number in found.prompts]
            dial = replace(dial, label=label, clock=found.timed, names=names)
        case "week":
            dial = replace(
                dial, label="day of the week", names=list(WEEKDAYS) if found.dated else []
            )
        case "year":
            dial = replace(dial, label="time of year")
    return _on(dial, period * values)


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
