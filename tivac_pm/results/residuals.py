"""Summaries of the standardised residuals, and warnings of outcomes that the model suits badly."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from tivac_pm.design.design import Design
from tivac_pm.design.spec import Spec
from tivac_pm.errors import option
from tivac_pm.families.choice import families_of, latent_name
from tivac_pm.families.latent import Latent
from tivac_pm.results.occupancy import bin_of, centres
from tivac_pm.results.support import stored_support
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats, Ints

_MARKED_SKEWNESS, _MARKED_KURTOSIS = 1.0, 3.0
_NEARLY_PERFECT = 0.95
_PERIODS = 10
# An average over fewer subjects would say too much about each.
_FEWEST = 5


def summarise(design: Design, latent: Latent, z: Floats) -> xr.Dataset:
    """From the residuals ``z`` (outcomes, rows). Under the model, each excess is zero."""
    excesses = {
        **{f"mean{j}": each for j, each in enumerate(z, 1)},
        **{f"variance{j}": each**2 - 1 for j, each in enumerate(z, 1)},
        "correlation": z.prod(axis=0) - np.tanh(latent.fisher_z) * (z**2).mean(axis=0),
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
    variables |= _shares(design, latent, period)
    periods = centres(design.time, _PERIODS)
    return xr.Dataset(
        variables, {"probability": probability, "moment": list(excesses), "period": periods}
    )


def normality_warnings(design: Design, found: xr.Dataset) -> Iterator[Remark]:
    """Warn of a departure that is both marked and beyond four standard errors."""
    chance = 4 * np.sqrt(6 / len(design.y))
    spec = design.spec
    for j, name in enumerate(design.spec.outcomes):
        skewness, kurtosis = (float(found[f"residual_{k}"][j]) for k in ("skewness", "kurtosis"))
        skewed = abs(skewness) > max(_MARKED_SKEWNESS, chance)
        if skewed or kurtosis > max(_MARKED_KURTOSIS, 2 * chance):
            advice, remedy = "", dict[str, Any]()
            plain = all(each.name == "normal" for each in spec.families)
            if plain and spec.dependence.allows_shared_roles and not skewed:
                advice = f", or allow for heavy tails with {option('family', 'student')}"
                remedy = {"family": "student"}
            elif not spec.transform and all(each.transformable for each in families_of(spec)):
                advice = f", or try {option('transform', 'normal-scores')}"
                remedy = {"transform": "normal-scores"}
            yield Remark(
                Code.NOT_NORMAL,
                f"Outcome {name!r} is far from normal (skewness {skewness:.1f}, excess kurtosis "
                f"{kurtosis:.1f}), so a few extreme rows can drive the correlation. "
                f"Look for outliers and missing-value codes{advice}.",
                name,
                **remedy,
            )


def agreement_warnings(fit: xr.Dataset, spec: Spec) -> Iterator[Remark]:
    """Warn where scores agree so well that the band cannot even give the correlation's sign."""
    if not latent_name(spec):
        return
    time, absent = fit["time"].to_numpy(), (fit["rho_lower"] < 0) & (fit["rho_upper"] > 0)
    vague = (absent & (abs(fit["rho"]) > _NEARLY_PERFECT)).to_numpy()
    if any(own[stored_support(fit, spec, i).covers(time)].any() for i, own in enumerate(vague)):
        yield Remark(
            Code.AGREEMENT,
            "In some group or stretch of time the two scores hardly ever disagree. The correlation "
            "there is near 1 or -1, but too few disagreements are left to bound a curve, and its "
            f"band says nothing. For one correlation in each group, use a spline with "
            f"{option('penalty_order', 1)} and pass {option('smoothing', np.inf)}.",
            penalty_order=1,
            smoothing=np.inf,
        )


def _shares(design: Design, latent: Latent, period: Ints) -> dict[str, Any]:
    """For outcomes with cuts, the share of the rows between each two, by period; NaN elsewhere."""
    most = max(len(latent.inner_cuts(j)) for j in range(design.y.shape[1]))
    table = np.full((2, design.y.shape[1], most + 1, _PERIODS), np.nan)
    for j, family in enumerate(latent.families):
        if len(latent.inner_cuts(j)):
            seen = ~np.isnan(design.y[:, j])
            cells, where = family.cells(design.y[seen, j]), (period[seen], design.subject[seen])
            for k, fitted in enumerate(latent.shares(j)):
                observed = np.where(cells < 0, 1, cells) == k  # a point lies between the limits
                table[:, j, k] = [
                    _by_period(each, *where)[0] for each in (1.0 * observed, fitted[seen])
                ]
    dims = "outcome", "category", "period"
    return {"share_observed": (dims, table[0]), "share_fitted": (dims, table[1])} if most else {}


def _by_period(values: Floats, period: Ints, subject: Ints) -> Floats:
    """(2, periods): the mean, and its standard error between subjects."""
    cell, size = subject * _PERIODS + period, (subject[-1] + 1) * _PERIODS
    sums, n = (np.bincount(cell, w, size).reshape(-1, _PERIODS) for w in (values, None))
    rows = np.where((n > 0).sum(axis=0) >= _FEWEST, n.sum(axis=0), np.nan)
    mean = sums.sum(axis=0) / rows
    return np.array([mean, np.sqrt(((sums - n * mean) ** 2).sum(axis=0)) / rows])
