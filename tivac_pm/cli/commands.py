"""What each command does, given its parsed arguments."""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from tivac_pm.analysis import networks, pooling, screening
from tivac_pm.analysis.model import Model
from tivac_pm.analysis.power import plan
from tivac_pm.analysis.preparation import prepare
from tivac_pm.cli import advised, output, parser, planning_flags
from tivac_pm.cli.demos import DEMOS
from tivac_pm.cli.folder import Folder, Outputs
from tivac_pm.cli.translation import accepted, for_engines, for_library
from tivac_pm.cli.warning_display import display
from tivac_pm.design.spline import Spline
from tivac_pm.errors import TivacError, count, inert, option, warn
from tivac_pm.examples import datasets
from tivac_pm.files.mids import tables_in
from tivac_pm.files.reading import read
from tivac_pm.kinds import ranking
from tivac_pm.kinds.base import Kind
from tivac_pm.kinds.members import Fit, Lags, Network, Power, Rank, Screen, Sensitivity, kind_of
from tivac_pm.kinds.storage import load
from tivac_pm.reporting import overview, plain_text
from tivac_pm.reporting.document import Document, Table
from tivac_pm.reporting.several_fits import engines_compared
from tivac_pm.results.advice import remedies
from tivac_pm.results.comparison import compare
from tivac_pm.shell import command_line
from tivac_pm.support.atomic import as_path
from tivac_pm.support.executors import connect
from tivac_pm.support.options import DataOptions, ModelOptions, PowerOptions
from tivac_pm.support.terminal import paragraph, width_of


def fit(arguments: dict[str, Any]) -> None:
    """``tivac fit``."""
    given = for_library(arguments)
    method = given.get("method", "map")
    runs = for_engines(given, method)
    if "scheduler" in given and method == "nuts":
        raise TivacError("--scheduler has no use with --method nuts, whose chains run here.")
    per_subject = given.get("per_subject", False)
    if per_subject and not given.keys() & {"multilevel", "slopes", "serial"}:
        raise TivacError("--per-subject needs two levels: add --multilevel, --slopes or --serial.")
    if per_subject and "out" not in given:
        raise TivacError("--per-subject has nowhere to write without --out.")
    folder = Folder.check(given, output.outputs_of(Fit, method == "both", per_subject))
    with _holding_warnings(given):
        model = _model(given)
        with _executor(given) as executor:
            runs.get("fit_map", {}).update(executor=executor)
            first, *more = [Fit(getattr(model, name)(**chosen)) for name, chosen in runs.items()]
        files = output.files_of(first, first.pictures(), given) if folder else {}
        if per_subject:
            files[output.PER_SUBJECT] = output.csv(model.subjects(first.result))
        documents = [first.document]
        for second in more:
            comparison = compare(first.result, second.result)
            table = engines_compared(first.reading, comparison)
            documents.append(_after(first.document, second.document, table))
            if folder:
                pictures = [*second.pictures(), _compared(first.result, second.result)]
                files |= output.files_of(second, pictures, given, second=True)
                files |= {"comparison.csv": output.csv(comparison), **output.table_files([table])}
        _finish(folder, files, documents)
        _advise(arguments, [first, *more])


def report(arguments: dict[str, Any]) -> None:
    """``tivac report``. It is the fit's command that the page shows, not this one."""
    result, given = load(arguments["file"]), dict(arguments)
    kind, out = kind_of(result), as_path(given.setdefault("out", as_path(given["file"]).parent))
    outputs = output.report_outputs(kind)
    if out.suffix.lower() == ".html":
        if "figures" in given:
            raise TivacError("--figures needs a folder for --out, not the name of a page.")
        given["out"], outputs = out.parent, Outputs([out.name])
    folder, shown = Folder.check(given, outputs), kind(result)
    pictures = shown.pictures()
    files = {outputs.names[0]: shown.report(pictures)}
    if outputs.subfolders:
        files |= output.table_files(shown.document.tables) | output.figure_files(pictures, given)
    _finish(folder, files, [])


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

    def run(given: dict[str, Any], executor: Any) -> xr.Dataset:
        return _model(given).sensitivity(
            bends=given.get("bends"),
            penalty_orders=given.get("penalty_orders"),
            segments=given.get("segment_counts"),
            null_sds=given.get("null_sds", ()),
            executor=executor,
            **for_engines(given, "nuts")["fit_nuts"],
        )

    _make(Sensitivity, run, arguments)


def screen(arguments: dict[str, Any]) -> None:
    """``tivac screen``."""
    _make(Screen, partial(_front, screening.screen), {"covariates": ()} | arguments)


