"""Delimited text as rows of cells, whatever its encoding and delimiter."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator

from tivac_pm.errors import TivacError, option
from tivac_pm.files.header import find_header

DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "pipes", " ": "spaces"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY = "it is neither text nor a format that tivac-pm knows"
_SAMPLE = 200
_DATUM = re.compile(r'\s*"?[A-Za-z_-]*\d[\d\sT:/.,_-]*"?\s*')
# R does not quote a date and time, though the space in it is also the delimiter.
_BARE_MOMENT = re.compile(r'"[^"]*"|(?<!\S)(\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d+)?)(?!\S)')
_NUMBER = re.compile(r'[\s"+-]*\d+([.,]\d+)?[\s"]*')


def decode(content: bytes, encoding: str | None) -> tuple[str, str, bool]:
    """The text, its encoding, and whether that was a guess."""
    head = content[:2000]
    chosen = encoding or next(
        (name for mark, name in _MARKS.items() if head.startswith(mark)), None
    )
    if chosen is None and head.count(0) > len(head) / 4:
        if b"\0\0\0\0" in head:
            raise TivacError(_BINARY)
        chosen = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    for name in [chosen] if chosen else ["utf-8", "cp1252"]:
        try:
            text = content.decode(name)
        except UnicodeError:
            continue
        except LookupError:
            raise TivacError(f"there is no {option('encoding', name)}") from None
        if "\0" in text:
            raise TivacError(_BINARY)
        return text.lstrip("\ufeff").removesuffix("\x1a"), name, not chosen and name != "utf-8"
    raise TivacError(
        f"it is not {chosen or 'UTF-8'} text. Name its encoding, as in "
        f"{option('encoding', 'cp1250')}"
    )


def split(text: str, delimiter: str | None) -> tuple[list[list[str]], str]:
    """Every record's cells, and the delimiter."""
    if hint := re.match(r'"?sep=(.)"?[,;]*\r?\n', text):  # Excel's own declaration
        text, delimiter = "\n" + text[hint.end() :], delimiter or hint[1]
    try:
        delimiter = delimiter or max(DELIMITERS, key=lambda each: _merit(text, each))
        records = list(_records(text, delimiter))
    except csv.Error as error:
        raise TivacError(
            f"a quotation mark is never closed, or a cell is huge ({error})"
        ) from error
    if '"' in text:
        width = max(map(len, records[:_SAMPLE]))
        for number, record in enumerate(records, 1):
            unclosed = number == len(records) and text.count('"') % 2 == 1
            if _swallows_rows(record, delimiter, width, unclosed):
                raise TivacError(
                    f"a quotation mark in row {number} is not closed, so the lines after it would "
                    "be lost in one cell. Close it, or remove it"
                )
    return records, delimiter


def quotes_as_text(text: str, word: str) -> bool:
    """Whether a word is quoted in some cells and bare in others, as R tells "NA" from NA."""
    bare = rf"(?<![^,;|\s]){re.escape(word)}(?![^,;|\s])"
    return f'"{word}"' in text and re.search(bare, text) is not None


def _quote_moments(text: str) -> str:
    """Each date joined to its time, unless the header has a name for each of them."""
    quoted = _BARE_MOMENT.sub(lambda match: f'"{match[1]}"' if match[1] else match[0], text)
    lines = csv.reader(io.StringIO(quoted, newline=None), delimiter=" ", skipinitialspace=True)
    records = list(itertools.islice(lines, _SAMPLE))
    header, *rows = records[find_header(records) :] or [[]]
    return quoted if any(len(row) >= len(header) for row in rows) else text


def _swallows_rows(record: list[str], delimiter: str, width: int, unclosed: bool) -> bool:
    """Whether a cell of several lines holds rows of the table, and is not just a long comment."""
    for j, cell in enumerate(record):
        if "\n" not in cell or cell.count(delimiter) < max(width - 1, 1):
            continue
        before = [bool(_DATUM.fullmatch(each)) for each in record[:j]]
        for line in cell.split("\n")[1:]:
            data = [bool(_DATUM.fullmatch(each)) for each in line.split(delimiter)]
            starts_alike = any(before) and len(data) > j and data[:j] == before
            if unclosed or starts_alike or (len(data) >= width and sum(data) >= max(2, width / 3)):
                return True
    return False


def _records(text: str, delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        text = _quote_moments(text)
    return csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)


def _merit(text: str, delimiter: str) -> tuple[bool, int, int]:
    """A delimiter should cut a header that starts with a word, and then rows into numbers."""
    try:
        records = list(itertools.islice(_records(text[:1_000_000], delimiter), _SAMPLE))
    except csv.Error:
        return False, 0, 0
    header, *rows = records[find_header(records) :] or [[]]
    # Decimal commas cut the rows too, but not the header.
    worded = len(header) > 1 and not _NUMBER.fullmatch(header[0])
    # A space after each comma is padding.
    if delimiter == " " and sum(row[0].endswith((",", ";")) for row in rows if row) > len(rows) / 2:
        worded = False
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for row in rows for cell in row[: len(header)])
    return worded, numbers, sum(len(row) == len(header) > 1 for row in rows)
