"""``tivac study``."""

from typing import Any

import pandas as pd

from tivac_pm.cli import output
from tivac_pm.cli.folder import Folder, Outputs
from tivac_pm.errors import inert, quiet
from tivac_pm.study import figures, paper, runner
from tivac_pm.support import arguments
from tivac_pm.support.atomic import as_path
from tivac_pm.support.workers import start_workers

_HEADLINES = {"paper": ("rmse", "method"), "coverage": ("covered", "group")}


def run(given: dict[str, Any], executor: Any) -> None:
    """Run or resume the study, write its table and figures, and print its main measure."""
    name, quick = given["which"], given.get("quick", False)
    folder = as_path(given.get("out", "study-results"))
    study, seed = runner.STUDIES[name], arguments.seed(given.get("seed", 0))
    usual = runner.QUICK_REPLICATIONS if quick else study.REPLICATIONS
    replications = arguments.integer("replications", given.get("replications", usual), 1, 100_000)
    cells, journal = study.cells(quick), folder / f"{name}.jsonl"
    names = [f"{name}.csv"]
    if name == "paper":
        names += ["curves.png", "heatmaps.png"]
    # A study that resumes brings its own files up to date.
    files = Folder(folder, Outputs(names), journal.exists() or given.get("overwrite", False))
    files.require_usable()
    with start_workers(given.get("workers"), executor, given.get("progress", True)) as workers:
        table = runner.run(name, cells, replications, seed, journal, workers)
        contents = [output.csv(table)]
        if name == "paper":
            shown = list(filter(figures.shown, cells))
            examples = dict(zip(shown, workers.stream(_example, seed, shown), strict=True))
            contents += [figures.curves(examples), figures.heatmaps(examples)]
    files.write(dict(zip(names, contents, strict=True)))
    print(_headline(table, *_HEADLINES[name]))
    print()
    print(inert(f"Means over {_sizes(table)}. Saved in {folder}: {', '.join(names)}"))


def _sizes(table: pd.DataFrame) -> str:
    """The slowest procedures stop before the number that was asked for, and some fits fail."""
    fewest, most = table["n"].min(), table["n"].max()
    if fewest == most:
        return f"{most} data sets"
    return f"{fewest} to {most} data sets, as the table's column n says"


def _example(seed: int, cell: paper.Cell) -> paper.Surfaces:
    with quiet():
        return paper.estimate(cell, runner.seed_of(seed, cell, 0))


def _headline(table: pd.DataFrame, measure: str, across: str) -> str:
    rows = table.xs(measure, level="measure")["mean"].reset_index()
    down = [column for column in rows if column not in (across, "mean")]
    wide = rows.pivot_table("mean", down, across, sort=False).reset_index()
    return f"{measure}\n{wide.to_string(index=False, float_format='{:.3f}'.format, na_rep='-')}"
