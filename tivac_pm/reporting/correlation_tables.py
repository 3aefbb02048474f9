"""The tables of rho itself: at round times or at the waves, and summed up over time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd

from tivac_pm.errors import joined
from tivac_pm.reporting.document import Panel, Table
from tivac_pm.reporting.groups import Group
from tivac_pm.reporting.reading import Reading
from tivac_pm.reporting.wording import (
    aligned,
    capitalised,
    is_amount,
    value_of,
)

_NO_INTERVAL = (np.nan, np.nan, np.nan)


def at_times(reading: Reading) -> Table | None:
    """A row for each time and a column for each group. None if no time can be quoted."""
    words, times = reading.words, reading.times
    if not len(times):
        return None
    values = {group: group.rho(times) for groups in reading.groups for group in groups}
    panels = [panel for groups in reading.groups for panel in _panels(reading, groups, values)]
    rows = [
        (group, time, *astuple(found)[:3])
        for group, at_each in values.items()
        for time, found in at_each.items()
    ]
    notes = []
    if reading.has_bands:
        notes.append(f"In brackets is the {words.band_name}, which holds at all times at once.")
    if any(len(each) < len(times) for each in values.values()):
        notes.append("A dash means that the group had too few subjects at that time.")
    waves = reading.everyone.support.waves
    if waves is None:
        where = "at selected times"
    else:
        where = "at each wave" if len(times) == len(waves) else "at selected waves"
    frame = frame_by_group(reading, rows, ["time", "rho", "lower", "upper"])
    if names := {time: name for name, time in reading.spec.clock.names.items()}:
        frame["visit_" if "visit" in frame else "visit"] = frame["time"].map(names)
    return Table("correlation", f"{capitalised(words.quantity)} {where}", panels, frame, notes)


def over_time(reading: Reading) -> Table:
    """A row for each group, with its average, its change, and the test of any change."""
    words, times = reading.words, reading.times
    groups = [group for each in reading.groups for group in each]
    ends = times[[0, -1]].tolist() if len(times) > 1 else [np.nan, np.nan]
    covariates = reading.spec.coding.covariates
    only = covariates[0] if len(covariates) == 1 else None
    heading = reading.spec.label(only.name) if only else "Group"
    cells: list[list[Any]] = []
    rows = []
    for group in groups:
        change, p = group.change(times), group.p_change
        name = value_of(only, group.code) if only else reading.name(group)
        cells.append([name, group.average, change, words.p_cell(p)])
        changed = astuple(change)[:3] if change else _NO_INTERVAL
        rows.append((group, *astuple(group.average)[:3], *ends, *changed, p))
    span = words.when(*ends) if len(times) > 1 else ""
    panel = Panel(
        [heading, "Average", f"Change, {span}", f"Any change ({words.p_name})"], aligned(cells)
    )
    wanted = {1: True, 2: len(times) > 1, 3: reading.has_bands}
    columns = ["average", "average_lower", "average_upper", "start", "end"]
    columns += ["change", "change_lower", "change_upper", "p_constant"]
    return Table(
        "averages",
        f"Average {words.quantity}, and its change over time",
        [panel.columns([j for j in wanted if wanted[j]])],
        frame_by_group(reading, rows, columns),
        list(_notes_over_time(reading, groups)),
    )


def _panels(
    reading: Reading, groups: Sequence[Group], values: Mapping[Group, Mapping[float, Any]]
) -> list[Panel]:
    covariate, title = groups[0].covariate, ""
    if covariate is not None:
        label = reading.spec.label(covariate.name)
        title = f"At the quartiles of {label}" if is_amount(covariate) else f"By {label}"
        if others := reading.held(groups[0]):
            title += f", with {others}"
    named = zip(reading.spec.clock.texts(reading.times), reading.times.tolist(), strict=True)
    rows = aligned([[text, *(values[each].get(time) for each in groups)] for text, time in named])
    return Panel(
        [reading.words.time_heading, *map(reading.short_name, groups)], rows, title
    ).narrow()


def _notes_over_time(reading: Reading, groups: Sequence[Group]) -> Iterator[str]:
    words, supported = reading.words, reading.everyone.support
    if reading.has_bands:
        alone = ", for one group alone" if len(groups) > 1 else ""
        yield (
            f"In brackets is the {words.interval_name}. The test says whether there is any change"
            f"{alone}. It allows for looking at every time, which the change's interval does not."
        )
    if supported.waves is not None and len(supported.waves):
        yield "An average gives equal weight to each wave that has enough subjects."
    elif supported.gaps and supported.stretches:
        yield "Averages leave out the times with too few subjects."
    if thin := [reading.name(each) for each in groups if each.supported_share < 1]:
        yield (
            f"There were too few subjects with {joined(thin, 'or')} at some times, "
            + (
                "where the curve is carried over."
                if reading.fitted.is_former
                else "which their averages leave out."
            )
        )
    if len(reading.groups) > 1 and reading.others == "average":
        yield "Each group is all of its subjects, averaged over the other covariates."
    elif len(reading.groups) > 1:
        yield f"Other covariates are held at {words.typical(reading.spec.coding.covariates)}."


def frame_by_group(
    reading: Reading, rows: Sequence[Sequence[Any]], columns: list[str]
) -> pd.DataFrame:
    """The numbers, after a column for each covariate, which is empty where that is averaged.

    Each row starts with its group.
    """
    names: list[str] = []
    for covariate in reading.spec.coding.covariates:
        name = reading.spec.label(covariate.name)
        while name in names or name in columns:
            name += "_"
        names.append(name)
    records = [(*group.at.values(), *numbers) for group, *numbers in rows]
    frame = pd.DataFrame(records, columns=[*names, *columns])
    # Where the others are held, the group in which all are typical is in each covariate's panel.
    return frame.drop_duplicates([*names, columns[0]], ignore_index=True)
