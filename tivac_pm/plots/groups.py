"""Which values of the covariates a figure shows, and what it calls them."""

import itertools
import re
from collections.abc import Mapping
from typing import Any

from tivac_pm.design.coding import Covariate, require_covariates
from tivac_pm.design.expression import columns_of
from tivac_pm.design.spec import Spec
from tivac_pm.support import arguments
from tivac_pm.support.choices import Others
from tivac_pm.support.types import Category

Setting = dict[str, Category]


def covariate(spec: Spec, argument: str, name: str) -> Covariate:
    """The covariate that an argument names."""
    known = {each.name: each for each in spec.coding.covariates}
    name = spec.coding.own_name(name)
    require_covariates(argument, [name], list(known))
    return known[name]


def shown(each: Covariate) -> dict[str, list[Category]]:
    """``at`` for a covariate's categories, or its quartiles."""
    return {each.name: [each.decode(code) for code in each.shown]}


def settings(spec: Spec, at: Mapping[str, Any] | None) -> list[Setting]:
    """Every combination of the values in ``at``; by default, the first covariate's shown values."""
    covariates = spec.coding.covariates
    given = shown(covariates[0]) if at is None and covariates else arguments.mapping("at", at)
    values = []
    for name, items in given.items():
        each = covariate(spec, "at", name)
        values.append([each.decode(each.encode(v)) for v in arguments.several(items) or [None]])
    names = list(map(spec.coding.own_name, given))
    return [dict(zip(names, chosen, strict=True)) for chosen in itertools.product(*values)]


def completed(spec: Spec, setting: Mapping[str, Any]) -> Setting:
    """The setting, with every other covariate at its reference level or its median."""
    return {each.name: each.decode(each.typical) for each in spec.coding.covariates} | dict(setting)


def describe(setting: Mapping[str, Any], spec: Spec | None = None) -> str:
    """Such as "sex = female, dose = 1.5". Given a spec, it has labels for the columns' names."""
    return ", ".join(
        f"{spec.label(name) if spec else name} = {value(each)}" for name, each in setting.items()
    )


def value(category: Any) -> str:
    """A category or a number, as a figure shows it."""
    return f"{category:.6g}" if isinstance(category, float) else str(category)


def others(spec: Spec, *named: Mapping[str, Any], how: Others = "reference") -> str:
    """Where the covariates that are not named stand; empty if there are none."""
    rest = {k: v for k, v in completed(spec, {}).items() if not any(k in each for each in named)}
    if not rest or how == "reference":
        return f"At {describe(rest, spec)}" if rest else ""
    names = ", ".join(map(spec.label, rest))
    return f"Averaged over {names}" if how == "average" else f"Adjusted for {names}"


def when(spec: Spec, time: float) -> str:
    """Such as "age 30", or "Baseline"."""
    (text,) = spec.clock.texts([time])
    return text if text in spec.clock.names else f"{spec.time_label} {text}"


def outcomes(spec: Spec) -> str:
    """Such as "depression and wellbeing"."""
    return " and ".join(map(spec.label, spec.outcomes))


def term_label(spec: Spec, name: str) -> str:
    """A term's name with labels for its columns. A category's name is left as it is."""
    labels = {}
    for column in columns_of(spec.coding.terms[spec.coding.names.index(name)].expression):
        labels[column] = spec.label(column)
        for category in covariate(spec, "terms", column).categories or ():
            labels[f"{column}[{category}]"] = f"{spec.label(column)}[{category}]"
    if not labels:
        return name
    longest_first = "|".join(map(re.escape, sorted(labels, key=len, reverse=True)))
    # Not a part of a longer word, and not a function that shares the column's name.
    return re.sub(rf"(?<![\w.])({longest_first})(?![\w.(])", lambda m: labels[m[1]], name)
