"""From a table and the user's options to visits: reshaping, then selecting the rows."""

from collections.abc import Mapping
from typing import Any, get_args

import pandas as pd

from tivac_pm.data import clock, reshaping, selection, visits
from tivac_pm.data.answers import Scale
from tivac_pm.data.columns import as_category
from tivac_pm.data.dates import SECONDS
from tivac_pm.data.diary import DayParts
from tivac_pm.data.roles import Layout, Roles, Uses
from tivac_pm.errors import TivacError, option
from tivac_pm.support import arguments
from tivac_pm.support.choices import DateOrder, Incomplete, Transform
from tivac_pm.support.options import DataOptions
from tivac_pm.support.remarks import Remark


def read_visits(
    table: pd.DataFrame,
    extra: pd.DataFrame | None,
    columns: DataOptions,
    uses: Uses,
    scales: dict[str, Scale],
) -> tuple[visits.Visits, list[Remark]]:
    """The rows, and notes on any reshaping."""
    transform = arguments.choice("transform", columns.transform, (*get_args(Transform), None))
    time, day_parts = _time(columns.time)
    roles = Roles(
        tuple(map(str, arguments.several(columns.outcomes))),
        time,
        str(columns.subject),
        uses,
        _one_column("center_by", columns.center_by),
        clock.Timing(
            arguments.choice("time_unit", columns.time_unit, [*SECONDS, None]),
            columns.time_origin,
            arguments.choice("date_order", columns.date_order, [*get_args(DateOrder), None]),
            day_parts,
            tuple(str(as_category(each)) for each in arguments.several(columns.time_order)),
        ),
        _window(columns.window),
        arguments.choice("incomplete", columns.incomplete, get_args(Incomplete)) == "keep",
        scales,
        _layout(columns),
        _one_column("cluster", columns.cluster),
        _one_column("weights", columns.weights),
    )
    codes = missing_codes(columns)
    table, totals = selection.without_totals(table, roles.subject)
    table, unselected = selection.selected(table, roles.layout.select)
    dropped = totals | unselected
    table, notes = reshaping.one_row_a_visit(table, extra, roles, codes)
    without_copies = bool(columns.drop_duplicates)
    return visits.prepare(table, roles, transform, codes, without_copies, dropped), notes


def _one_column(argument: str, given: Any) -> str | None:
    if given is None:
        return None
    if len(names := arguments.several(given)) != 1:
        raise TivacError(
            f"{option(argument)} takes the name of one column of the data, not {len(names):,} "
            "values."
        )
    return str(names[0])


def _layout(columns: DataOptions) -> Layout:
    select = {
        str(name): [selection.text(each) for each in arguments.several(values) or [None]]
        for name, values in arguments.mapping("select", columns.select).items()
    }
    given = columns.value_column, columns.wide_pattern
    return Layout(select, *(None if each is None else str(each) for each in given))


def missing_codes(columns: DataOptions) -> tuple[Any, ...]:
    """The codes that mean "no value", as a result stores them."""
    if isinstance(columns.missing, Mapping):
        raise TivacError(
            f"{option('missing')} takes a list. For a code in one column only, write "
            f"{option('missing', ['phq9=-1'])}."
        )
    return tuple(map(as_category, arguments.several(columns.missing)))


def _time(given: Any) -> tuple[str, DayParts | None]:
    names = arguments.several(given)
    if len(names) == 1:
        return str(names[0]), None
    if len(names) != 2 or isinstance(given, set | frozenset):
        raise TivacError(
            f"{option('time')} takes one column, or two: the day, and then the clock time or the "
            f"prompt's number. It was given {given!r}."
        )
    return str(names[0]), names[1] if isinstance(names[1], DayParts) else DayParts(str(names[1]))


def _window(given: Any) -> tuple[Any, ...] | None:
    if given is None:
        return None
    # As a plain list, NumPy's dates in nanoseconds would become numbers.
    dated = getattr(getattr(given, "dtype", None), "kind", "") in ("m", "M")
    ends = tuple(given) if dated else arguments.several(given)
    if len(ends) != 2:
        raise TivacError(
            f"{option('window')} takes a first time and a later last time, not {given!r}."
        )
    return ends
