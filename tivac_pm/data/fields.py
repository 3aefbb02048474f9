"""The columns that a model uses, read at every row of the table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tivac_pm.data import clock, columns, days, diary, spellings, times
from tivac_pm.data.columns import Column
from tivac_pm.data.dates import DAY
from tivac_pm.data.missing import for_column
from tivac_pm.data.roles import Roles, require_distinct
from tivac_pm.errors import TivacError, UnknownColumn, count, listing, nearest, option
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
    days: days.Days


def read_fields(data: pd.DataFrame, roles: Roles, missing: Sequence[Any]) -> Fields:
    """Read the outcomes, the time, the subject and the covariates. ``data`` is only read."""
    require_distinct(roles)
    table = _Table(data, missing)
    read = {name: table.outcome(name, name in roles.ordered) for name in roles.outcomes}
    time = table.times(roles.time, roles.timing)
    subject = columns.identifier(*table.cells(roles.subject, "subject"))
    table.remarks += spellings.id_warnings(roles.subject, subject.categories or ())
    table.remarks += _unfilled_id_warnings(roles.subject, subject, read[roles.outcomes[0]])
    values, scale, calendar = _measure(table, time, subject, roles)
    read |= {roles.time: Column(values), roles.subject: subject}

    grouping = [] if roles.center_by in (None, *read, *roles.covariates) else [roles.center_by]
    for name in map(str, (*roles.covariates, *grouping)):
        series, codes = table.cells(name, "center_by" if name in grouping else "covariates")
        coded = name in roles.categorical or name in grouping
        column = (columns.categorical if coded else columns.covariate)(series, codes)
        declared = isinstance(series.dtype, pd.CategoricalDtype)
        column, merged = spellings.merge(name, column, declared)
        table.remarks += merged
        read[name] = Column(table.carried(name, column.values, subject), column.categories)
    labels = {
        name: {code: label for label, code in table.codes[name].items()}
        for name in read
        if table.codes.get(name)
    }
    recorded = time.values if time.kind == "number" else None
    return Fields(read, scale, list(dict.fromkeys(table.remarks)), labels, recorded, calendar)


class _Table:
    """A table's columns by name, each with its missing codes, and the remarks on reading them."""

    def __init__(self, data: pd.DataFrame, missing: Sequence[Any]) -> None:
        self.data, self.missing = data, missing
        self.codes = dict(data.attrs.get("codes", {}))
        self.remarks: list[Remark] = []

    def cells(self, name: str, argument: str) -> tuple[pd.Series, list[Any]]:
        if name not in self.data.columns:
            raise UnknownColumn(
                f"The data have no column {name!r} (named in {option(argument)}). "
                + nearest(name, self.data.columns)
            )
        columns.require_one(self.data, name)
        series, labels = self.data[name], self.codes.get(name, {})
        series.attrs = {}  # pandas would copy them at every step
        if remark := self.data.attrs.get("remarks", {}).get(name):
            self.remarks.append(Remark(Code.TAKEN_AS_MISSING, remark, name))
        return series, for_column(name, self.missing, labels)

    def numbers(self, name: str, argument: str) -> tuple[pd.Series, list[Any]]:
        """As ``cells``, but a labelled scale gives its codes."""
        series, missing = self.cells(name, argument)
        return columns.as_codes(series, self.codes.get(name, {})), missing

    def times(self, name: str, timing: clock.Timing) -> times.Times:
        """Labelled codes are the times, and name the visits if every one has a label."""
        series, missing = (self.cells if timing.order else self.numbers)(name, "time")
        found = times.read_visits(series, missing, timing.date_order, timing.order)
        labels = {code: label for label, code in self.codes.get(name, {}).items()}
        seen = found.values[~np.isnan(found.values)]
        if labels and found.names is None and np.isin(seen, list(labels)).all():
            names = columns.categorical(pd.Series(found.values).map(labels), ())
            return replace(found, names=names)
        return found

    def outcome(self, name: str, ordered: bool) -> Column:
        """Numbers; or, if only their order is wanted, the positions of ordered words."""
        series, missing = self.numbers(name, "outcomes")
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
        self.codes[name] = {str(category): float(k) for k, category in enumerate(categories)}
        return Column(found.values)

    def carried(self, name: str, values: Floats, subject: Column) -> Floats:
        """An intake form's value, on all of its subject's rows."""
        by_subject = pd.Series(values).groupby(subject.values)
        filled = np.where(np.isnan(values), by_subject.transform("first"), values)
        n = int(np.isnan(values).sum() - np.isnan(filled).sum())
        if not n or (by_subject.nunique() > 1).any():
            return values
        self.remarks.append(
            Remark(
                Code.CARRIED_VALUES,
                f"{name!r} never changes within a subject, so its value was carried to "
                f"{count(n, 'row')} where it was missing.",
                name,
            )
        )
        return filled


def _measure(
    table: _Table, time: times.Times, subject: Column, roles: Roles
) -> tuple[Floats, clock.Clock, days.Days]:
    timing, start = roles.timing, None
    if time.kind == "number":
        has_origin = timing.origin is not None
        table.remarks += times.disguised_date_warnings(roles.time, time.values, has_origin)
    calendar = _days(time, subject.values)
    if parts := timing.day_parts:
        whole = time.values / (1.0 if time.kind == "number" else DAY)
        calendar = replace(calendar, day=whole)
        series, codes = table.numbers(parts.column, "time")
        time, parts = diary.combine(roles.time, time, series, parts, codes)
        timing = replace(timing, day_parts=parts)
    table.remarks += time.remarks
    if isinstance(timing.origin, str) and timing.origin in table.data.columns:
        start = times.read(*table.numbers(timing.origin, "time_origin"), timing.date_order)
        start = replace(start, values=table.carried(timing.origin, start.values, subject))
        start = times.born_before(timing.origin, start, time)
        table.remarks += start.remarks
    values, scale = clock.measure(roles.time, time, subject.values, timing, start)
    if start and (early := int((values < 0).sum())):
        table.remarks.append(
            Remark(
                Code.TIME_READING,
                f"The visit comes before {timing.origin!r} in {count(early, 'row')}. Check the "
                "dates.",
                roles.time,
            )
        )
    if calendar.day is not None and not scale.prompts:
        scale = replace(scale, spacing=days.spacing(values, subject.values, calendar.day))
    return values, scale, calendar


def _days(time: times.Times, subject: Floats) -> days.Days:
    if time.kind == "date":
        return days.Days() if time.monthly else days.of_dates(time.values + time.offsets, subject)
    if time.kind == "duration":
        return days.of_numbers(time.values / DAY, subject)
    if tick := times.unix_tick(time.values):
        return days.of_dates(time.values * tick, subject)
    return days.of_numbers(time.values, subject)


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
