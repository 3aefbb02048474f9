"""Reading a delimited text file into a DataFrame."""

import codecs
import csv
import io
import os
from collections import Counter

import pandas as pd

from tivac_pm._files import as_path
from tivac_pm.data.columns import NO_NUMBER, NUMBER
from tivac_pm.errors import TivacError, listing

_DELIMITERS = ",;\t|"
# As numbers, 007 would merge with 7, and ids of 16 digits or more with their neighbours.
_CODE = r"0[0-9]+|[0-9]{16,}"


def read(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a table of visits from a delimited text file.

    Parameters
    ----------
    path
        A UTF-8 or UTF-16 file whose first line names the columns, delimited by commas,
        semicolons, tabs or pipes.

    Returns
    -------
    pandas.DataFrame
        A column whose cells are all numbers, empty or ``NA`` is numeric. Any other stays text,
        as does one that holds codes such as ``007``.
    """
    file = as_path(path)
    shown = repr(str(file))
    try:
        text = _decode(file.read_bytes(), shown).lstrip("\r\n")
    except OSError as error:
        raise TivacError(f"Cannot read {shown}: {error.strerror or error}.") from error
    try:
        cells = pd.read_csv(
            io.StringIO(text), sep=_delimiter(text), header=None, dtype=str, na_filter=False
        )
    except pd.errors.EmptyDataError:
        raise TivacError(f"{shown} is empty.") from None
    except (pd.errors.ParserError, csv.Error) as error:
        cause = str(error).rpartition("C error: ")[2].strip()
        raise TivacError(
            f"{shown} is not a table with its column names on the first line: {cause}."
        ) from error
    header = [name.strip() or f"Unnamed: {j}" for j, name in enumerate(cells.iloc[0])]
    if repeated := [name for name, n in Counter(header).items() if n > 1]:
        raise TivacError(f"{shown} has two columns named {listing(repeated)}. Rename one.")
    body = cells.iloc[1:].reset_index(drop=True)
    return pd.DataFrame({name: _typed(body[j]) for j, name in enumerate(header)})


def _decode(content: bytes, shown: str) -> str:
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if not wide and b"\0" in content:
        raise TivacError(f"{shown} is not a text file. Save the table as CSV in UTF-8.")
    try:
        return content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise TivacError(
            f"{shown} is not UTF-8 text (see line {line}). Save the table as CSV in UTF-8."
        ) from error


def _delimiter(text: str) -> str:
    """The delimiter that cuts the header into the most columns."""
    head = text[:100_000]

    def width(delimiter: str) -> int:
        return len(next(csv.reader(io.StringIO(head, newline=""), delimiter=delimiter), []))

    return max(_DELIMITERS, key=width)


def _typed(cells: pd.Series) -> pd.Series:
    cells = cells.fillna("").str.strip()
    blank = cells.str.casefold().isin(NO_NUMBER)
    filled = cells[~blank]
    if not filled.str.fullmatch(NUMBER).all() or filled.str.fullmatch(_CODE).any():
        return cells.mask(cells == "")
    numbers = cells.mask(blank).astype(object).astype(float)
    whole = not blank.any() and filled.str.fullmatch(r"[+-]?[0-9]{1,15}").all()
    return numbers.astype("int64") if whole else numbers
