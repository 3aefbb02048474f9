"""The figures that the report shows and the command saves."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from tivac_pm.design.coding import Covariate
from tivac_pm.design.margins import LOG_SD, MEAN
from tivac_pm.design.spec import Spec
from tivac_pm.families.choice import families_of, quantity
from tivac_pm.plots import canvas, groups
from tivac_pm.plots.categories import plot_outcome_categories, with_categories
from tivac_pm.plots.checks import plot_cross_validation, plot_residual_check, residual_checks
from tivac_pm.plots.coefficients import plot_coefficients, plot_screen, plot_sensitivity
from tivac_pm.plots.components import plot_attrition, plot_intraclass, plot_levels
from tivac_pm.plots.correlations import pairs, plot_correlation, plot_differences
from tivac_pm.plots.file_names import FileNames
from tivac_pm.plots.imputations import plot_missing_information
from tivac_pm.plots.lags import plot_lags, plot_lead
from tivac_pm.plots.margins import SCORE, plot_margin
from tivac_pm.plots.network_layout import shown_kinds
from tivac_pm.plots.networks import plot_network, plot_pairs, plot_strength
from tivac_pm.plots.people import plot_groups, plot_people
from tivac_pm.plots.planning import plot_power, plot_rank
from tivac_pm.plots.surfaces import plot_heatmap
from tivac_pm.results.fitted import unpack
from tivac_pm.results.lags import LAGS
from tivac_pm.results.networks import NETWORK, kinds_in
from tivac_pm.support.choices import Others
from tivac_pm.support.types import Category

_MARGINS = {MEAN: ("mean", "mean"), LOG_SD: ("sd", "standard deviation")}
_BARS = "The bars, of two standard errors, should mostly cross zero."
_RESIDUALS = {
    "shape": "Are the residuals normal? The points should lie near the line.",
    "mean": f"Do the fitted means match the data? {_BARS}",
    "variance": f"Do the fitted variances match the data? {_BARS}",
    "correlation": f"Does the fitted correlation match the data? {_BARS}",
    "tails": f"Are the two outcomes tied as closely at low scores as at high ones? {_BARS}",
}
# By variable: a figure's name and caption.
_LAGS: dict[Any, tuple[str, str]] = {
    "effect": ("lag_effects", "Each outcome's effect on each later one, within a subject"),
    "rho_change": ("changes", "The correlation of the two outcomes' changes"),
    "rho_within": ("lags_within", "Each outcome now with each outcome later, within a subject"),
    "rho": ("lags", "Each outcome now with each outcome later, over all subjects"),
}
_EDGES: dict[Any, tuple[str, str]] = {
    "temporal": ("temporal", "Each outcome's effect on each later one"),
    "partial_residual": ("residual_pairs", "Each pair, given the others and the earlier visit"),
    "rho": ("pairs", "Each pair's correlation"),
    "partial": ("partials", "Each pair, given the others"),
}


@dataclass(frozen=True)
class Picture:
    """A figure, with a name that is safe for a file. ``kind`` is the report's section."""

    name: str
    figure: Figure
    kind: str = ""
    caption: str = ""

    @cached_property
    def svg(self) -> bytes:
        return canvas.render(self.figure, "svg")

    def content(self, form: str) -> bytes:
        return self.svg if form == "svg" else canvas.render(self.figure, form)


def of_fit(fit: xr.Dataset) -> list[Picture]:
    """Correlations by each covariate, each term's curve, and the checks that the result allows."""
    spec, names = unpack(fit).spec, FileNames()
    return [
        *_correlations(fit, spec, names),
        *_coefficients(fit, spec, names),
        *_checks(fit, spec, names),
    ]


