"""What each command does, given its parsed arguments."""

import shlex
import sys
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from tivac_pm.analysis import networks, screening
from tivac_pm.analysis.model import Model
from tivac_pm.analysis.preparation import prepare
from tivac_pm.cli import output, parser
from tivac_pm.cli.demos import DEMOS
from tivac_pm.cli.folder import Folder, Outputs
from tivac_pm.cli.translation import accepted, for_engines, for_library
from tivac_pm.cli.warning_display import display
from tivac_pm.design.spline import Spline
from tivac_pm.errors import TivacError, count, inert, option, warn
from tivac_pm.examples import datasets
from tivac_pm.files.reading import read
from tivac_pm.reporting import overview, plain_text
from tivac_pm.reporting.description import document_of, fit_document
from tivac_pm.reporting.document import Document, Table
from tivac_pm.reporting.reading import Reading
from tivac_pm.reporting.several_fits import engines_compared
from tivac_pm.results.comparison import compare
from tivac_pm.results.storage import load, to_bytes
from tivac_pm.results.tables import summary
from tivac_pm.support.atomic import as_path
from tivac_pm.support.executors import connect
from tivac_pm.support.options import DataOptions, ModelOptions
from tivac_pm.support.terminal import paragraph, width_of


def fit(arguments: dict[str, Any]) -> None:
    """``tivac fit``."""
    given = for_library(arguments)
    method = given.get("method", "map")
    runs = for_engines(given, method)
    if "scheduler" in given and method == "nuts":
        raise TivacError("--scheduler has no use with --method nuts, whose chains run here.")
    folder = Folder.check(given, output.fit_outputs(both=method == "both"))
    with _holding_warnings(given):
        model = _model(given)
        with _executor(given) as executor:
            runs.get("fit_map", {}).update(executor=executor)
            readings = [Reading(getattr(model, name)(**chosen)) for name, chosen in runs.items()]
        documents = [fit_document(each) for each in readings]
        files = _fit_files(readings, documents, given) if folder else {}
        if method == "both":
            comparison = compare(*(each.fit for each in readings))
            table = engines_compared(readings[0], comparison)
            documents[1] = _after(documents[0], documents[1], table)
            files |= {"comparison.csv": output.csv(comparison), **output.table_files([table])}
        _finish(folder, files, documents)


def report(arguments: dict[str, Any]) -> None:
    """``tivac report``."""
    from tivac_pm.cli import pictures
    from tivac_pm.reporting.page import has_curves

    result, given = load(arguments["file"]), dict(arguments)
    del given["typed"]  # it is the fit's command that the report shows
    out = as_path(given.setdefault("out", as_path(given["file"]).parent))
    outputs = output.report_outputs()
    if out.suffix.lower() == ".html":
        if "figures" in given:
            raise TivacError("--figures needs a folder for --out, not the name of a page.")
        given |= {"out": out.parent, "figures": ["none"]}
        outputs = Outputs([out.name])
    folder = Folder.check(given, outputs)
    if has_curves(result):
        page, figures = pictures.of_curves(result, given)
    else:
        (page,), figures = pictures.of_fits([Reading(result)], given)
    tables = output.table_files(document_of(result).tables) if outputs.subfolders else {}
    _finish(folder, {outputs.names[0]: page, **tables, **figures}, [])


def check(arguments: dict[str, Any]) -> None:
    """``tivac check``."""
    given = for_library(arguments)
    of_model = accepted(arguments, Model) | accepted(arguments, Spline)
    absent = [option(name) for name in ("outcomes", "time", "subject") if name not in given]
    if of_model and absent:
        raise TivacError(f"To check a model's rows, also give {' and '.join(absent)}.")
    data = _table(given)
    print(overview.of_table(data, sys.stdout), flush=True)
    if of_model:
        model = ModelOptions.among(given | {"spline": _spline(given)})
        prepared = prepare(data, DataOptions.among(given), model)
        warn(prepared.warnings)
        print("", overview.of_model(prepared, sys.stdout), sep="\n")


def sensitivity(arguments: dict[str, Any]) -> None:
    """``tivac sensitivity``."""
    given = for_library(arguments)
    folder = Folder.check(given, output.collection_outputs("sensitivity"))
    with _holding_warnings(given):
        model = _model(given)
        with _executor(given) as executor:
            result = model.sensitivity(
                bends=given.get("bends"),
                penalty_orders=given.get("penalty_orders"),
                segments=given.get("segment_counts"),
                executor=executor,
                **for_engines(given, "nuts")["fit_nuts"],
            )
        _finish_collection(folder, result, given)


def screen(arguments: dict[str, Any]) -> None:
    """``tivac screen``."""
    given = {"covariates": ()} | for_library(arguments)
    folder = Folder.check(given, output.collection_outputs("screen"))
    chosen = accepted(given, Model) | accepted(given, Model.fit_map)
    with _holding_warnings(given):
        data, spline = _table(given), _spline(given)
        with _executor(given) as executor:
            result = screening.screen(data, spline=spline, executor=executor, **chosen)
        _finish_collection(folder, result, given)


