"""Plain text for the terminal."""

import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TextIO

from tivac_pm.errors import inert

WIDEST = 100
_NARROWEST_HEADING, _NARROWEST_NAME = 10, 16
_GAP = "  "


def width_of(stream: TextIO) -> int | None:
    """Where to wrap for a terminal. None for a log or a pipe, in which a sentence is one line."""
    return min(shutil.get_terminal_size().columns, WIDEST) if stream.isatty() else None


def paragraph(text: str, stream: TextIO, indent: str = "") -> str:
    """The text, wrapped to suit the stream."""
    return wrap(text, width_of(stream), indent)


def tell(text: str) -> None:
    """A paragraph on standard error. If its reader has gone, that must not cost the results."""
    with suppress(OSError):
        print(paragraph(text, sys.stderr), file=sys.stderr)


def wrap(text: str, width: int | None, indent: str = "", bullet: str = "") -> str:
    """The text in lines of this width, or in one line."""
    if width is None:
        return indent + bullet + inert(text)
    return textwrap.fill(
        inert(text),
        width,
        initial_indent=indent + bullet,
        subsequent_indent=indent + " " * len(bullet),
        break_long_words=False,
        break_on_hyphens=False,
    )


def table(
    header: Sequence[str], rows: Sequence[Sequence[str]], indent: str = "", width: int = WIDEST
) -> list[str]:
    """Lines with the first column aligned left and the others right.

    Long headings wrap. So do the rows' names, if that can help the table to fit the width.
    """
    names, *columns = ([inert(cell) for cell in each] for each in zip(*rows, strict=True))
    tops, widths = [], []
    for heading, cells in zip(header[1:], columns, strict=True):
        top = wrap(heading, max(_NARROWEST_HEADING, *map(cells_wide, cells))).splitlines()
        tops.append(top)
        widths.append(max(map(cells_wide, [*top, *cells])))
    room = max(width - len(indent) - sum(widths) - len(_GAP) * len(widths), _NARROWEST_NAME)
    top, *stubs = (_hanging(text, room) for text in (header[0], *names))
    widths.insert(0, max(cells_wide(line) for lines in (top, *stubs) for line in lines))

    def lines(cells: Sequence[Sequence[str]]) -> Iterator[str]:
        """One row, whose cells may have several lines. They end level with each other."""
        for i in range(-max(map(len, cells)), 0):
            first, *others = (cell[i] if len(cell) >= -i else "" for cell in cells)
            padded = (_space(text, n) + text for text, n in zip(others, widths[1:], strict=True))
            yield (indent + _GAP.join([first + _space(first, widths[0]), *padded])).rstrip()

    body = [[stub, *([cell] for cell in rest)] for stub, *rest in zip(stubs, *columns, strict=True)]
    rule = [["-" * n] for n in widths]
    return [line for row in ([top, *tops], rule, *body) for line in lines(row)]


def cells_wide(text: str) -> int:
    """The text's width on a terminal, where a Chinese character takes two cells, an accent none."""
    letters = (letter for letter in text if not unicodedata.combining(letter))
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in letters)


def _hanging(text: str, width: int) -> list[str]:
    """Lines, of which the later are indented so as not to look like rows of their own."""
    if cells_wide(text) <= width:
        return [inert(text)]
    wide_letters = max(cells_wide(text) - len(text), 0)  # which textwrap counts as narrow
    first, *rest = wrap(text, max(width - 2 - wide_letters, width // 2)).splitlines()
    return [first, *(f"  {line}" for line in rest)]


def _space(text: str, width: int) -> str:
    return " " * (width - cells_wide(text))
