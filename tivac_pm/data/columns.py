"""One column of a user's table, as numbers or as categories."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from tivac_pm.data.dials import Dial
from tivac_pm.data.missing import advice, says_no_answer
from tivac_pm.errors import TivacError, UnknownColumn, count, nearest, option
from tivac_pm.files.numbers import NO_NUMBER, beyond_limit, is_number, plain_whole
from tivac_pm.support.types import Bools, Category, Floats

_RARE, _MOST_CODES, _MOST_TEXT_CODES = 0.05, 5, 30
# A number with its unit, or the name of a visit, is no code for "missing", however rare.
_HAS_MEANING = re.compile(r"\d|base|screen|follow|intake|^(pre|post|end|bl|fu)\b", re.I)


@dataclass(frozen=True)
class Column:
    """``values`` (rows,) holds numbers, or positions in ``categories``; NaN is missing.

    One that a formula derives from the times has a ``dial``.
    """

    values: Floats
    categories: tuple[Category, ...] | None = None
    dial: Dial | None = None

    def take(self, rows: Any) -> "Column":
        """The column at some complete rows, less the levels that those rows do not use."""
        if self.categories is None:
            return replace(self, values=self.values[rows])
        used, codes = np.unique(self.values[rows], return_inverse=True)
        categories = tuple(self.categories[int(code)] for code in used)
        return Column(codes.astype(float), categories, self.dial)


def as_category(value: Any) -> Category:
    """A category as a plain value that JSON can hold; 2.0 and 2 are one category."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real) and np.isfinite(float(value)):
        return int(float(value)) if float(value).is_integer() else float(value)
    return str(value).strip()


def require_one(table: pd.DataFrame, name: str) -> None:
    """Refuse a column that is to be used, if another has its name."""
    if list(table.columns).count(name) > 1:
        raise TivacError(f"The data have two columns named {name!r}. Rename one.")


def require(table: pd.DataFrame, name: str, argument: str) -> None:
    """Refuse a name that is not that of just one column."""
    if name not in table.columns:
        raise UnknownColumn(
            f"The data have no column {name!r} (named in {option(argument)}). "
            + nearest(name, table.columns)
        )
    require_one(table, name)


def as_codes(series: pd.Series, codes: Mapping[str, float]) -> pd.Series:
    """A labelled scale's numbers, where ``codes`` is {label: code}. Other columns are unchanged."""
    if not codes or types.is_numeric_dtype(series):
        return series
    return series.astype(object).map(lambda cell: codes.get(cell, cell), na_action="ignore")


def numeric(series: pd.Series, missing: Sequence[Any], role: str = "outcome") -> Column:
    """Read a column as numbers. A cell that is neither a number nor missing is an error."""
    name = series.name
    if series.dtype.kind in "mMc":
        held = {"m": "durations", "M": "dates", "c": "complex numbers"}[series.dtype.kind]
        raise TivacError(
            f"Column {name!r} holds {held}. Convert it to plain numbers: only the time can be "
            "dates or durations."
        )
    if types.is_numeric_dtype(series):
        values = series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        values, wrong = _parse(series, missing)
        if wrong.any():
            raise TivacError(_words_error(series, wrong, role, missing))
    codes = np.array([float(code) for code in missing if is_number(code)])
    if series.dtype.kind == "f" and getattr(series.dtype, "itemsize", 8) == 4:
        codes = codes.astype(np.float32)  # 99.9 stored in single precision is not 99.9
    values[np.isin(values, codes)] = np.nan
    if (infinite := np.isinf(values)).any():
        row = int(infinite.argmax())
        raise TivacError(
            f"Column {name!r} is infinite in {count(int(infinite.sum()), 'cell')} (first in row "
            f"{row + 1} of the data). Correct that, or "
            f"{advice([str(values[row])], missing)} to drop those rows."
        )
    return Column(values)


def categorical(series: pd.Series, missing: Sequence[Any]) -> Column:
    """Read a column as categories, in an order that does not depend on the rows' order."""
    declared = isinstance(series.dtype, pd.CategoricalDtype)
    if declared:
        codes, uniques = series.cat.codes.to_numpy(), series.cat.categories
    else:
        codes, uniques = _factorize(series)
    found = [as_category(value) for value in uniques]
    # 7 and 7.0 are one id or code, as when two programs' exports are appended.
    texts = set(map(str, found))
    forms = Counter(map(plain_whole, texts))
    found = [plain_whole(str(v)) if forms[plain_whole(str(v))] > 1 else v for v in found]
    absent = {"", *(_spelling(code) for code in missing)}
    kept = {str(category): category for category in found if _spelling(category) not in absent}
    order = list(kept) if declared else sorted(kept, key=_natural)
    position = {text: float(i) for i, text in enumerate(order)}
    lookup = np.array([*(position.get(str(category), np.nan) for category in found), np.nan])
    return Column(lookup[codes], tuple(kept[text] for text in order))