def lags(arguments: dict[str, Any]) -> None:
    """``tivac lags``."""
    given = for_library(arguments)
    folder = Folder.check(given, output.curves_outputs())
    with _holding_warnings(given):
        model = _model(given)
        with _executor(given) as executor:
            result = model.fit_lags(executor=executor, **accepted(given, Model.fit_lags))
        _finish_curves(folder, result, given)


def network(arguments: dict[str, Any]) -> None:
    """``tivac network``."""
    given = for_library(arguments)
    folder = Folder.check(given, output.curves_outputs())
    chosen = accepted(given, Model) | accepted(given, Model.fit_map)
    with _holding_warnings(given):
        data, spline = _table(given), _spline(given)
        with _executor(given) as executor:
            result = networks.network(data, spline=spline, executor=executor, **chosen)
        _finish_curves(folder, result, given)


def study(arguments: dict[str, Any]) -> None:
    """``tivac study``."""
    from tivac_pm.cli.study import run

    with _executor(arguments) as executor:
        run(arguments, executor)


def demo(arguments: dict[str, Any]) -> None:
    """``tivac demo``: the ``tivac fit`` command that it prints."""
    name = arguments["example"]
    file = Path(datasets.__file__).with_name(f"{name}.csv")
    words = ["fit", str(file), *DEMOS[name].flags.split()]
    print(paragraph(DEMOS[name].about, sys.stdout), end="\n\n", flush=True)
    fit(parser.parse(words) | arguments)
    if "out" in arguments:
        words += ["--out", arguments["out"], "--overwrite"]
    print(f"\nThis command does the same:\n\n  {inert(shlex.join(['tivac', *words]))}")


def _table(given: dict[str, Any]) -> pd.DataFrame:
    return read(given["file"], **accepted(given, read))


def _spline(given: dict[str, Any]) -> Spline:
    return Spline(**accepted(given, Spline))


def _model(given: dict[str, Any]) -> Model:
    return Model(_table(given), spline=_spline(given), **accepted(given, Model))


def _executor(given: dict[str, Any]) -> AbstractContextManager[Any]:
    return connect(given["scheduler"]) if "scheduler" in given else nullcontext()


def _holding_warnings(given: dict[str, Any]) -> AbstractContextManager[None]:
    # A cluster's warning may be the only sign of why the work is waiting.
    return nullcontext() if "scheduler" in given else display().holding()


def _fit_files(
    readings: Sequence[Reading], documents: Sequence[Document], given: dict[str, Any]
) -> dict[str, bytes]:
    from tivac_pm.cli import pictures

    pages, files = pictures.of_fits(readings, given)
    naming = (output.FIT_FILES, ""), (output.POSTERIOR_FILES, output.POSTERIOR)
    for i, (reading, document) in enumerate(zip(readings, documents, strict=True)):
        names, prefix = naming[i]
        files |= zip(names, [*output.fit_files(reading.fit), pages[i]], strict=True)
        files |= output.table_files(document.tables, prefix)
    return files


def _after(usual: Document, bayesian: Document, comparison: Table) -> Document:
    """The Bayesian fit's summary, as it is printed under the usual fit's."""
    return replace(
        bayesian,
        title=f"{bayesian.title}: the Bayesian fit",
        warnings=[text for text in bayesian.warnings if text not in usual.warnings],
        tables=[*bayesian.tables, comparison],
    )


def _finish_collection(folder: Folder | None, result: xr.Dataset, given: dict[str, Any]) -> None:
    document, files = document_of(result), {}
    if folder:
        from tivac_pm.cli import pictures

        contents = to_bytes(result), output.csv(summary(result))
        files = dict(zip(folder.outputs.names, contents, strict=True))
        files |= output.table_files(document.tables) | pictures.of_collection(result, given)
    _finish(folder, files, [document])


def _finish_curves(folder: Folder | None, result: xr.Dataset, given: dict[str, Any]) -> None:
    document, files = document_of(result), {}
    if folder:
        from tivac_pm.cli import pictures

        page, figures = pictures.of_curves(result, given)
        files = dict(zip(output.CURVE_FILES, [*output.curve_files(result), page], strict=True))
        files |= output.table_files(document.tables) | figures
    _finish(folder, files, [document])


def _finish(
    folder: Folder | None, files: Mapping[str, bytes], documents: Sequence[Document]
) -> None:
    """Save, and then print: a reader who has gone, as after ``| head``, must not cost the files."""
    closing = "Nothing was saved. Add --out FOLDER to keep the tables, the figures and a report."
    if folder:
        folder.write(files)
        saved = list(folder.outputs.names)
        for subfolder in (output.TABLES, output.FIGURES):
            if n := sum(name.startswith(f"{subfolder}/") for name in files):
                saved.append(f"{count(n, 'file')} in {subfolder}/")
        closing = f"Saved in {folder.path}: {', '.join(saved)}"
    width = width_of(sys.stdout)
    texts = [plain_text.render(d, width, display().on_screen(d.warnings)) for d in documents]
    if any(each.warnings and display().on_screen(each.warnings) for each in documents):
        print()  # to set the summary apart from the warnings above it
    print(*texts, inert(closing), sep="\n\n", flush=True)
    display().summarised([text for each in documents for text in each.warnings])
