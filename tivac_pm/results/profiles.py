"""The settings of the covariates at which a result stores its curves."""

import itertools
from collections.abc import Mapping

import numpy as np

from tivac_pm.design.coding import Coding
from tivac_pm.support.types import Category, Floats


def settings_of(coding: Coding) -> dict[str, dict[str, float]]:
    """Codes by label, as each covariate in turn takes its shown values with the others typical."""
    typical = {covariate.name: covariate.typical for covariate in coding.covariates}
    settings = [
        typical | {covariate.name: value}
        for covariate in coding.covariates
        for value in covariate.shown
    ]

    def label(setting: Mapping[str, float], digits: int) -> str:
        shown = ((each.name, each.decode(setting[each.name])) for each in coding.covariates)
        return ", ".join(
            f"{name}={value:.{digits}g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in shown
        )

    distinct = len({label(setting, 17) for setting in settings})
    digits = next(d for d in range(6, 18) if len({label(s, d) for s in settings}) == distinct)
    return {label(s, digits) or "all": s for s in settings or [typical]}


def profiles_of(coding: Coding) -> dict[str, Floats]:
    """x by label."""
    return {label: coding.row(setting) for label, setting in settings_of(coding).items()}


def values_of(coding: Coding) -> list[dict[str, Category]]:
    """Each profile's covariates, as the user writes them."""
    return [
        {each.name: each.decode(setting[each.name]) for each in coding.covariates}
        for setting in settings_of(coding).values()
    ]


def positions(coding: Coding) -> dict[str, list[int]]:
    """For each covariate, the profiles in which it takes its shown values."""
    settings = list(settings_of(coding).values())
    typical = {covariate.name: covariate.typical for covariate in coding.covariates}
    return {
        each.name: [settings.index(typical | {each.name: value}) for value in each.shown]
        for each in coding.covariates
    }


def comparisons(coding: Coding) -> dict[str, Floats]:
    """For each covariate, (comparisons, profiles): the differences between its profiles."""
    unit = np.eye(len(settings_of(coding)))
    return {
        name: np.reshape(
            [unit[b] - unit[a] for a, b in itertools.combinations(own, 2)] or 0 * unit[0],
            (-1, len(unit)),
        )
        for name, own in positions(coding).items()
    }
