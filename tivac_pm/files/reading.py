"""Reading a file, or another library's table, into a DataFrame."""

import bz2
import gzip
import io
import itertools
import lzma
import os
import re
import sys
import zlib
from functools import partial
from typing import IO, Any

import pandas as pd

from tivac_pm.errors import TivacError, option, quoted, warn
from tivac_pm.files import cells, delimited, formats, packages, readers, rfiles, workbooks
from tivac_pm.files.readers import library, require_size
from tivac_pm.support import arguments
from tivac_pm.support.atomic import as_path
from tivac_pm.support.remarks import Code, Remark

_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh[1-9]1AY": bz2, b"\xfd7zXZ": lzma}
_USABLE = {
    None: ("encoding", "delimiter", "decimal", "skip"),
    "Excel": ("sheet", "decimal", "skip"),
    "R": ("sheet",),
    "Parquet": (),
    "SPSS portable": (),
}


def read(
    path: str | os.PathLike[str] | IO[Any],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    skip: int | None = None,
) -> pd.DataFrame:
    """Read a table of visits. The format and the dialect are taken from the contents.

    Parameters
    ----------
    path
        Delimited text, or an Excel, Parquet, SPSS, Stata, SAS or R file, which may be gzipped.
        ``"-"`` is standard input, and an open file will do.
    sheet
        The sheet of a workbook, or the data frame of an R file, if there are several.
    encoding, delimiter, decimal, skip
        For when the contents mislead: the text's encoding, the character between cells, the
        decimal mark (``"."`` or ``","``), and the number of lines above the header.

    Returns
    -------
    pandas.DataFrame
        A column of numbers and missing values is numeric. Any other stays text, as does one of
        codes such as ``007``. ``attrs["notes"]`` says how the file was read,
        ``attrs["labels"]`` has its labels for columns, and ``attrs["codes"]`` has the code of each
        label in a labelled column.
    """
    decimal = arguments.choice("decimal", decimal, [".", ",", None])
    skip = None if skip is None else arguments.integer("skip", skip, 0, 10**6)
    delimiter = "\t" if delimiter in ("tab", r"\t") else delimiter
    if delimiter is not None and (
        not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n'
    ):
        raise TivacError(f"{option('delimiter')} must be one character, not {delimiter!r}.")
    name = str(getattr(path, "name", "the file")) if hasattr(path, "read") else str(as_path(path))
    given = {
        "sheet": sheet,
        "encoding": encoding,
        "delimiter": delimiter,
        "decimal": decimal,
        "skip": skip,
    }
    try:
        table, notes = _parse(contents(path), name, given)
    except TivacError as error:
        raise TivacError(f"Cannot read {quoted(name)}: {error}.") from error
    table = _flat(table)
    table.attrs["notes"] = notes
    return table


def as_frame(data: Any) -> pd.DataFrame:
    """A DataFrame with text for column names, from any table or path. ``data`` is only read."""
    if isinstance(data, str | os.PathLike):
        return read(data)
    origin = type(data).__module__.partition(".")[0]
    if origin == "xarray" and hasattr(data, "data_vars"):
        data = data.to_dataframe().reset_index()
    elif origin == "polars":
        data = data.collect() if hasattr(data, "collect") else data
        data = pd.DataFrame(data.to_dict(as_series=False))  # to_pandas would need pyarrow
    elif origin == "pyarrow" and hasattr(data, "column_names"):
        data = data.to_pandas()
    if not isinstance(data, pd.DataFrame):
        raise TivacError(
            "The data must be a pandas DataFrame, a Polars or Arrow table, an xarray Dataset or "
            f"a path, not a {type(data).__name__}."
        )
    return _flat(data)


def _flat(data: pd.DataFrame) -> pd.DataFrame:
    """With a named index among the columns, as Parquet and R files can also hold one."""
    if data.columns.nlevels > 1:
        raise TivacError("The columns' names have several levels. Give each column one name.")
    named = [name for name in data.index.names if name is not None and name not in data.columns]
    return (data.reset_index(named) if named else data).rename(columns=str)


