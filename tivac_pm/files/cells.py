"""From rows of cells, as a text file or a sheet holds them, to a table of typed columns."""

from collections.abc import Callable, Sequence

import pandas as pd

from tivac_pm.errors import TivacError, count, listing, option, warn
from tivac_pm.files.header import find_header, row_names, survey_rows
from tivac_pm.files.text_columns import TextColumn, clean
from tivac_pm.support.remarks import Code, Remark


def table(
    records: Sequence[Sequence[str]],
    skip: int | None,
    decimal: str | None,
    is_literal: Callable[[str], bool] = lambda word: False,
) -> tuple[pd.DataFrame, list[str]]:
    """The table, and notes on how it was read. ``skip`` counts the records above the header.

    ``is_literal`` says whether the file marks a word such as NA as real text.
    """
    start = find_header(records) if skip is None else skip
    if start >= len(records) or not any(records[start]):
        raise TivacError("it is empty" if skip is None else f"there is no header after line {skip}")
    header, body, labels, notes = _rows(records, start)
    grid = pd.DataFrame(body, columns=range(len(header)), dtype=object)
    columns = [TextColumn(grid[j]) for j in grid]
    marks = {column.marks[0] for column in columns if len(column.marks) == 1}
    if "," in (decimal or marks):
        notes.append("Numbers have decimal commas.")
    among_numbers = set().union(*(column.blanks() for column in columns if column.is_numeric))
    names = [name or f"Unnamed: {j}" for j, name in enumerate(header)]
    typed, remarks = [column.typed(decimal, marks) for column in columns], {}
    for j, name in enumerate(names):
        if columns[j].is_numeric:
            continue
        blanks = columns[j].blanks()
        if columns[j].holds_abbreviations():  # beside EU and AS, NA is likely North America
            blanks -= {"NA"} - among_numbers
        if (blank := typed[j].isin([word for word in blanks if not is_literal(word)])).any():
            remarks[name] = (
                f"In {name!r}, {listing(typed[j][blank].unique())} was taken as missing. "
                "If it is a real category, give it another name in the file."
            )
            typed[j] = typed[j].mask(blank)
    found = pd.concat(typed, axis=1).set_axis(names, axis=1)
    found.attrs = {"labels": labels, "remarks": remarks}
    return found, notes


def _rows(
    records: Sequence[Sequence[str]], start: int
) -> tuple[list[str], list[list[str]], dict[str, str], list[str]]:
    """The header, the rows of data at its width, the columns' labels, and notes."""
    header, notes = [clean(name) for name in records[start]], []
    if start:
        notes.append(f"The header is on line {start + 1}; the lines above it were skipped.")
    lines = {
        n: row for n, row in enumerate(records[start + 1 :], start + 2) if "".join(row).strip()
    }
    numbers = list(lines)
    extra, labels = survey_rows(header, [lines[n] for n in numbers[:2]])
    if extra:
        notes.append(f"Skipped {count(extra, 'line')} in which Qualtrics describes the columns.")
    headings = [records[start], *(lines[n] for n in numbers[:extra])]
    data = {n: lines[n] for n in numbers[extra:] if lines[n] not in headings}
    if repeats := len(lines) - extra - len(data):
        notes.append(f"Skipped {count(repeats, 'line')} that repeated the header.")
    named, doubt = row_names(header, list(data.values()))
    if doubt:
        warn([Remark(Code.ROW_NAMES, f"In this file {doubt}")])
    if named:
        header.insert(0, "")
        notes.append("Each row starts with its name, as R writes it.")
    width = len(header)
    for number, row in data.items():
        if any(cell.strip() for cell in row[width:]):
            raise TivacError(
                f"line {number} has {len(row)} cells, but the header on line {start + 1} names "
                f"{width}. Quote cells that hold the delimiter, or say where the header is "
                f"with {option('skip')}"
            )
    return (
        header,
        [[*row[:width], *[""] * (width - len(row))] for row in data.values()],
        labels,
        notes,
    )
