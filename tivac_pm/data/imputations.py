"""The completed tables of a multiple imputation, from the layouts that programs write."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import pandas as pd

from tivac_pm.data import columns
from tivac_pm.errors import TivacError, count, listing, names_flags, option
from tivac_pm.files.mids import tables_in
from tivac_pm.files.reading import as_frame
from tivac_pm.support.remarks import Code, Remark

# The column that numbers them in mice, SPSS, Stata and SAS. Number 0 is the table before imputing.
_NUMBERINGS = (".imp", "imputation_", "_mi_m", "_imputation_")
_STATA_ID, _STATA_MISSING, _STATA_WIDE = "_mi_id", "_mi_miss", re.compile(r"_(\d+)_(.+)")


def completed(tables: Any, imputation: str | None, subject: str) -> list[pd.DataFrame]:
    """Two or more, of the same subjects and as many rows each."""
    given = list(tables.values()) if type(tables) is dict else tables
    given = list(given) if isinstance(given, list | tuple) else [given]
    frames = [each for source in given for each in tables_in(source) or [as_frame(source)]]
    if len(frames) > 1 and imputation is not None:
        raise TivacError(
            f"{option('imputation')} splits one long table, but there are {len(frames)} tables. "
            "Leave it out."
        )
    found = _split(frames[0], imputation) if len(frames) == 1 else frames
    if len(found) < 2:
        raise TivacError(
            f"Pooling needs at least two imputations, and there {'is 1' if found else 'are none'}: "
            "one alone cannot show how unsure the imputed values are. Make about 20."
        )
    _require_alike(found, subject)
    return found


def stacked_warnings(table: pd.DataFrame, chosen: Collection[str]) -> Iterator[Remark]:
    """Warn of a table that one fit takes whole, unless rows were ``chosen`` by their imputation."""
    name = _numbering(table)
    if name and name not in chosen and (n := table[[name]].nunique().max()) > 1:
        yield Remark(
            Code.STACKED_IMPUTATIONS,
            f"Column {name!r} has {n} values, so this table seems to stack several imputations. "
            "Fitted as one, they give intervals that are too narrow. Give it to "
            f"{'tivac pool' if names_flags() else 'tv.pool'} instead.",
            name,
        )


def _numbering(table: pd.DataFrame) -> str | None:
    return next((name for name in table.columns if name.casefold() in _NUMBERINGS), None)


def _split(table: pd.DataFrame, name: str | None) -> list[pd.DataFrame]:
    name = _numbering(table) if name is None else name
    if name is None and _STATA_MISSING in table:
        return _of_stata_wide(table)
    if name is None:
        raise TivacError(
            "There is one table, and no column of a usual name numbers its imputations. Name that "
            f"column, as in {option('imputation', '.imp')}, or give a table for each."
        )
    columns.require(table, name := str(name), "imputation")
    cells = columns.as_codes(table[name], table.attrs.get("codes", {}).get(name, {}))
    number = columns.identifier(cells, ())
    if blank := int(pd.isna(number.values).sum()):
        raise TivacError(f"Column {name!r} names no imputation in {count(blank, 'row')}.")
    parts = {
        str(label): table[number.values == k].drop(columns=name)
        for k, label in enumerate(number.categories or ())
    }
    original = parts.get("0")
    # Python counts from 0, so a table of that number is the original only if it has more gaps.
    if original is not None and len(parts) > 1:
        gaps = [int((p.isna() | p.isin([""])).to_numpy().sum()) for p in parts.values()]
        if name.casefold() in _NUMBERINGS or gaps[list(parts).index("0")] > min(gaps):
            del parts["0"]
    if original is not None and _STATA_ID in table:  # "mlong" repeats only the incomplete rows
        for label, part in parts.items():
            parts[label] = pd.concat([original[~original[_STATA_ID].isin(part[_STATA_ID])], part])
    return [_like(table, part) for part in parts.values()]


def _of_stata_wide(table: pd.DataFrame) -> list[pd.DataFrame]:
    """``_3_bmi`` is bmi in the third."""
    own: dict[int, dict[str, str]] = {}
    for column in table.columns:
        if (match := _STATA_WIDE.fullmatch(column)) and match[2] in table:
            own.setdefault(int(match[1]), {})[match[2]] = column
    rest = table.drop(columns=[column for each in own.values() for column in each.values()])
    return [_like(table, _with(rest, table, own[k])) for k in sorted(own)]


def _with(rest: pd.DataFrame, table: pd.DataFrame, sources: Mapping[str, str]) -> pd.DataFrame:
    found = rest.copy()
    for name, source in sources.items():
        found[name] = table[source]
    return found


def _like(table: pd.DataFrame, part: pd.DataFrame) -> pd.DataFrame:
    part = part.reset_index(drop=True)
    part.attrs = table.attrs
    return part


def _require_alike(tables: list[pd.DataFrame], subject: str) -> None:
    def ids(table: pd.DataFrame) -> set[str]:
        known = columns.identifier(table[subject], ()).categories if subject in table else ()
        return set(map(str, known or ()))

    first = ids(tables[0])
    for k, table in enumerate(tables[1:], 2):
        if len(table) != len(tables[0]):
            fault = f"has {count(len(table), 'row')}, and the first has {len(tables[0]):,}"
        elif subject in table and (odd := first ^ ids(table)):
            fault = f"has other subjects than the first ({listing(sorted(odd), 3)})"
        else:
            continue
        raise TivacError(
            f"Imputation {k} {fault}, so they are not completions of one table. Give them whole; "
            f"to choose rows by an imputed value, use {option('select')} or {option('window')}."
        )