def of_lags(lags: xr.Dataset) -> list[Picture]:
    """Any effects and changes, and then the totals, by each covariate."""
    names, pictures = FileNames(), []
    for subject, at, by in _by_each_covariate(LAGS.require(lags)):
        figures = {
            name: (plot_lags(lags, at, kind=kind), caption)
            for kind, (name, caption) in _LAGS.items()
            if kind in lags and lags[kind].notnull().any()
        }
        if "effect" not in lags:
            figures["lead"] = plot_lead(lags, at), "The difference between the two directions"
        pictures += _pictures(names, subject, by, figures)
    return pictures


def of_network(network: xr.Dataset) -> list[Picture]:
    """The networks, every edge's curves and the strength, by each covariate."""
    names, pictures, held = FileNames(), [], kinds_in(network)
    kinds: Any = shown_kinds(network)
    for subject, at, by in _by_each_covariate(NETWORK.require(network)):
        caption = f"The network{'s' if len(kinds) > 1 else ''}, averaged over time"
        figures = {"network": (plot_network(network, at, kind=kinds), caption)}
        for kind, (name, caption) in _EDGES.items():
            if kind in held:
                figures[name] = plot_pairs(network, at, kind=kind), caption
        if "partial" in held:
            figures["strength"] = plot_strength(network, at), "The network's overall strength"
        pictures += _pictures(names, subject, by, figures)
    return pictures


def _pictures(
    names: FileNames, subject: str, by: str, figures: dict[str, tuple[Figure, str]]
) -> list[Picture]:
    return [
        Picture(names.new(name, subject), figure, "correlation", f"{caption}{by}.")
        for name, (figure, caption) in figures.items()
    ]


def of_screen(screen: xr.Dataset) -> list[Picture]:
    return [Picture("screen", plot_screen(screen), "", "Each covariate's effect, on its own.")]


def of_sensitivity(result: xr.Dataset) -> list[Picture]:
    return [Picture("sensitivity", plot_sensitivity(result), "", "The curves under each prior.")]


def of_rank(result: xr.Dataset) -> list[Picture]:
    return [Picture("rank", plot_rank(result), "", "How far each model is behind the best.")]


def of_power(result: xr.Dataset) -> list[Picture]:
    return [Picture("power", plot_power(result), "", "Each test's power, by the study's size.")]


def _by_each_covariate(spec: Spec) -> list[tuple[str, dict[str, list[Category]], str]]:
    covariates = spec.coding.covariates
    found = [
        (each.name, groups.shown(each), f", by {spec.label(each.name)}") for each in covariates
    ]
    return found or [("", {}, "")]


def _correlations(fit: xr.Dataset, spec: Spec, names: FileNames) -> Iterator[Picture]:
    def picture(kind: str, subject: str, figure: Figure, caption: str) -> Picture:
        return Picture(names.new(kind, subject), figure, "correlation", caption)

    # The first is the report's opening figure: the groups that the first finding is about.
    rho, (own, alike) = quantity(spec), _others(spec)
    covariates = sorted(spec.coding.covariates, key=lambda each: not each.is_grouping)
    if not covariates:
        yield picture("correlation", "", plot_correlation(fit), f"The {rho}.")
    for each in covariates:
        name, label = each.name, spec.label(each.name)
        figure = plot_correlation(fit, groups.shown(each), others=own)
        if each.is_grouping:
            yield picture("correlation", name, figure, f"The {rho} by {label}.")
            caption = _difference_caption(each, label, banded=fit.attrs["band"] != "none")
            yield picture("difference", name, plot_differences(fit, name, others=alike), caption)
        else:
            caption = f"The {rho} {'by' if each.dial else 'at the quartiles of'} {label}."
            yield picture("correlation", name, figure, caption)
            caption = f"The {rho} over the whole range of {label}."
            yield picture("heatmap", name, plot_heatmap(fit, name), caption)
    if covariates and spec.mean_rows:
        figure = plot_correlation(fit, {}, others=own)
        yield picture("correlation", "", figure, f"The {rho} in the subjects as a whole.")
    if "between" in spec.dependence.components:
        caption = "Each group's correlations, with their intervals."
        yield picture("groups", "", plot_groups(fit, own), caption)
        for k, (name, at, by) in enumerate(_by_each_covariate(spec)):
            caption = f"Within a subject, between subjects, and the two together{by}."
            yield picture("levels", name if k else "", plot_levels(fit, at, others=own), caption)
    if "own_sd" in fit and fit["own_sd"].notnull():
        caption = "How subjects' own correlations are spread about the typical one."
        yield picture("people", "", plot_people(fit), caption)


