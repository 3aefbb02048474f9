"""What a lag and ``nights`` mean for a study's visits."""

from typing import Any

import numpy as np

from tivac_pm.data.clock import Clock
from tivac_pm.data.visits import MIN_SUBJECTS, Visits
from tivac_pm.design.lag_designs import bins_at, subjects_in
from tivac_pm.design.lags import ROUNDING, Series
from tivac_pm.errors import TivacError, option
from tivac_pm.support import arguments
from tivac_pm.support.remarks import Code, Remark


def length(clock: Clock, given: Any, name: str) -> float:
    """A lag on the fitted scale."""
    return arguments.number(name, clock.length(given, name), above=0)


def series_of(visits: Visits, nights: bool | None, longest: float, exactly: bool = False) -> Series:
    """Numbered prompts are spaced evenly, so that a night passes for one more step.

    By default, then, no pair spans one in a study of lags up to a day; and in a study of longer
    lags, or of ``exactly`` a day, none does in less than a day.
    """
    if nights is not None:
        overnight = 0.0 if arguments.switch("nights", nights) else np.inf
    elif visits.clock.prompts:
        day = visits.clock.length("1 day", "nights")
        overnight = day if longest > day * (1 - ROUNDING if exactly else 1 + ROUNDING) else np.inf
    else:
        overnight = 0.0
    if overnight and visits.day is None:
        raise TivacError(
            f"Nights cannot be left out, as {visits.roles.time!r} does not show the time of day. "
            f"Name the day and then the clock time or the prompt's number in {option('time')}, or "
            f"leave out {option('nights')}."
        )
    return Series(visits.time, visits.subject, visits.day, overnight)


def checked_lag(visits: Visits, given: Any, nights: bool | None) -> tuple[float, list[Remark]]:
    """A network's lag, which enough visits must be apart; and how a bare number was read."""
    clock, lag = visits.clock, length(visits.clock, given, "lag")
    series = series_of(visits, nights, lag, exactly=True)
    if (bins := bins_at(series, lag)) is None or subjects_in(series, bins) < MIN_SUBJECTS:
        by_day = " within a day" if series.overnight > lag else ""
        raise TivacError(
            f"Too few visits{by_day} are {clock.duration(lag)} apart. The usual time from one to "
            f"the next is {clock.duration(series.gap)}: pass "
            f"{option('lag', float(f'{series.gap:.4g}'))}, which is in the time's units."
        )
    if (clock.prompts or clock.spacing) and given == 1 and lag > 1.5 * series.gap:
        text = (
            f"{option('lag', 1)} is in the time's units, and so means {clock.duration(lag)}. For "
            f"the next prompt, pass {option('lag', '1 prompt')}."
        )
        return lag, [Remark(Code.LAG_READING, text, "lag", lag="1 prompt")]
    return lag, []
