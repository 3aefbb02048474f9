"""From a row for each measure, as in CDISC files, to a row for each visit."""

import re
from collections.abc import Sequence

import pandas as pd

from tivac_pm.data import columns, limits, selection
from tivac_pm.data.roles import Roles
from tivac_pm.errors import TivacError, UnknownColumn, count, listing, nearest, option
from tivac_pm.files.numbers import beyond_limit
from tivac_pm.support.remarks import Code, Remark

# The usual names of the results, best first; and of the same results as text.
_VALUES = ("aval", r"\w\wstresn", "valuenum", "values?|val", "results?", "score", "answer|response")
_TEXTS = ("avalc", r"\w\wstresc", r"\w\worres", "value")
_TITLES = ("param", r"\w\wtest")


def spread(
    data: pd.DataFrame, roles: Roles, others: Sequence[str]
) -> tuple[pd.DataFrame, list[Remark]]:
    """A row for each visit, if the outcomes are values of one column; and a remark."""
    keys = [roles.subject, roles.time]
    keys += [roles.timing.day_parts.column] if roles.timing.day_parts else []
    if any(name in data for name in roles.outcomes) or not (by := _naming(data, roles.outcomes)):
        return data, []
    for name, argument in zip(keys, ("subject", "time", "time"), strict=False):
        columns.require(data, name, argument)
    wanted = {columns.folded(n): n for n in [*roles.outcomes, *others] if n not in data}
    cells = selection.texts(data[by])
    measure = cells.map({cell: wanted.get(columns.folded(cell)) for cell in cells.unique()})
    spread_out = [name for name in wanted.values() if (measure == name).any()]
    fixed = [name for name in dict.fromkeys(others) if name in data and name not in keys]
    rows, measure = (each[measure.isin(spread_out).to_numpy()] for each in (data, measure))
    rows, measure = rows.reset_index(drop=True), measure.reset_index(drop=True)
    source = roles.layout.value_column or _value_column(rows, [by, *keys, *fixed], by)
    columns.require(data, source, "value_column")
    value = _values(rows, source, measure, roles)

    # A row without a subject or a time is a visit of its own, so that it is counted when dropped.
    visit = rows.groupby(keys, observed=True, sort=False).ngroup().fillna(-1).astype(int)
    visit = visit.where(visit >= 0, -1 - rows.index)
    _require_one_value(rows, visit, measure, value, [by, source, *keys], roles)
    of_outcome = measure.isin(roles.outcomes)
    visits = visit[of_outcome].drop_duplicates()
    long = rows.loc[visits.index, keys].set_axis(visits.to_numpy())
    attrs = {key: dict(data.attrs.get(key, {})) for key in ("codes", "labels", "remarks")}
    title = _first_named(rows, _TITLES)
    for name in spread_out:
        own = measure == name
        long[name] = value[own].groupby(visit[own]).first().infer_objects()
        attrs["codes"][name] = attrs["codes"].get(source, {})
        if title and rows.loc[own, title].nunique() == 1:
            attrs["labels"][name] = str(rows.loc[own, title].dropna().iloc[0])
        for limit in roles.limit_columns(name) if name in roles.outcomes else ():
            if limit in rows:
                long[limits.own_column(limit, name)] = rows[limit][own].groupby(visit[own]).first()
    for name in fixed:
        columns.require_one(rows, name)
        by_visit = rows.loc[of_outcome, name].groupby(visit[of_outcome])
        is_limit = any(name in roles.limit_columns(each) for each in roles.outcomes)
        if not is_limit and (by_visit.nunique() > 1).any():
            raise TivacError(
                f"Column {name!r} differs between the measures of one visit, so it cannot describe "
                "the visit. Add a column that has one value for each visit, and name that."
            )
        long[name] = by_visit.first()
    long = long.reset_index(drop=True)
    long.attrs = attrs
    text = (
        f"The table has a row for each measure, named in {by!r}. The {count(len(rows), 'row')} of "
        f"{listing(spread_out)} were read as {count(len(long), 'visit')}, by {listing(keys)}, with "
        f"their values from {source!r}."
    )
    return long, [Remark(Code.ROW_A_MEASURE, text + _derived_rows(rows[of_outcome], roles))]


