"""What each command does, given its parsed arguments."""

import inspect
import shlex
import sys
from collections.abc import Callable
from typing import Any

from tivac_pm._files import as_path
from tivac_pm.cli import output, parser
from tivac_pm.cli.narrative import narrate
from tivac_pm.cli.terminal import inert, paragraph
from tivac_pm.data.datasets import PBC_FILE
from tivac_pm.data.reading import read
from tivac_pm.design.spline import Spline
from tivac_pm.errors import TivacError
from tivac_pm.model import Model

_PAPER = {"margins": "paper", "band": "nested"}
_DEMO = (
    "--outcomes bilirubin ast --time years --subject id --covariates treatment "
    "--reference treatment=placebo --transform normal-scores"
)


def fit(arguments: dict[str, Any]) -> None:
    """``tivac fit``."""
    given = _as_library_arguments(arguments)
    folder = as_path(given["out"]) if "out" in given else None
    overwrite = given.get("overwrite", False)
    if folder:
        output.require_usable(folder, overwrite, as_path(given["file"]))
    elif overwrite:
        raise TivacError("--overwrite has nothing to replace without --out.")

    def accepted_by(function: Callable[..., Any]) -> dict[str, Any]:
        return {
            name: given[name] for name in inspect.signature(function).parameters if name in given
        }

    model = Model(read(given["file"]), spline=Spline(**accepted_by(Spline)), **accepted_by(Model))
    result = model.fit_map(**accepted_by(model.fit_map))
    if folder:
        output.write(result, folder, overwrite)
    print(narrate(result, sys.stdout))
    closing = (
        f"Saved in {folder}: {', '.join(output.FILES)}"
        if folder
        else "Nothing was saved. Add --out FOLDER to keep the curves and bands."
    )
    print(f"\n{inert(closing)}")


def demo(arguments: dict[str, Any]) -> None:
    """``tivac demo``: the ``tivac fit`` command that it prints."""
    words = ["fit", str(PBC_FILE), *_DEMO.split()]
    if "out" in arguments:
        words += ["--out", arguments["out"]]
    about = (
        "Example data: the Mayo Clinic follow-up of primary biliary cirrhosis (survival::pbcseq). "
        "Do two liver tests, bilirubin and AST, move together, and does treatment change that? "
        "Both are skewed, so they are analysed as normal scores."
    )
    print(paragraph(about, sys.stdout), end="\n\n", flush=True)
    fit(vars(parser.build().parse_args(words)) | arguments)
    again = shlex.join(["tivac", *words, *["--overwrite"] * ("out" in arguments)])
    print(f"\nThis command does the same:\n\n  {inert(again)}")


def _as_library_arguments(arguments: dict[str, Any]) -> dict[str, Any]:
    given = dict(arguments)
    if given.get("paper"):
        for name, value in _PAPER.items():
            if given.setdefault(name, value) != value:
                raise TivacError(
                    f"--paper means --{name} {value}, which contradicts --{name} {given[name]}. "
                    "Leave out --paper, and set --margins and --band yourself."
                )
    if given.get("band") == "none":
        given["band"] = None
    for name in ("covariates", "smoothing"):  # one word may be a formula, or a method
        if len(given.get(name, ())) == 1:
            given[name] = given[name][0]
    pairs = [text.partition("=") for text in given.get("reference", ())]
    given["reference"] = {name: level for name, _, level in pairs}
    if len(given["reference"]) < len(pairs) or not all(sign for _, sign, _ in pairs):
        raise TivacError("--reference takes one COLUMN=LEVEL for each covariate, as in sex=female.")
    return given
