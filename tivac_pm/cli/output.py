"""The names and contents of the files that the commands write."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import pandas as pd

from tivac_pm.cli.folder import Outputs
from tivac_pm.kinds.base import Kind
from tivac_pm.kinds.members import KINDS, Fit
from tivac_pm.kinds.storage import to_bytes
from tivac_pm.reporting import exports
from tivac_pm.reporting.document import Table
from tivac_pm.support.choices import FigureFormat

if TYPE_CHECKING:
    from tivac_pm.plots.gallery import Picture

FIGURES, TABLES = "figures", "tables"
# Under --method both: what starts the names of the second fit's figures and tables, and its files.
POSTERIOR, COMPARISON = "posterior-", "comparison"
PER_SUBJECT = "per_subject.csv"
_SECOND = ("posterior.nc", *(f"posterior_{n}" for n in (*Fit.export_files, Fit.report_file)))
_OF_BOTH = (*_SECOND, f"{COMPARISON}.csv")
_TABLE_FORMS: dict[str, Callable[[Table], str]] = {
    "csv": lambda table: exports.BYTE_ORDER_MARK + exports.csv(table.frame),
    "tex": exports.latex,
    "md": exports.markdown,
}


def outputs_of(kind: type[Kind], both: bool = False, per_subject: bool = False) -> Outputs:
    """What a command writes for this kind; and what it replaces, of the kinds that it rivals."""
    rivals = [each for each in KINDS.values() if each.result_file == kind.result_file]
    names = [*_names(kind), *(_OF_BOTH if both else ()), *([PER_SUBJECT] if per_subject else ())]
    others = [name for each in rivals for name in _names(each)]
    others += (*_OF_BOTH, PER_SUBJECT) if Fit in rivals else ()
    companions = [name for name in dict.fromkeys(others) if name not in names]
    return Outputs(names, _subfolders(rivals, of_both=Fit in rivals), companions)


def report_outputs(kind: type[Kind]) -> Outputs:
    """Of ``tivac report``."""
    return Outputs([kind.report_file], _subfolders([kind], of_both=False))


def files_of(
    shown: Kind, pictures: "Sequence[Picture]", given: Mapping[str, Any], second: bool = False
) -> dict[str, bytes]:
    """All of one result's files, by their paths in the folder."""
    report = shown.report(pictures, given.get("typed"))
    contents = to_bytes(shown.result), *map(csv, shown.exports()), report
    files = dict(zip(_SECOND if second else _names(type(shown)), contents, strict=True))
    prefix = POSTERIOR if second else ""
    files |= table_files(shown.document.tables, prefix)
    return files | figure_files(pictures, given, prefix)


def figure_files(
    pictures: "Sequence[Picture]", given: Mapping[str, Any], prefix: str = ""
) -> dict[str, bytes]:
    """Each picture in each format that the flags ask for. The comparison belongs to both fits."""
    forms = [form for form in given.get("figures", ["svg"]) if form != "none"]
    stems = {p.name if p.name == COMPARISON else prefix + p.name: p for p in pictures}
    return {f"{FIGURES}/{n}.{form}": p.content(form) for n, p in stems.items() for form in forms}


def table_files(tables: Iterable[Table], prefix: str = "") -> dict[str, bytes]:
    """Each of a description's tables in each format, by its path in the folder."""
    return {
        f"{TABLES}/{prefix}{table.name}.{ending}": form(table).encode()
        for table in tables
        for ending, form in _TABLE_FORMS.items()
    }


def csv(table: pd.DataFrame) -> bytes:
    """A table and its index, for programs to read.

    Some of those take a byte-order mark for part of the first column's name, so it is there only
    when Excel needs it.
    """
    text = exports.csv(table.reset_index())
    return (text if text.isascii() else exports.BYTE_ORDER_MARK + text).encode()


def _names(kind: type[Kind]) -> tuple[str, ...]:
    return kind.result_file, *kind.export_files, kind.report_file


def _subfolders(kinds: Sequence[type[Kind]], of_both: bool) -> dict[str, Callable[[Path], bool]]:
    def is_own(path: Path, endings: Iterable[str], has: Callable[[Any, str], bool]) -> bool:
        stem = path.stem.removeprefix(POSTERIOR) if of_both else path.stem
        named = any(has(kind, stem) for kind in kinds) or (of_both and path.stem == COMPARISON)
        return named and path.suffix[1:] in endings

    return {
        FIGURES: lambda path: is_own(path, get_args(FigureFormat), lambda k, s: k.has_figure(s)),
        TABLES: lambda path: is_own(path, _TABLE_FORMS, lambda k, s: s in k.tables),
    }