def _derived_rows(rows: pd.DataFrame, roles: Roles) -> str:
    """ADaM marks in DTYPE the values that were not observed, such as those carried forward."""
    name = _first_named(rows, ["dtype"])
    if (
        name is None
        or name in roles.layout.select
        or ((kinds := selection.texts(rows[name])) == "").all()
    ):
        return ""
    return (
        f" By {name!r}, {count(int((kinds != '').sum()), 'value')} were derived "
        f"({listing(kinds[kinds != ''].unique())}). Imputed values distort a correlation: to leave "
        f"them out, pass {option('select', roles.layout.select | {name: ['']})}."
    )


def _naming(data: pd.DataFrame, outcomes: Sequence[str]) -> str | None:
    """The column that has the outcomes' names. It is an error if it has only some."""
    for name, series in data.items():
        numbers = series.dtype.kind in "iuf" and all(each.isdigit() for each in outcomes)
        if not numbers and series.dtype.kind != "O":
            continue
        cells = list(selection.texts(series).unique())
        absent = [each for each in outcomes if each not in cells]
        if not absent:
            return str(name)
        if len(absent) < len(outcomes) and not numbers:
            raise UnknownColumn(
                f"Column {name!r} names the measures, and has no {absent[0]!r}. "
                + nearest(absent[0], cells)
            )
    return None


def _first_named(rows: pd.DataFrame, patterns: Sequence[str]) -> str | None:
    found = (str(n) for each in patterns for n in rows if re.fullmatch(each, str(n), re.I))
    return next(found, None)


def _value_column(rows: pd.DataFrame, used: Sequence[str], by: str) -> str:
    rest = rows.drop(columns=list(used))
    if name := _first_named(rest, (*_VALUES, *_TEXTS)):
        return name
    numbers = [str(name) for name, series in rest.items() if series.dtype.kind in "iuf"]
    if len(left := numbers or [str(name) for name in rest]) == 1:
        return left[0]
    raise TivacError(
        f"The table has a row for each measure, named in {by!r}, but which column has their values "
        f"is not clear. Name it in {option('value_column')}. Available: {listing(left)}."
    )


def _values(rows: pd.DataFrame, source: str, measure: pd.Series, roles: Roles) -> pd.Series:
    """With what CDISC keeps in a second column: words, and results such as <0.5."""
    value = rows[source]
    texts = _first_named(rows.drop(columns=source), _TEXTS)
    if texts is None or not _first_named(rows[[source]], _VALUES):
        return value
    beyond = rows[texts].astype(object).map(lambda cell: beyond_limit(cell) is not None)
    takes_limits = measure.isin([name for name, each in roles.scales.items() if each.limits])
    only_words = value.isna().groupby(measure).transform("all")
    return value.astype(object).mask(
        (beyond & (value.isna() | takes_limits)) | only_words, rows[texts]
    )


def _require_one_value(
    rows: pd.DataFrame,
    visit: pd.Series,
    measure: pd.Series,
    value: pd.Series,
    used: Sequence[str],
    roles: Roles,
) -> None:
    cell = visit.groupby([visit, measure]).ngroup()
    if not (clash := value.groupby(cell).transform("nunique") > 1).any():
        return
    first = int(clash.argmax())
    subject, time = (columns.as_category(rows[key][first]) for key in (roles.subject, roles.time))
    found = listing(map(columns.as_category, value[cell == cell[first]].dropna().unique()), 3)
    seen = value.notna()
    chosen = selection.that_separates(rows[seen].drop(columns=list(used)), cell[seen])
    example = option("select", {**roles.layout.select, **(chosen or {"ANL01FL": "Y"})})
    raise TivacError(
        f"{measure[first]!r} has several values ({found}) for subject {subject!r} where "
        f"{roles.time!r} is {time!r}, and in all {count(cell[clash].nunique(), 'result')} are "
        f"repeated. Select one row for each by its other columns{':' if chosen else ', as in'} "
        f"{example}{' would do' if chosen else ''}. Or name a time that tells them apart."
    )
