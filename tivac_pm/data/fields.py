"""The columns that a model uses, read at every row of the table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tivac_pm.data import clock, columns, derived, spellings, timeline
from tivac_pm.data.columns import Column
from tivac_pm.data.days import Days
from tivac_pm.data.reader import Reader
from tivac_pm.data.roles import Roles, require_distinct
from tivac_pm.errors import TivacError, count, listing, option
from tivac_pm.files.numbers import is_number
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats

# Unlike "none", these cannot be a level of a scale.
NO_ANSWER = ("NA", "N/A", "NaN", "nan", "NULL", "#N/A", ".")


@dataclass(frozen=True)
class Fields:
    """``columns`` has the time on its fitted scale. ``Visits`` describes the rest."""

    columns: dict[str, Column]
    clock: clock.Clock
    remarks: list[Remark]
    value_labels: dict[str, dict[float, str]]
    recorded_time: Floats | None
    days: Days


def read_fields(data: pd.DataFrame, roles: Roles, missing: Sequence[Any]) -> Fields:
    """Read the outcomes, the time, the subject and the covariates. ``data`` is only read."""
    require_distinct(roles)
    table = Reader(data, missing)
    read = {name: outcome(table, name, name in roles.ordered) for name in roles.outcomes}
    answered = ~np.isnan([each.values for each in read.values()]).all(axis=0)
    time = timeline.read(table, roles.time, roles.timing)
    subject = columns.identifier(*table.cells(roles.subject, "subject"))
    table.remarks += spellings.id_warnings(roles.subject, subject.categories or ())
    table.remarks += _unfilled_id_warnings(roles.subject, subject, read[roles.outcomes[0]])
    values, scale, days = timeline.measure(table, time, subject, roles)
    earliest = pd.Series(values).where(answered).groupby(subject.values).transform("min")
    days = replace(days, first=np.where(np.isnan(values), np.nan, values == earliest))
    read |= {roles.time: Column(values), roles.subject: subject}

    clocks = {each.name: each for each in roles.derived}
    grouping = [] if roles.center_by in (None, *read, *roles.covariates) else [roles.center_by]
    for name in map(str, (*roles.covariates, *grouping)):
        if name not in clocks:
            read[name] = _covariate(table, name, subject, roles)
        elif (source := clocks[name].column or roles.time) == roles.time:
            read[name] = derived.column(clocks[name], source, days, values)
        else:
            other = timeline.days_in(table, source, subject, roles.timing)
            read[name] = derived.column(clocks[name], source, other, None)
    labels = {
        name: {code: label for label, code in table.codes[name].items()}
        for name in read
        if table.codes.get(name)
    }
    recorded = time.values if time.kind == "number" else None
    return Fields(read, scale, list(dict.fromkeys(table.remarks)), labels, recorded, days)


def _covariate(table: Reader, name: str, subject: Column, roles: Roles) -> Column:
    groups_only = name not in roles.covariates
    series, codes = table.cells(name, "center_by" if groups_only else "covariates")
    coded = name in roles.categorical or groups_only
    column = (columns.categorical if coded else columns.covariate)(series, codes)
    column, merged = spellings.merge(name, column, isinstance(series.dtype, pd.CategoricalDtype))
    table.remarks += merged
    return Column(table.carried(name, column.values, subject), column.categories)


def outcome(table: Reader, name: str, ordered: bool) -> Column:
    """Numbers; or, if only their order is wanted, the positions of ordered words."""
    series, missing = table.numbers(name, "outcomes")
    if pd.api.types.is_numeric_dtype(series):
        return columns.numeric(series, missing)
    declared = isinstance(series.dtype, pd.CategoricalDtype) and series.cat.ordered
    found = columns.categorical(series, [*missing, *NO_ANSWER])
    categories = found.categories or ()
    words = [category for category in categories if not is_number(category)]
    if len(words) <= max(1, len(categories) / 2):
        return columns.numeric(series, missing)
    yes_or_no = {str(word).casefold() for word in words} in ({"no", "yes"}, {"false", "true"})
    if not (declared or yes_or_no):
        raise TivacError(
            f"Outcome {name!r} holds words ({listing(words, 5)}), and nothing says in which "
            "order they come. Recode them as numbers, or in Python make the column an ordered "
            f"pandas.Categorical. Then pass {option('family', 'ordinal')}."
        )
    if not ordered:
        raise TivacError(
            f"Outcome {name!r} holds words ({listing(words, 5)}), which have an order but no "
            f"size. Give it the family 'ordinal', as in {option('family', 'auto')}."
        )
    table.codes[name] = {str(category): float(k) for k, category in enumerate(categories)}
    return Column(found.values)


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