def lags(arguments: dict[str, Any]) -> None:
    """``tivac lags``."""

    def run(given: dict[str, Any], executor: Any) -> xr.Dataset:
        return _model(given).fit_lags(executor=executor, **accepted(given, Model.fit_lags))

    _make(Lags, run, arguments)


def network(arguments: dict[str, Any]) -> None:
    """``tivac network``."""
    _make(Network, partial(_front, networks.network), arguments)


def pool(arguments: dict[str, Any]) -> None:
    """``tivac pool``."""
    files = [arguments["file"], *arguments.get("more_files", ())]

    def run(given: dict[str, Any], executor: Any) -> xr.Dataset:
        tables = [
            table
            for file in files
            for table in ("sheet" not in given and tables_in(file))
            or [_table(given | {"file": file})]
        ]
        return _front(pooling.pool, given, executor, tables)

    _make(Fit, run, arguments, files)


def rank(arguments: dict[str, Any]) -> None:
    """``tivac rank``."""
    files: dict[str, Path] = {}
    for word in arguments["results"]:
        name, _, text = ("", "", word) if as_path(word).exists() else word.rpartition("=")
        path = as_path(text)
        path = path / Fit.result_file if path.is_dir() else path
        usual = path.parent if path.name == Fit.result_file and path.parent.name else path
        if (name := name or str(usual).removesuffix(".nc")) in files:
            raise TivacError(f"Two fits are both called {name!r}. Name each, as in NAME=RESULT.")
        files[name] = path
    _make(Rank, lambda *_: ranking.rank(files), arguments, list(files.values()))


def power(arguments: dict[str, Any]) -> None:
    """``tivac power``."""
    if ("file" in arguments) == ("curves" in arguments):
        raise TivacError(
            "Give either a pilot's result.nc, or the correlations that you expect, as in "
            "--curves control=0.3 treated=0.3,0.4,0.5 --times 0 4 12."
        )

    def run(given: dict[str, Any], _: Any) -> xr.Dataset:
        times = planning_flags.times_of(given.get("times", []))
        options = PowerOptions.among(given | {"times": times or None})
        if "file" in given:
            return plan(load(given["file"]), options)
        return plan(planning_flags.curves_of(given["curves"], times), options)

    _make(Power, run, arguments)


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
    fit(parser.parse(words) | arguments | {"command": "fit"})
    if "out" in arguments:
        words += ["--out", arguments["out"], "--overwrite"]
    print("\nThat was the demo. This command does the same:\n")
    print(f"  {inert(command_line(['tivac', *words]))}")


def _make(
    kind: type[Kind],
    run: Callable[[dict[str, Any], Any], xr.Dataset | pd.DataFrame],
    arguments: dict[str, Any],
    sources: Sequence[str | Path] = (),
) -> None:
    """A command that makes one result. ``run`` takes the library's arguments and an executor.

    ``sources`` are any more files that it reads, and must not replace.
    """
    given = for_library(arguments)
    if folder := Folder.check(given, output.outputs_of(kind)):
        folder = replace(folder, sources=[*folder.sources, *map(as_path, sources)])
        folder.require_usable()
    with _holding_warnings(given):
        with _executor(given) as executor:
            shown = kind(run(given, executor))
        files = output.files_of(shown, shown.pictures(), given) if folder else {}
        _finish(folder, files, [shown.document])
        _advise(arguments, [shown])


def _front(
    front: Callable[..., xr.Dataset], given: dict[str, Any], executor: Any, data: Any = None
) -> xr.Dataset:
    chosen = accepted(given, Model) | accepted(given, Model.fit_map) | accepted(given, front)
    return front(data or _table(given), spline=_spline(given), executor=executor, **chosen)


def _compared(fit: xr.Dataset, posterior: xr.Dataset) -> Any:
    from tivac_pm.plots.coefficients import plot_comparison
    from tivac_pm.plots.gallery import Picture

    figure = plot_comparison(fit, posterior)
    return Picture(output.COMPARISON, figure, "check", "The MAP fit and the posterior.")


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


def _after(usual: Document, bayesian: Document, comparison: Table) -> Document:
    """The Bayesian fit's summary, as it is printed under the usual fit's."""
    return replace(
        bayesian,
        title=f"{bayesian.title}: the Bayesian fit",
        warnings=[text for text in bayesian.warnings if text not in usual.warnings],
        tables=[*bayesian.tables, comparison],
    )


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


def _advise(arguments: Mapping[str, Any], shown: Sequence[Kind]) -> None:
    if found := remedies([each.result for each in shown]):
        print("\nIf the warnings' remedies suit your study, this command applies them:\n")
        print(f"  {inert(advised.line(arguments, found))}", flush=True)