def folded(category: Category) -> str:
    """A category's text without its case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", str(category)).casefold().split())


def identifier(series: pd.Series, missing: Sequence[Any]) -> Column:
    """Read subjects' ids. A numeric missing code is not applied: subject 999 is a subject."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)  # folds must not depend on how the ids are stored
    words = [code for code in missing if not is_number(code)]
    return categorical(series, [*words, "NA", "N/A", "NaN", "nan", "NULL", "#N/A", "."])


def is_coded(series: pd.Series, missing: Sequence[Any]) -> bool | None:
    """Whether numbers that are held as text are codes; None if they are too many to tell.

    Text is a category, unless a word among the numbers is what made the column text.
    """
    if types.infer_dtype(series, skipna=True) != "string":
        return False
    cells = {cell.strip() for cell in series.dropna().unique()} - {""}
    whole = [cell for cell in cells if re.fullmatch("[0-9]+", cell)]
    if any(is_number(cell) for cell in cells.difference(whole)):
        return False
    absent = {str(code) for code in missing}
    if any(re.match("0[0-9]", cell) and cell not in absent for cell in whole):
        return True
    return len(whole) == len(cells) and (len(cells) <= _MOST_TEXT_CODES or None)


def covariate(series: pd.Series, missing: Sequence[Any]) -> Column:
    """Read a column as categories or as numbers, whichever most of its cells are."""
    if isinstance(series.dtype, pd.CategoricalDtype) or types.is_bool_dtype(series):
        return categorical(series, missing)
    if not types.is_numeric_dtype(series) and series.dtype.kind not in "mM":
        values, wrong = _parse(series, missing)
        numbers, words = ~np.isnan(values), set(map(str, series[wrong].unique()))
        # One word for "not measured" may outnumber the measurements, but not their variety.
        variety = len(np.unique(values[numbers])) > max(10, len(words))
        commas = any(map(_has_decimal_comma, words))
        if wrong.sum() > numbers.sum() and not variety and not commas:
            return categorical(series, missing)
    return numeric(series, missing, "covariate")


def _parse(series: pd.Series, missing: Sequence[Any]) -> tuple[Floats, Bools]:
    """Each cell's number (NaN if it has none), and which cells hold other text."""
    codes, uniques = _factorize(series)
    texts = [str(value).strip() for value in uniques]
    absent = {str(code).strip() for code in missing}
    values = np.array([*(float(text) if is_number(text) else np.nan for text in texts), np.nan])
    blank = np.array([*(text in absent or text.casefold() in NO_NUMBER for text in texts), True])
    return values[codes], (np.isnan(values) & ~blank)[codes]


def _factorize(series: pd.Series) -> tuple[Any, Any]:
    try:
        return pd.factorize(series)
    except TypeError as error:
        raise TivacError(
            f"Column {series.name!r} has cells that hold several values. Give one in each."
        ) from error


def _words_error(series: pd.Series, wrong: Bools, role: str, missing: Sequence[Any]) -> str:
    """What to say of text among numbers. Declaring real answers missing would do harm."""
    name, row = series.name, int(wrong.argmax())
    words = list(dict.fromkeys(str(cell).strip() for cell in series[wrong].unique()))
    found = (
        f"Column {name!r} has text where numbers should be, in {count(int(wrong.sum()), 'cell')} "
        f"({words[0]!r} in row {row + 1} of the data)."
    )
    rare = wrong.mean() < _RARE and len(words) <= _MOST_CODES and not _HAS_MEANING.search(words[0])
    if _has_decimal_comma(words[0]):
        way_out = (
            f"If its comma is the decimal mark, read the file with {option('decimal', ',')}; "
            f"if not, {option('decimal', '.')}."
        )
    elif beyond_limit(words[0]) and role != "time":
        way_out = (
            "Put a number in its place: leaving out results beyond a limit would bias the fit."
        )
    elif says_no_answer(words[0]) or rare or re.match("#|<.*>", words[0]):  # as #DIV/0! does
        codes = [w for w in words if w == words[0] or (says_no_answer(w) and not beyond_limit(w))]
        way_out = f'If that means "missing", {advice(codes[:_MOST_CODES], missing)}.'
    elif role == "time":
        way_out = "A time needs numbers or dates: name a column of those, or give each visit one."
    else:
        way_out = "Give each answer as its number, and leave a cell empty if there is none."
    if role == "measurement" and not (says_no_answer(words[0]) or re.search(r"\d|#", words[0])):
        way_out = f"If it means that too little was there to measure, write it as ND. {way_out}"
    if role == "covariate":
        way_out += f" If it is a category, pass {option('categorical', [name])}."
    return f"{found} {way_out}"


def _has_decimal_comma(text: str) -> bool:
    return re.fullmatch(r"\s*[+-]?[0-9]+,[0-9]+\s*", text) is not None


def _spelling(value: Any) -> str:
    """One spelling for 9, 9.0 and "9"."""
    return str(as_category(float(value) if is_number(value) else value))


def _natural(text: str) -> tuple[bool, float, str, str]:
    return (False, float(text), "", text) if is_number(text) else (True, 0.0, folded(text), text)
