"""The columns that a model uses, read at every row of the table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tivac_pm.data import answers, clock, columns, derived, sampling, spellings, timeline
from tivac_pm.data.columns import Column
from tivac_pm.data.days import Days
from tivac_pm.data.reader import Reader
from tivac_pm.data.roles import Roles, require_distinct
from tivac_pm.errors import count, option
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats


@dataclass(frozen=True)
class Fields:
    """``columns`` has the time on its fitted scale. ``Visits`` describes the rest."""

    columns: dict[str, Column]
    clock: clock.Clock
    remarks: list[Remark]
    value_labels: dict[str, dict[float, str]]
    recorded_time: Floats | None
    days: Days
    # Each outcome's floors and ceilings, which are missing where it is; empty if neither has any.
    limits: dict[str, Column]


def read_fields(data: pd.DataFrame, roles: Roles, missing: Sequence[Any]) -> Fields:
    """Read the outcomes, the time, the subject and the covariates. ``data`` is only read."""
    require_distinct(roles)
    table = Reader(data, missing)
    outcomes = {name: answers.read(table, name, roles.scales[name]) for name in roles.outcomes}
    read = {name: Column(values) for name, (values, _) in outcomes.items()}
    limits = {
        f"{sign} {name}": Column(np.where(np.isnan(values), np.nan, each))
        for name, (values, own) in outcomes.items()
        for sign, each in zip("<>", own, strict=True)
        if any(np.isfinite(found).any() for _, found in outcomes.values())
    }
    answered = ~np.isnan([each.values for each in read.values()]).all(axis=0)
    time = timeline.read(table, roles.time, roles.timing)
    subject = columns.identifier(*table.cells(roles.subject, "subject"))
    table.remarks += spellings.id_warnings(roles.subject, subject.categories or ())
    table.remarks += _unfilled_id_warnings(roles.subject, subject, read[roles.outcomes[0]])
    values, scale, days = timeline.measure(table, time, subject, roles)
    earliest = pd.Series(values).where(answered).groupby(subject.values).transform("min")
    days = replace(days, first=np.where(np.isnan(values), np.nan, values == earliest))
    read |= {roles.time: Column(values), roles.subject: subject}

    clocks = {each.name: each for each in roles.uses.derived}
    grouping = [] if roles.center_by in (None, *read, *roles.covariates) else [roles.center_by]
    for name in map(str, (*roles.covariates, *grouping)):
        if name not in clocks:
            read[name] = _covariate(table, name, subject, roles)
        elif (source := clocks[name].column or roles.time) == roles.time:
            read[name] = derived.column(clocks[name], source, days, values)
        else:
            other = timeline.days_in(
                table, source, subject, roles.timing, roles.uses.argument(name)
            )
            read[name] = derived.column(clocks[name], source, other, None)
    read |= sampling.read(table, roles, read)
    labels = {
        name: {code: label for label, code in table.codes[name].items()}
        for name in read
        if table.codes.get(name)
    }
    recorded = time.values if time.kind == "number" else None
    return Fields(read, scale, list(dict.fromkeys(table.remarks)), labels, recorded, days, limits)


def _covariate(table: Reader, name: str, subject: Column, roles: Roles) -> Column:
    uses, groups_only = roles.uses, name not in roles.covariates
    series, codes = table.cells(name, "center_by" if groups_only else uses.argument(name))
    coded: bool | None = name in uses.categorical or groups_only
    if (
        not coded
        and name not in uses.amounts
        and (coded := columns.is_coded(series, codes)) is None
    ):
        text = (
            f"{name!r} holds whole numbers as text, and was taken as an amount, since it has so "
            f"many. If they are codes, pass {option('categorical', [name])}."
        )
        remedy = [*uses.categorical, name]
        table.remarks.append(Remark(Code.NUMBERED_CATEGORIES, text, name, categorical=remedy))
    column = (columns.categorical if coded else columns.covariate)(series, codes)
    column, merged = spellings.merge(name, column, isinstance(series.dtype, pd.CategoricalDtype))
    table.remarks += merged
    return Column(table.carried(name, column.values, subject), column.categories)


def _unfilled_id_warnings(name: str, subject: Column, outcome: Column) -> list[Remark]:
    unnamed = int((np.isnan(subject.values) & ~np.isnan(outcome.values)).sum())
    named = int((~np.isnan(subject.values)).sum())
    if not 0 < named == len(subject.categories or ()) <= unnamed:
        return []
    return [
        Remark(
            Code.UNFILLED_IDS,
            f"Each id in {name!r} is written once, and {count(unnamed, 'row')} have none. If an id "
            "stands for the rows below it too, fill it down in the file.",
            name,
        )
    ]
