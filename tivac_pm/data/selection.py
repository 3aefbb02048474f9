"""Choosing a table's rows by their values."""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tivac_pm.data import columns
from tivac_pm.errors import TivacError, listing, nearest, option
from tivac_pm.files.numbers import plain_whole

REASON = "not selected"
_MOST_VALUES, _LAST_ROWS = 12, 6
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|mean|average|median):?", re.I)


def selected(
    data: pd.DataFrame, select: Mapping[str, Sequence[str]]
) -> tuple[pd.DataFrame, dict[str, int]]:
    """The rows that have one of the values in every column; and a count of the others."""
    keep, dropped = np.ones(len(data), dtype=bool), {}
    for name, values in select.items():
        columns.require(data, name, "select")
        cells, codes = texts(data[name]), data.attrs.get("codes", {}).get(name, {})
        # A label stands for its code, and a code for its label.
        other = {label: text(code) for label, code in codes.items()}
        other |= {code: label for label, code in other.items()}
        for value in values:
            if not cells.isin([value, other.get(value)]).any():
                raise TivacError(
                    f"No row has {value!r} in {name!r}, as {option('select')} asks. "
                    + nearest(value, cells.unique())
                )
        chosen = cells.isin([*values, *map(other.get, values)]).to_numpy()
        if n := int((keep & ~chosen).sum()):
            dropped[f"{REASON}, as {name!r} is not {' or '.join(map(repr, values))}"] = n
        keep &= chosen
    return (data[keep] if dropped else data), dropped


def without_totals(data: pd.DataFrame, subject: str) -> tuple[pd.DataFrame, dict[str, int]]:
    """Less a spreadsheet's last rows of totals or means, which would pass for a subject's."""
    if list(data.columns).count(subject) != 1 or data[subject].dtype.kind != "O":
        return data, {}
    ids = data[subject]
    last = (each for each in ids.iloc[-_LAST_ROWS:] if _TOTAL.fullmatch(str(each)))
    names = [each for each in last if (ids == each).sum() == 1]
    dropped = {f"{listing(names)} in {subject!r} is no subject": len(names)} if names else {}
    return (data[~ids.isin(names).to_numpy()] if names else data), dropped


def text(value: Any) -> str:
    """One spelling for 1, 1.0 and "1". An empty cell is ""."""
    return "" if pd.isna(value) is True else plain_whole(str(columns.as_category(value)))


def that_separates(rows: pd.DataFrame, group: pd.Series) -> dict[str, list[str]]:
    """A selection, by one column or two, that leaves no group two rows, and most groups one."""
    few = {name: texts(each) for name, each in rows.items() if 0 < each.nunique() <= _MOST_VALUES}
    choices = [
        ({str(name): values}, cells.isin(values))
        for name, cells in few.items()
        for value in cells.unique()
        for values in ([value], [value, ""])[: 1 + (value != "" and (cells == "").any())]
        if not cells.isin(values).all()
    ]
    helpful = sorted(choices, key=lambda each: -group[each[1]].nunique())[:20]
    pairs = [
        (a | b, first & second)
        for (a, first), (b, second) in itertools.combinations(helpful, 2)
        if a.keys() != b.keys()
    ]
    fitting = [(given, int(kept.sum())) for given, kept in choices + pairs if group[kept].is_unique]
    best, kept = max(fitting, key=lambda each: each[1], default=({}, 0))
    return best if kept > group.nunique() / 2 else {}


def texts(series: pd.Series) -> pd.Series:
    """The ``text`` of each cell."""
    rows, cells = pd.factorize(series.astype(object).map(str, na_action="ignore"))
    return pd.Series(np.array([*map(text, cells), ""], dtype=object)[rows], series.index)
