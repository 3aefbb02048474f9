"""The names and contents of the files that the commands write, but for figures and reports."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import get_args

import pandas as pd
import xarray as xr

from tivac_pm.cli.folder import Outputs
from tivac_pm.plots.file_names import is_figure_name
from tivac_pm.reporting import description, exports
from tivac_pm.reporting.document import Table
from tivac_pm.results.storage import to_bytes
from tivac_pm.support.choices import FigureFormat

FIGURES, TABLES = "figures", "tables"
# What starts the names of the second fit's figures and tables, under --method both.
POSTERIOR = "posterior-"
FIT_FILES = ("result.nc", "coefficients.csv", "correlation.csv", "report.html")
CURVE_FILES = ("result.nc", "correlation.csv", "report.html")
POSTERIOR_FILES = (
    "posterior.nc",
    "posterior_coefficients.csv",
    "posterior_correlation.csv",
    "posterior_report.html",
)
COMPARISON = "comparison"
_TABLE_FORMS: dict[str, Callable[[Table], str]] = {
    "csv": lambda table: exports.BYTE_ORDER_MARK + exports.csv(table.frame),
    "tex": exports.latex,
    "md": exports.markdown,
}


def fit_outputs(both: bool) -> Outputs:
    """Of ``tivac fit``, with one method or both."""

    def of_either(is_own: Callable[[str], bool]) -> Callable[[str], bool]:
        return lambda stem: stem == COMPARISON or is_own(stem.removeprefix(POSTERIOR))

    subfolders = _subfolders(of_either(is_figure_name), of_either(_is_table_name))
    second = (*POSTERIOR_FILES, "comparison.csv")
    if both:
        return Outputs((*FIT_FILES, *second), subfolders)
    return Outputs(FIT_FILES, subfolders, companions=second)


def curves_outputs() -> Outputs:
    """Of ``tivac lags`` and ``tivac network``, which replace a fit's files as another fit would."""
    of_fit = fit_outputs(both=True)
    others = [name for name in of_fit.names if name not in CURVE_FILES]
    return Outputs(CURVE_FILES, of_fit.subfolders, companions=others)


def curve_files(result: xr.Dataset) -> list[bytes]:
    """The contents of ``CURVE_FILES``, all but the report."""
    kinds = ("rho", "partial", "difference", "strength")
    names = [k + end for k in kinds for end in ("", "_lower", "_upper") if k in result]
    return [to_bytes(result), csv(result[names].to_dataframe(result["rho"].dims))]


def report_outputs() -> Outputs:
    """Of ``tivac report``."""
    return Outputs(["report.html"], _subfolders(is_figure_name, _is_table_name))


def collection_outputs(name: str) -> Outputs:
    """Of ``tivac screen`` or ``tivac sensitivity``, whose files all have the command's name."""
    return Outputs([f"{name}.nc", f"{name}.csv"], _subfolders(name.__eq__, name.__eq__))


def fit_files(fit: xr.Dataset) -> list[bytes]:
    """The contents of ``FIT_FILES``, all but the report."""
    tables = (
        fit[[name for name in fit.data_vars if str(name).split("_")[0] == curve]].to_dataframe(
            dim_order=[label, "time"]
        )
        for curve, label in (("beta", "term"), ("rho", "profile"))
    )
    return [to_bytes(fit), *map(csv, tables)]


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


def _is_table_name(stem: str) -> bool:
    return stem in description.TABLE_NAMES


def _subfolders(
    is_figure: Callable[[str], bool], is_table: Callable[[str], bool]
) -> dict[str, Callable[[Path], bool]]:
    return {
        FIGURES: lambda path: path.suffix[1:] in get_args(FigureFormat) and is_figure(path.stem),
        TABLES: lambda path: path.suffix[1:] in _TABLE_FORMS and is_table(path.stem),
    }