def contents(path: Any) -> bytes:
    try:
        if hasattr(path, "read"):
            content = path.read(readers.MOST_BYTES + 1)
        elif path == "-":
            content = _drain(sys.stdin.buffer)
        else:
            require_size(as_path(path).stat().st_size)
            with as_path(path).open("rb") as file:
                content = _drain(file)
        content = content.encode() if isinstance(content, str) else content
        require_size(len(content))
        for start, module in _PACKED.items():
            if re.match(start, content):
                # Measured first, so that a small file cannot fill the memory.
                _drain(module.open(io.BytesIO(content)), keep=False)
                return module.decompress(content)
    except (EOFError, OSError, UnicodeError, lzma.LZMAError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or f"it could not be read to its end ({error})"
        raise TivacError(cause) from error
    return content


def _drain(file: IO[bytes], keep: bool = True) -> bytes:
    parts, size = [], 0
    while part := file.read(1 << 24):
        require_size(size := size + len(part))
        if keep:
            parts.append(part)
    return b"".join(parts)


def _parse(content: bytes, name: str, given: dict[str, Any]) -> tuple[pd.DataFrame, list[str]]:
    kind = formats.kind_of(content)
    for argument, value in given.items():
        if value is not None and argument not in _USABLE.get(kind, ("encoding",)):
            raise TivacError(f"{option(argument)} has no use with {kind or 'text'} files")
    if kind is None:
        return _text(content, name, given)
    try:
        if kind != "Excel":
            table, notes = _typed(kind, content, name, given)
            return table, [f"{kind} file.", *notes]
        records, notes = workbooks.records(content, given["sheet"])
    except TivacError:
        raise
    except Exception as error:  # each reader has errors of its own
        raise TivacError(
            f"it starts as {kind} files do, but the reader could not open it ({error}). If it "
            "opens in the program that made it, save it from there as CSV"
        ) from error
    # A sheet's own numbers come with decimal points.
    table, more = cells.table(records, given["skip"], given["decimal"] or ".")
    return table, notes + more


def _text(content: bytes, name: str, given: dict[str, Any]) -> tuple[pd.DataFrame, list[str]]:
    text, encoding, guessed = delimited.decode(content, given["encoding"])
    records, delimiter = delimited.split(text, given["delimiter"])
    is_literal = partial(delimited.quotes_as_text, text)
    table, notes = cells.table(records, given["skip"], given["decimal"], is_literal)
    if guessed:
        warn([_guessed_encoding(name)])
    separated = delimited.DELIMITERS.get(delimiter, repr(delimiter))
    return table, [f"Text in {encoding}, delimited by {separated}.", *notes]


def _typed(
    kind: str, content: bytes, name: str, given: dict[str, Any]
) -> tuple[pd.DataFrame, list[str]]:
    """The table in a file whose columns have types of their own."""
    if kind == "R":
        return rfiles.read(content, given["sheet"])
    if kind == "Parquet":
        file = library("pyarrow.parquet", "pyarrow").ParquetFile(io.BytesIO(content))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        require_size(sum(group.total_byte_size for group in groups))
        return file.read().to_pandas(), []
    table, guessed = packages.read(kind, content, given["encoding"])
    if not guessed:
        return table, []
    words = (column.dropna().unique() for _, column in table.items() if column.dtype.kind == "O")
    if not all(str(word).isascii() for word in itertools.chain(table.columns, *words)):
        warn([_guessed_encoding(name)])
    return table, [str(_guessed_encoding(name))]


def _guessed_encoding(name: str) -> Remark:
    return Remark(
        Code.GUESSED_ENCODING,
        f"{quoted(name)} is not UTF-8, so it was read as Western European text. If accents "
        f"look wrong, name its {option('encoding')}.",
    )
