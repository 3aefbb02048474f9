"""What ``tv.describe`` gives: the one summary, for the command, a notebook and the report alike."""

import json
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from tivac_pm.errors import TivacError, nearest
from tivac_pm.reporting import (
    components,
    correlation_tables,
    effect_table,
    exports,
    plain_text,
    templating,
)
from tivac_pm.reporting.document import Document, Section, Table
from tivac_pm.reporting.findings import findings
from tivac_pm.reporting.reading import Reading
from tivac_pm.reporting.settings import settings
from tivac_pm.reporting.wording import capitalised
from tivac_pm.support import terminal
from tivac_pm.support.atomic import as_path, replacing

Path = str | os.PathLike[str]

# A fit's tables, by name and in order. One that does not apply to a fit gives None.
TABLES: Mapping[str, Callable[[Reading], Table | None]] = {
    "correlation": correlation_tables.at_times,
    "averages": correlation_tables.over_time,
    "effects": effect_table.effects,
    "levels": components.table,
    "between": components.differences_table,
}
_CAUTION = (
    "These are associations, not causes. The tests allow for looking at all times, but not for "
    'asking several questions. "No clear difference" does not mean no difference: see how '
    "much its interval allows."
)


class Description:
    """What ``describe`` returns. Print it, or let a notebook show it.

    Attributes
    ----------
    findings
        The opening sentences.
    warnings
        Those that the fit raised.
    tables
        The tables' numbers, unrounded, as DataFrames by name.
    """

    def __init__(self, document: Document) -> None:
        self._document = document
        self.findings: list[str] = list(document.findings)
        self.warnings: list[str] = list(document.warnings)
        self.tables: dict[str, pd.DataFrame] = {t.name: t.frame.copy() for t in document.tables}

    def __str__(self) -> str:
        return plain_text.render(self._document, terminal.width_of(sys.stdout))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return templating.render("notebook.html", document=self._document)

    def to_csv(self, path: Path | None = None, *, table: str | None = None) -> str:
        """One table's numbers as CSV, by default the first's; also saved, if ``path`` is given.

        It starts with a byte-order mark, by which Excel knows that it is UTF-8.
        """
        frame = self._chosen(table)[0].frame
        return _saved(exports.BYTE_ORDER_MARK + exports.csv(frame), path)

    def to_latex(self, path: Path | None = None, *, table: str | None = None) -> str:
        """One table, or by default all, as LaTeX; also saved, if ``path`` is given."""
        return _saved("\n".join(map(exports.latex, self._chosen(table))), path)

    def to_markdown(self, path: Path | None = None, *, table: str | None = None) -> str:
        """One table, or by default all, as Markdown; also saved, if ``path`` is given."""
        return _saved("\n".join(map(exports.markdown, self._chosen(table))), path)

    def _chosen(self, name: Any) -> Sequence[Table]:
        chosen = [each for each in self._document.tables if name in (None, each.name)]
        if not chosen:
            names = (each.name for each in self._document.tables)
            raise TivacError(f"This description has no table {name!r}. {nearest(name, names)}")
        return chosen


def fit_document(reading: Reading) -> Document:
    """The description of one fit."""
    about = list(settings(reading))
    if reading.has_bands and reading.effects:
        about.append(_CAUTION)
    return Document(
        title=capitalised(reading.words.topic),
        findings=list(findings(reading)),
        warnings=json.loads(reading.fit.attrs["warnings"]),
        tables=[table for make in TABLES.values() if (table := make(reading))],
        sections=[Section("About this analysis", about)],
    )


def _saved(text: str, path: Path | None) -> str:
    if path is not None:
        with replacing(as_path(path)) as scratch:
            scratch.write_bytes(text.encode())
    return text
