"""Summaries of the standardised residuals, and a warning if they are far from normal."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from tivac_pm._types import Floats, Ints
from tivac_pm.design.design import LOG_SDS, MEANS, Design
from tivac_pm.design.spec import LINK_SLOPE
from tivac_pm.errors import option
from tivac_pm.results.occupancy import bin_of, centres

_MARKED_SKEWNESS, _MARKED_KURTOSIS = 1.0, 3.0
_PERIODS = 10
# An average over fewer subjects would say too much about each.
_FEWEST = 5


def summarise(design: Design, theta: Mapping[str, Floats]) -> xr.Dataset:
    """From each predictor's coefficients, (terms, basis). Under the model, each excess is zero."""
    at = design.linear_predictors(theta)
    mean, log_sd = (np.array([at[name] for name in names]) for names in (MEANS, LOG_SDS))
    z = (((design.y - design.standard[0]) / design.standard[1]).T - mean) / np.exp(log_sd)
    rho = np.tanh(LINK_SLOPE[design.spec.link] * at["eta"])
    excesses = {
        "mean1": z[0],
        "mean2": z[1],
        "variance1": z[0] ** 2 - 1,
        "variance2": z[1] ** 2 - 1,
        "correlation": z[0] * z[1] - rho * (z**2).mean(axis=0),
    }
    period = bin_of(design.time, _PERIODS)
    averages = np.array([_by_period(each, period, design.subject) for each in excesses.values()])
    probability = np.arange(1, 100) / 100
    shape = (z - z.mean(axis=1, keepdims=True)) / z.std(axis=1, keepdims=True)
    variables: dict[str, Any] = {
        "residual_skewness": ("outcome", (shape**3).mean(axis=1)),
        "residual_kurtosis": ("outcome", (shape**4).mean(axis=1) - 3),
        "residual_quantile": (("probability", "outcome"), np.quantile(z, probability, axis=1)),
        "residual_excess": (("moment", "period"), averages[:, 0]),
        "residual_excess_se": (("moment", "period"), averages[:, 1]),
    }
    periods = centres(design.time, _PERIODS)
    return xr.Dataset(
        variables, {"probability": probability, "moment": list(excesses), "period": periods}
    )


def remarks(design: Design, found: xr.Dataset) -> Iterator[str]:
    """Warn of a departure that is both marked and beyond four standard errors."""
    chance = 4 * np.sqrt(6 / len(design.y))
    transform = f", or try {option('transform', 'normal-scores')}" * (not design.spec.transform)
    remedy = f"Look for outliers and missing-value codes{transform}."
    for j, name in enumerate(design.spec.outcomes):
        skewness, kurtosis = (float(found[f"residual_{k}"][j]) for k in ("skewness", "kurtosis"))
        skewed = abs(skewness) > max(_MARKED_SKEWNESS, chance)
        if skewed or kurtosis > max(_MARKED_KURTOSIS, 2 * chance):
            yield (
                f"Outcome {name!r} is far from normal (skewness {skewness:.1f}, excess kurtosis "
                f"{kurtosis:.1f}), so a few extreme rows can drive the correlation. {remedy}"
            )


def _by_period(values: Floats, period: Ints, subject: Ints) -> Floats:
    """(2, periods): the mean, and its standard error between subjects."""
    cell, size = subject * _PERIODS + period, (subject[-1] + 1) * _PERIODS
    sums, n = (np.bincount(cell, w, size).reshape(-1, _PERIODS) for w in (values, None))
    rows = np.where((n > 0).sum(axis=0) >= _FEWEST, n.sum(axis=0), np.nan)
    mean = sums.sum(axis=0) / rows
    return np.array([mean, np.sqrt(((sums - n * mean) ** 2).sum(axis=0)) / rows])
