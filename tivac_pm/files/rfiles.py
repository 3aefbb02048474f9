"""R's data frames. ``rdata`` parses the file, and the columns' classes are interpreted here.

Its own conversion would turn every object in a workspace into Python, and fails on many.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tivac_pm.errors import TivacError, listing
from tivac_pm.files import labelled
from tivac_pm.files.readers import DAY, choose_table, dates, durations, library

_LATIN1 = 1 << 2
_ATOMIC = ("LGL", "INT", "REAL", "STR")


def parsed(content: bytes) -> Any:
    """The file's top object."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they concern the file's name, and objects of other kinds
        return library("rdata.parser", "rdata").parse_data(content).object


def read(content: bytes, wanted: str | None) -> tuple[pd.DataFrame, list[str]]:
    """One data frame of an .rds or .RData file, and notes on it."""
    top = parsed(content)
    if type_of(top) == "LIST":
        objects = pairs(top)
    elif type_of(top) == "VEC" and not is_frame(top):
        objects = members(top)
    else:
        objects = {"": top}
    tables = {name: each for name, each in objects.items() if is_frame(each)}
    matrices = {name: each for name, each in objects.items() if len(_matrix_names(each)) > 1}
    if not tables or wanted in matrices:
        tables |= matrices
    return frame(tables[choose_table(list(tables), wanted, "data frames")])


def frame(node: Any) -> tuple[pd.DataFrame, list[str]]:
    names, columns, unread, titles, values = [], [], [], {}, {}
    for name, member, column in _columns("", node):
        if column is None:
            unread.append(name)
            continue
        names.append(name)
        columns.append(column)
        titles[name] = next(iter(attribute(member, "label")), None)
        if labels := _attributes(member).get("labels"):
            named = zip(_vector(labels), attribute(labels, "names"), strict=False)
            values[name] = {code: text for code, text in named if pd.notna(code)}
    if not columns:
        raise TivacError("its data frame has no columns of numbers or text")
    titles |= dict(zip(names, attribute(node, "variable.labels"), strict=False))
    rows = attribute(node, "row.names")
    if rows and isinstance(rows[0], str):
        names, columns = ["rownames", *names], [pd.Series(rows), *columns]
    table = pd.concat(columns, axis=1).set_axis(names, axis=1)
    notes = [f"Columns that hold lists were left out: {listing(unread)}."] if unread else []
    return labelled.attach(table, titles, values), notes


def _columns(name: str, node: Any) -> Iterator[tuple[str, Any, pd.Series | None]]:
    """A column's name, R object and values; several for a matrix or a data frame."""
    prefix = f"{name}." if name else ""
    if is_frame(node):
        for inner, member in zip(attribute(node, "names"), node.value, strict=True):
            yield from _columns(f"{prefix}{inner}", _resolved(member))
    elif type_of(node) not in _ATOMIC:
        yield name, node, None
    elif len(parts := _matrix_names(node)) > 1:
        for part, values in zip(parts, _vector(node).reshape(len(parts), -1), strict=True):
            yield f"{prefix}{part}", node, pd.Series(values)
    else:
        yield name, node, _column(node)


def _column(node: Any) -> pd.Series:
    classes, values = set(attribute(node, "class")), _vector(node)
    if "factor" in classes:
        categories = attribute(node, "levels")
        cells = np.array([None, *categories], dtype=object)[np.nan_to_num(values).astype(int)]
        order = list(dict.fromkeys(category for category in categories if category is not None))
        return pd.Series(pd.Categorical(cells, order, ordered="ordered" in classes))
    if "Date" in classes:
        return dates(values * DAY, "1970-01-01")
    if "POSIXct" in classes:
        return dates(values, "1970-01-01")
    if classes & {"hms", "ITime", "Duration"}:
        return durations(values)
    if "Period" in classes:  # lubridate keeps all but the seconds in attributes
        sizes = {"minute": 60, "hour": 3600, "day": DAY, "month": 30.4375 * DAY}
        for part, size in (sizes | {"year": 365.25 * DAY}).items():
            values = values + size * np.array(attribute(node, part))
        return durations(values)
    if "integer64" in classes:  # the bits of an integer, stored as a double
        whole = np.asarray(node.value, dtype=np.float64).view(np.int64)
        return pd.Series(whole, dtype="Int64").mask(whole == np.iinfo(np.int64).min)
    column = pd.Series(values)
    absent = column.isin(attribute(node, "na_values"))
    if ends := attribute(node, "na_range"):
        absent |= column.between(*ends)
    column = column.mask(absent)
    if type_of(node) == "LGL":
        return column.astype("boolean")
    return column.astype(np.int64) if type_of(node) == "INT" and column.notna().all() else column


def _vector(node: Any) -> Any:
    """Text with None for NA, or doubles with NaN."""
    if type_of(node) == "STR":
        return np.array([_text(each) for each in node.value], dtype=object)
    with np.errstate(invalid="ignore"):
        values = np.ma.filled(np.ma.asarray(node.value).astype(float), np.nan)
        # R's NA is a signalling NaN, on which NumPy's arithmetic warns.
        return np.where(np.isnan(values), np.nan, values)


def _text(node: Any) -> str | None:
    if node.value is None:
        return None
    try:
        return node.value.decode("cp1252" if node.info.gp & _LATIN1 else "utf-8")
    except UnicodeDecodeError:
        return node.value.decode("latin-1")


def _matrix_names(node: Any) -> list[str]:
    """The names of a matrix's columns; none for any other object."""
    shape = attribute(node, "dim") if type_of(node) in _ATOMIC else []
    if len(shape) < 2:
        return []
    width, names = int(np.prod(shape[1:])), _attributes(node).get("dimnames")
    if names and len(shape) == 2 and type_of(_resolved(names.value[1])) == "STR":
        return list(_vector(_resolved(names.value[1])))
    return [str(j + 1) for j in range(width)]


def is_frame(node: Any) -> bool:
    return type_of(node) == "VEC" and "data.frame" in attribute(node, "class")


def members(node: Any) -> dict[str, Any]:
    names = attribute(node, "names") or [str(j + 1) for j in range(len(node.value))]
    return {name: _resolved(member) for name, member in zip(names, node.value, strict=True)}


def attribute(node: Any, name: str) -> list[Any]:
    found = _attributes(node).get(name)
    return list(_vector(found)) if found and type_of(found) in _ATOMIC else []


def _attributes(node: Any) -> dict[str, Any]:
    return pairs(node.attributes) if node.attributes else {}


def pairs(node: Any) -> dict[str, Any]:
    """A pairlist, which is how R stores a workspace and an object's attributes."""
    found = {}
    while type_of(node) == "LIST":
        found[_text(_resolved(node.tag).value) or ""] = _resolved(node.value[0])
        node = node.value[1]
    return found


def _resolved(node: Any) -> Any:
    return node.referenced_object or node


def type_of(node: Any) -> str:
    return node.info.type.name
