"""From parsed flags to the library's arguments. A flag goes to whatever takes its name."""

import inspect
from collections.abc import Callable
from typing import Any

from tivac_pm.analysis.model import Model
from tivac_pm.cli.distributions import distribution
from tivac_pm.errors import TivacError, option

PAPER = {"margins": "paper", "band": "nested"}
_FOREIGN_WORDS = (
    ("fit_map", "smoothing", ["prior"]),
    ("fit_map", "margin_smoothing", ["prior"]),
    ("fit_nuts", "smoothing", ["cv", "reml"]),
)


def for_library(arguments: dict[str, Any]) -> dict[str, Any]:
    """The parsed flags, in the forms that the library takes."""
    given = dict(arguments)
    if given.get("paper"):
        for name, value in PAPER.items():
            if name == "band" and given.get("method") == "nuts":
                continue
            if given.setdefault(name, value) != value:
                raise TivacError(
                    f"--paper means --{name} {value}, which contradicts --{name} {given[name]}. "
                    "Leave out --paper, and set --margins and --band yourself."
                )
    if given.get("band") == "none":
        given["band"] = None
    # One word may be a formula or a method, which the library takes as plain text.
    for name in ("time", "covariates", "adjust", "smoothing"):
        if isinstance(given.get(name), list) and len(given[name]) == 1:
            given[name] = given[name][0]
    if "window" in given:
        given["window"] = tuple(given["window"])
    given["reference"] = _by_column(given, "reference", "LEVEL", "sex=female")
    given["labels"] = _by_column(given, "labels", "TEXT", "phq9=Mood")
    if "family" in given:
        first, *others = given["family"]
        for_both = not others and "=" not in first.partition("ordinal:")[0]
        given["family"] = first if for_both else _by_column(given, "family", "WORD", "phq9=ordinal")
    if "select" in given:
        pairs = [
            _by_column({"select": [each]}, "select", "VALUE", "ANL01FL=Y")
            for each in given["select"]
        ]
        given["select"] = {name: [p[name] for p in pairs if name in p] for (name,) in pairs}
    if "priors" in given:
        texts = _by_column(given, "priors", "DISTRIBUTION", '"between_sd=HalfNormal(5)"', "name")
        given["priors"] = {name: distribution(text) for name, text in texts.items()}
    return given


def _by_column(
    given: dict[str, Any], name: str, kind: str, example: str, key: str = "column"
) -> dict[str, str]:
    """A flag's COLUMN=VALUE pairs."""
    pairs = [text.partition("=") for text in given.get(name, ())]
    values = {column: value for column, _, value in pairs}
    if len(values) < len(pairs) or not all(sign for _, sign, _ in pairs):
        raise TivacError(
            f"--{name} takes one {key.upper()}={kind} for each {key}, as in {example}."
        )
    return values


def accepted(given: dict[str, Any], function: Callable[..., Any], *more: str) -> dict[str, Any]:
    """Those of the given arguments that the function takes."""
    names = (*inspect.signature(function).parameters, *more)
    return {name: given[name] for name in names if name in given}


def for_engines(given: dict[str, Any], method: str) -> dict[str, dict[str, Any]]:
    """Each engine to run, with its arguments. A flag that none of them takes is an error."""
    every = {
        "fit_map": accepted(given, Model.fit_map),
        "fit_nuts": accepted(given, Model.fit_nuts, "max_treedepth"),
    }
    runs = {
        name: each for name, each in every.items() if method == "both" or name == f"fit_{method}"
    }
    for name in {**every["fit_map"], **every["fit_nuts"]}:
        if not any(name in each for each in runs.values()):
            raise TivacError(f"{option(name)} has no use with --method {method}.")
    if method == "both":  # a word that one engine alone knows leaves the other at its default
        for engine, name, words in _FOREIGN_WORDS:
            if runs[engine].get(name) in words:
                del runs[engine][name]
    return runs
