"""What prepared rows must satisfy before a fit, and what the user should hear about them."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from tivac_pm.data import attendance, clock, sampling, selection
from tivac_pm.data.visits import OUTSIDE, Visits, describe_dropped
from tivac_pm.errors import TivacError, count, option
from tivac_pm.files.numbers import NO_NUMBER
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Bools, Floats

_ASKED_FOR = OUTSIDE, selection.REASON
FEW_SUBJECTS = 30
FEW_IN_GROUP = 15
_MOST_CATEGORIES = 30
_MOST_GROUPS_NAMED = 4
# The share of the rows that counting from each subject's start must win back, to be advised.
_WON_BACK = 0.1


def require_information(visits: Visits) -> None:
    """Refuse outcomes and covariates from which no correlation can be estimated."""
    centred = visits.roles.center_by
    after = f" after centring by {centred!r}" if centred else ""
    _require_scatter(visits, visits.y, after)
    _require_scale(f"Column {visits.roles.time!r}", visits.time)
    for name, column in visits.covariates.items():
        _require_scale(f"Covariate {name!r}", column.values)
        if np.ptp(column.values) == 0:
            only: object = column.categories[0] if column.categories else float(column.values[0])
            raise TivacError(
                f"Covariate {name!r} is constant ({only!r} in every row used), so it has no "
                f"effect to estimate. Leave it out of {option('covariates')}."
            )
        if column.categories and len(column.categories) > _MOST_CATEGORIES:
            raise TivacError(
                f"Covariate {name!r} has {len(column.categories):,} categories, and each would "
                f"need a curve of its own. The limit is {_MOST_CATEGORIES}: merge them, or leave "
                "it out."
            )
    for where, rows in groups(visits):
        if visits.cluster and np.ptp(own := visits.cluster.values[rows]) == 0:
            (only,) = sampling.labels(visits.cluster, own[:1])
            raise TivacError(
                f"Everyone for whom {where} is in one cluster of {visits.roles.cluster!r}, "
                f"{only!r}, so that group's effect cannot be told from the cluster's. Merge the "
                f"category with another, or leave it out of {option('covariates')}."
            )
        if np.ptp(visits.subject[rows]) == 0:
            raise TivacError(
                f"Too few subjects where {where}: there is only one, and a group needs several. "
                "Merge that category with another, or remove its rows."
            )
        _require_scatter(visits, visits.y[rows], f" where {where}{after}")


def row_warnings(visits: Visits) -> Iterator[Remark]:
    """Warnings about rows that can be fitted all the same."""
    yield from visits.remarks
    if not all(reason.startswith(_ASKED_FOR) for reason in visits.dropped):
        yield _dropped(visits)
    for name, column in visits.covariates.items():
        for category in column.categories or ():
            if str(category).casefold() in NO_NUMBER:
                yield Remark(
                    Code.MISSING_CODE,
                    f"Covariate {name!r} has the value {category!r}, which was taken as a "
                    f'category. If it means "missing", pass {option("missing", [category])}.',
                    name,
                    missing=[category],
                )
    yield from _staggered_start_warnings(visits)
    yield from _sparse_stretch_warnings(visits)
    if visits.roles.center_by == visits.roles.subject:
        yield Remark(
            Code.CENTRED_BY_SUBJECT,
            "Centring by the subject gives a biased within-subject correlation when subjects have "
            "few visits, or when the means change over time. Pass "
            f"{option('multilevel', True)} in place of {option('center_by')}.",
            multilevel=True,
            center_by=None,
        )
    sizes = {where: len(np.unique(visits.subject[rows])) for where, rows in groups(visits)}
    small = [f"{n} where {where}" for where, n in sizes.items() if n < FEW_IN_GROUP]
    if visits.n_subjects < FEW_SUBJECTS:
        small.insert(0, f"{visits.n_subjects} in all")
    if small:
        yield Remark(
            Code.FEW_SUBJECTS,
            f"There are few subjects ({'; '.join(small)}). With so few, the intervals may be too "
            "narrow and the p-values too small: treat them as rough.",
        )


def _dropped(visits: Visits) -> Remark:
    n = sum(visits.dropped.values())
    text = (
        f"Dropped {n:,} of {count(n + len(visits.y), 'row')} ({describe_dropped(visits.dropped)})."
    )
    if not visits.half_answered:
        return Remark(Code.DROPPED_ROWS, f"{text} The results describe the visits that are left.")
    text += (
        f" One of the two outcomes was recorded in {visits.half_answered:,} of them. "
        f"Dropping those can bias the correlation; {option('incomplete', 'keep')} uses them."
    )
    return Remark(Code.DROPPED_ROWS, text, incomplete="keep")


def _staggered_start_warnings(visits: Visits) -> Iterator[Remark]:
    """Dates spread thinly over the calendar may be ample from each subject's own start.

    Whoever gave an origin or a window has chosen the scale already.
    """
    is_calendar = visits.clock.epoch is not None or visits.clock.tick
    if not is_calendar or visits.roles.timing.origin is not None or visits.roles.window:
        return
    own = visits.time - visits.time[np.searchsorted(visits.subject, visits.subject)]
    if not own.any():
        return
    shares = []
    for time in (visits.time, own):
        schedule = attendance.schedule(time, visits.subject)
        enough = np.append(schedule.enough(schedule.subjects(time, visits.subject)), False)
        shares.append(enough[schedule.period(time)].mean())
    if shares[1] - shares[0] > _WON_BACK:
        yield Remark(
            Code.TIME_READING,
            f"Subjects started on different dates, so {1 - shares[0]:.0%} of the visits fall when "
            "too few subjects were seen. Unless your question is of the calendar, count from each "
            f"subject's own start: pass {option('time_origin', clock.FIRST_VISIT)}.",
            visits.roles.time,
            time_origin=clock.FIRST_VISIT,
        )


def _sparse_stretch_warnings(visits: Visits) -> Iterator[Remark]:
    """Warn of the waves or stretches that too few subjects bear on, in all or in a group."""
    if visits.n_subjects < FEW_IN_GROUP:  # so few have a warning of their own
        return
    schedule = attendance.schedule(visits.time, visits.subject)
    scopes = {"": np.ones(len(visits.time), dtype=bool)}
    # A clock's effect is the same at all times, so its groups need not be seen at all of them.
    own = {name: column for name, column in visits.covariates.items() if not column.dial}
    for where, rows in groups(replace(visits, covariates=own)):
        if len(np.unique(visits.subject[rows])) >= FEW_IN_GROUP:
            scopes[where] = rows
    attended, usable = {}, {}
    for where, rows in scopes.items():
        seen = visits.time[rows], visits.subject[rows]
        attended[where] = schedule.enough(schedule.subjects(*seen))
        usable[where] = schedule.enough(schedule.informative(*seen, visits.recorded[rows]))
    window = _window(schedule, np.logical_and.reduce(list(usable.values())))
    remedy: dict[str, Any] = {"window": window} if window else {}
    longest = (
        f" To fit only the longest stretch with enough subjects, pass {option('window', window)}."
    )
    advice = longest if window else ""
    if at := _places(visits, schedule, attended, _straggling_times(schedule)):
        if schedule.waves is None:
            found = (
                f"There are gaps or too few data {at}. Fewer than {attendance.ENOUGH} subjects "
                "were seen in a tenth of the time range"
            )
        else:
            found = (
                f"There are too few data {at}. A wave needs at least {attendance.ENOUGH} subjects"
            )
        yield Remark(
            Code.THIN_TIMES,
            f"{found}, so the curves there are carried over from other times: do not interpret "
            f"them.{advice}",
            **remedy,
        )
    if at := _places(visits, schedule, {w: usable[w] | ~attended[w] for w in scopes}, []):
        yield Remark(
            Code.FLOOR_TIMES,
            f"There are too few data on the correlation {at}: in nearly all subjects an outcome is "
            "at its floor or its ceiling there, or is missing. Bands, averages and tests leave "
            f"out those times.{advice}",
            **remedy,
        )


def _places(
    visits: Visits, schedule: attendance.Schedule, enough: dict[str, Bools], others: list[str]
) -> str:
    """The times that fall short, in all and then in any group that adds some; or else nothing."""

    def times(own: Bools) -> list[str]:
        if schedule.waves is not None:
            named = visits.clock.texts(schedule.waves.time)
            return [f"at {text}" for text in itertools.compress(named, ~own)]
        ends = np.round(schedule.runs(~own), schedule.decimals)
        return [f"{start:.12g} to {end:.12g}" for start, end in ends]

    in_groups = [
        f"{' and '.join(times(own))} where {where}"
        for where, own in enough.items()
        if (enough[""] & ~own).any()
    ]
    in_all = " and ".join(times(enough[""]) + others)
    places = [place for place in (in_all, *in_groups[:_MOST_GROUPS_NAMED]) if place]
    if unnamed := in_groups[_MOST_GROUPS_NAMED:]:
        places.append(f"and at some times in {count(len(unnamed), 'more group')}")
    return f"for {visits.roles.time!r} {'; '.join(places)}" if places else ""


def _straggling_times(schedule: attendance.Schedule) -> list[str]:
    """Before the first wave and after the last, if visits stray as far as another wave would be."""
    if schedule.waves is None:
        return []
    start, end = schedule.waves.start[0], schedule.waves.end[-1]
    far, found = 0.75 * np.diff(schedule.waves.time), []
    if start - schedule.first > far[0]:
        found.append(f"before {_rounded(schedule, start, math.floor):.12g}")
    if schedule.last - end > far[-1]:
        found.append(f"after {_rounded(schedule, end, math.ceil):.12g}")
    return found


def _rounded(
    schedule: attendance.Schedule, time: float, direction: Callable[[float], int]
) -> float:
    scale = 10**schedule.decimals
    rounded = direction(round(time * scale, 3)) / scale
    return int(rounded) if rounded.is_integer() else rounded


def _window(schedule: attendance.Schedule, enough: Bools) -> list[float]:
    """The longest stretch that every group supports, if a curve could be fitted to it."""
    runs = schedule.runs(enough)
    start, end = max(runs, key=lambda run: run[1] - run[0], default=(0.0, 0.0))
    if schedule.waves is not None:
        usable = int(((start <= schedule.waves.time) & (schedule.waves.time <= end)).sum()) > 1
    else:
        usable = end - start > (schedule.last - schedule.first) / 10
    if not runs or not usable:
        return []
    return [_rounded(schedule, start, math.floor), _rounded(schedule, end, math.ceil)]


def groups(visits: Visits) -> Iterator[tuple[str, Bools]]:
    """The rows of each category, and of each value of a two-valued number."""
    for name, column in visits.covariates.items():
        values = np.unique(column.values)
        if column.categories or len(values) == 2:
            named = [column.dial.written(v) if column.dial else v for v in values.tolist()]
            for value, category in zip(values, column.categories or named, strict=True):
                yield f"{name!r} is {category!r}", column.values == value


def _require_scale(what: str, values: Floats) -> None:
    if (size := np.abs(values).max()) and not 1e-100 < size < 1e100:
        raise TivacError(
            f"{what} is of the order of {size:.0e}, too extreme to compute with. Change its units."
        )


def _require_scatter(visits: Visits, y: Floats, where: str) -> None:
    names, y = visits.roles.outcomes, y[~np.isnan(y).any(axis=1)]
    if len(y) < 2:
        raise TivacError(f"Too few visits have both {names[0]!r} and {names[1]!r}{where}.")
    for name, outcome in zip(names, y.T, strict=True):
        if np.ptp(outcome) <= 1e-14 * np.abs(outcome).max():
            raise TivacError(
                f"Outcome {name!r} is constant{where}: every visit has the same value, so it has "
                "no correlation with anything."
            )
        _require_scale(f"Outcome {name!r}", outcome)
    if abs(np.asarray(np.corrcoef(y.T))[0, 1]) > 1 - 1e-10:
        raise TivacError(
            f"Outcomes {names[0]!r} and {names[1]!r} are identical{where}, or one is the other in "
            "different units: they are perfectly correlated, and there is nothing to estimate."
        )
