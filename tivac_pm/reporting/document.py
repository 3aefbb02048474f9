"""The parts that every description is made of, whatever it describes and however it is shown.

All their text is plain. Each format escapes it in its own way.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

_MOST_ABREAST = 4


@dataclass(frozen=True)
class Panel:
    """A grid of cells under a ``header``. The first cell of each row names the row."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""

    def columns(self, chosen: Sequence[int]) -> "Panel":
        """The rows' names with only these other columns."""
        header, *rows = ([row[j] for j in (0, *chosen)] for row in (self.header, *self.rows))
        return Panel(header, rows, self.title)

    def narrow(self) -> list["Panel"]:
        """In equal parts that each fit a phone."""
        columns = range(1, len(self.header))
        size = -(-len(columns) // -(-len(columns) // _MOST_ABREAST))
        return [self.columns(columns[i : i + size]) for i in range(0, len(columns), size)]


@dataclass(frozen=True)
class Table:
    """A table as it is read, in ``panels``, and the same numbers unrounded, in ``frame``.

    ``name`` is its key in ``Description.tables``, and the name of its files.
    """

    name: str
    caption: str
    panels: Sequence[Panel]
    frame: pd.DataFrame
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Section:
    """A heading over a few short paragraphs."""

    heading: str
    paragraphs: Sequence[str]


@dataclass(frozen=True)
class Document:
    """What was found, in a few sentences; what to beware of; the tables; and what was done."""

    title: str
    findings: Sequence[str]
    warnings: Sequence[str]
    tables: Sequence[Table]
    sections: Sequence[Section] = ()
