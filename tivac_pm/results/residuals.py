"""Summaries of the standardised residuals, and warnings of outcomes that the model suits badly."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from tivac_pm.design.design import Design
from tivac_pm.design.spec import Spec
from tivac_pm.errors import option
from tivac_pm.families.automatic import of_any_shape
from tivac_pm.families.choice import changed, families_of, latent_name
from tivac_pm.families.latent import Latent
from tivac_pm.results import tails
from tivac_pm.results.occupancy import bin_of, centres
from tivac_pm.results.support import stored_support
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats, Ints

_MARKED_SKEWNESS, _MARKED_KURTOSIS = 1.0, 3.0
_NEARLY_PERFECT = 0.95
_PERIODS = 10
_DOUBTS = (Code.DOUBTFUL_LIMITS, Code.DOUBTFUL_ORDER)
# An average over fewer subjects would say too much about each.
_FEWEST = 5


def summarise(design: Design, latent: Latent, z: Floats) -> xr.Dataset:
    """From the residuals ``z`` (outcomes, rows). Under the model, each excess is zero."""
    excesses = {
        **{f"mean{j}": each for j, each in enumerate(z, 1)},
        **{f"variance{j}": each**2 - 1 for j, each in enumerate(z, 1)},
        "correlation": z.prod(axis=0) - np.tanh(latent.fisher_z) * (z**2).mean(axis=0),
    }
    period, weight = bin_of(design.time, _PERIODS), design.weight
    where = period, design.subject, weight
    averages = np.array([_by_period(each, *where) for each in excesses.values()])
    probability = np.arange(1, 100) / 100
    mean, centred = partial(np.average, axis=1, weights=weight), z.T - z @ weight / weight.sum()
    shape = (centred / np.sqrt(mean(centred.T**2))).T
    weighted: Any = {"weights": weight, "method": "inverted_cdf"} if np.ptp(weight) else {}
    quantiles = np.transpose([np.quantile(each, probability, **weighted) for each in z])
    variables: dict[str, Any] = {
        "residual_skewness": ("outcome", mean(shape**3)),
        "residual_kurtosis": ("outcome", mean(shape**4) - 3),
        "residual_quantile": (("probability", "outcome"), quantiles),
        "residual_excess": (("moment", "period"), averages[:, 0]),
        "residual_excess_se": (("moment", "period"), averages[:, 1]),
    }
    variables |= _shares(design, latent, period) | tails.summarise(design, latent)
    periods = centres(design.time, _PERIODS)
    return xr.Dataset(
        variables, {"probability": probability, "moment": list(excesses), "period": periods}
    )


def normality_warnings(
    design: Design, found: xr.Dataset, earlier: Sequence[Remark] = ()
) -> Iterator[Remark]:
    """Warn of a margin that is far from normal; or, if both will do, of the pair.

    A departure must be both marked and beyond four standard errors. An outcome is passed over if an
    ``earlier`` warning has named a family for its piles, or doubts how it was read.
    """
    spec, chance = design.spec, 4 * np.sqrt(6 / design.weight.sum())
    skewness, kurtosis = (found[f"residual_{k}"].to_numpy() for k in ("skewness", "kurtosis"))
    skewed = np.abs(skewness) > max(_MARKED_SKEWNESS, chance)
    marked = skewed | (kurtosis > max(_MARKED_KURTOSIS, 2 * chance))
    families = families_of(spec)
    blamed = [each.about for each in earlier if "family" in each.remedy or each.code in _DOUBTS]
    tied = np.isin(spec.outcomes, blamed)
    curable = [j for j in np.flatnonzero(marked & ~tied).tolist() if not families[j].any_shape]
    remedy, cure = _cure(design, curable, bool((skewed | tied).any()))
    for j in np.flatnonzero(marked & ~tied).tolist():
        own, advice = remedy if j in curable else {}, "Look for outliers and missing-value codes."
        if own and skewed[j]:
            advice = (
                "Groups that differ in level or spread can then seem to differ in correlation. If "
                f"it is skewed by nature, as costs, counts and laboratory values are, pass {cure}. "
                "If not, look for missing-value codes and mistakes."
            )
        elif own:
            advice = f"{advice[:-1]}, or allow for heavy tails with {cure}."
        yield Remark(
            Code.NOT_NORMAL,
            f"Outcome {spec.outcomes[j]!r} is far from normal (skewness {skewness[j]:.1f}, excess "
            f"kurtosis {kurtosis[j]:.1f}), so a few extreme rows can drive the correlation. "
            f"{advice}",
            spec.outcomes[j],
            **own,
        )
    if not (curable or tied.any()):
        yield from tails.tail_warnings(spec, found)


def _cure(design: Design, outcomes: list[int], is_lopsided: bool) -> tuple[dict[str, Any], str]:
    """One remedy for all these outcomes, and its words."""
    spec, families = design.spec, families_of(design.spec)
    plain = all(each.spec.name == "normal" for each in families)
    if plain and spec.dependence.allows_shared_roles and not is_lopsided:
        return {"family": "student"}, option("family", "student")
    if spec.transform:
        return {}, ""
    if spec.center_by == spec.subject:  # no family of any shape can be centred
        return {"transform": "normal-scores"}, option("transform", "normal-scores")
    new = {}
    for j in outcomes:
        name = of_any_shape(design.y[~np.isnan(design.y[:, j]), j]).name
        has_limits = families[j].latent_name and name == "ordinal"
        new[spec.outcomes[j]] = replace(families[j].spec, name="skewed" if has_limits else name)
    cure = option("family", family := changed(spec, new))
    if not spec.margin_kind.estimated:
        cure += (
            f" with {option('margins', 'smooth')}, or else {option('transform', 'normal-scores')}"
        )
    return {"family": family}, cure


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
    """For outcomes with classes, the share of the rows in each, by period; NaN elsewhere."""
    most = max(len(family.shown_names()) for family in latent.families)
    table = np.full((2, design.y.shape[1], most, _PERIODS), np.nan)
    for j, family in enumerate(latent.families):
        seen = ~np.isnan(design.y[:, j])
        # Cells such as "<0.5" may leave the other rows' limits unknown.
        unknown = np.isinf(design.limits[:, seen, j]).any(axis=1)
        by_row = np.array([bool(family.spec.floors), bool(family.spec.ceilings)])
        if family.shown_names() and not (unknown & by_row).any():
            classes = family.shown_class(design.y[seen, j], design.intervals.is_open[:, seen, j])
            where = period[seen], design.subject[seen], design.weight[seen]
            for k, fitted in enumerate(latent.shares(j)):
                found = 1.0 * (classes == k), fitted[seen]
                table[:, j, k] = [_by_period(each, *where)[0] for each in found]
    dims = "outcome", "category", "period"
    return {"share_observed": (dims, table[0]), "share_fitted": (dims, table[1])} if most else {}


def _by_period(values: Floats, period: Ints, subject: Ints, weight: Floats) -> Floats:
    """(2, periods): the mean, and its standard error between subjects."""
    cell, size = subject * _PERIODS + period, (subject[-1] + 1) * _PERIODS
    sums, n = (np.bincount(cell, w, size).reshape(-1, _PERIODS) for w in (weight * values, weight))
    rows = np.where((n > 0).sum(axis=0) >= _FEWEST, n.sum(axis=0), np.nan)
    mean = sums.sum(axis=0) / rows
    return np.array([mean, np.sqrt(((sums - n * mean) ** 2).sum(axis=0)) / rows])