def _others(spec: Spec) -> tuple[Others, Others]:
    """As in the tables: for a group's own curve, and for a difference between groups."""
    return ("average", "overall") if spec.mean_rows else ("reference", "reference")


def _difference_caption(each: Covariate, label: str, banded: bool) -> str:
    n = len(pairs(each))
    if n == 1:
        return f"The difference between the two groups of {label}."
    if n < len(each.shown):
        caption = f"The difference between each group of {label} and the reference group."
    else:
        caption = f"The difference between each pair of groups of {label}."
    if banded:
        caption += f" Each band is for its own pair, and does not allow for there being {n}."
    return caption


def _coefficients(fit: xr.Dataset, spec: Spec, names: FileNames) -> Iterator[Picture]:
    # The intercept itself can describe nobody, as at a BMI of 0.
    typical = groups.describe(groups.completed(spec, {}), spec)
    caption = (
        f"The baseline: the {quantity(spec)} at {typical}." if typical else "The baseline curve."
    )
    yield Picture(names.new("baseline"), plot_correlation(fit, {}), "coefficient", caption)
    for term in spec.coding.names[1:]:
        figure = plot_coefficients(fit, [term])
        caption = f"The effect of {groups.term_label(spec, term)}."
        yield Picture(names.new("effect", term), figure, "coefficient", caption)


def _checks(fit: xr.Dataset, spec: Spec, names: FileNames) -> Iterator[Picture]:
    families = families_of(spec)
    for role in spec.margin_kind.smooth:
        kind, words = _MARGINS[role]
        for j, outcome in enumerate(spec.outcomes):
            label, latent = spec.label(outcome), "latent " if families[j].latent_name else ""
            if latent and role == MEAN:
                caption = f"The fitted mean of {label}, on its own scale."
                yield Picture(
                    names.new("score", outcome), plot_margin(fit, SCORE, j), "check", caption
                )
            if role in families[j].roles:
                within = "within-subject " if spec.dependence.components and role == LOG_SD else ""
                caption = f"The fitted {within}{latent}{words} of {label}."
                yield Picture(names.new(kind, outcome), plot_margin(fit, role, j), "check", caption)
    if "icc1" in spec.dependence.components:
        yield Picture(
            names.new("icc"),
            plot_intraclass(fit, _others(spec)[0]),
            "check",
            "How much subjects differ.",
        )
    if "missing_information" in fit:
        caption = "How much of what is known at each time rests on the imputation model."
        yield Picture(names.new("imputed"), plot_missing_information(fit), "check", caption)
    if "subjects_remaining" in fit and "imputation" not in fit.dims:
        caption = "How many subjects remain. Those who stay may not be like those who leave."
        yield Picture(names.new("attrition"), plot_attrition(fit), "check", caption)
    for j in with_categories(fit):
        caption = f"Does the model give {spec.label(spec.outcomes[j])} its categories' shares?"
        figure = plot_outcome_categories(fit, j)
        yield Picture(
            names.new("categories", spec.outcomes[j]),
            figure,
            "check",
            f"{caption} The dots should lie near their lines.",
        )
    if "residual_quantile" in fit:
        for check in residual_checks(fit):
            figure = plot_residual_check(fit, check)
            yield Picture(names.new("residuals", check), figure, "check", _RESIDUALS[check])
    if "cv_loglik" in fit:
        caption = "How the smoothing was chosen. Further right is closer to a straight line."
        yield Picture("cross-validation", plot_cross_validation(fit), "check", caption)
