"""How the correlation of two repeated measures changes over time, and for whom.

The names in ``__all__`` are the public interface. Every submodule is private.
"""

from functools import cache as _cache
from importlib import import_module as _import_module
from inspect import isfunction as _isfunction
from typing import TYPE_CHECKING

from tivac_pm._version import __version__
from tivac_pm.errors import TivacError, TivacWarning
from tivac_pm.support import waiting as _waiting

if TYPE_CHECKING:
    from tivac_pm.analysis.model import Model
    from tivac_pm.analysis.networks import network
    from tivac_pm.analysis.pooling import pool
    from tivac_pm.analysis.screening import screen
    from tivac_pm.design.spline import Spline
    from tivac_pm.examples import datasets
    from tivac_pm.examples.simulation import simulate
    from tivac_pm.families.given import Censored, Ordinal, Skewed
    from tivac_pm.files.reading import read
    from tivac_pm.kinds.fronts import describe, report, summary
    from tivac_pm.kinds.power import power
    from tivac_pm.kinds.ranking import rank
    from tivac_pm.kinds.storage import load, save
    from tivac_pm.plots.categories import plot_categories
    from tivac_pm.plots.checks import plot_cross_validation, plot_margins, plot_residuals
    from tivac_pm.plots.coefficients import (
        plot_coefficients,
        plot_comparison,
        plot_screen,
        plot_sensitivity,
    )
    from tivac_pm.plots.components import plot_attrition, plot_levels
    from tivac_pm.plots.correlations import plot_contrast, plot_correlation, plot_differences
    from tivac_pm.plots.lags import plot_lags, plot_lead
    from tivac_pm.plots.networks import plot_network, plot_pairs, plot_strength
    from tivac_pm.plots.people import plot_people
    from tivac_pm.plots.planning import plot_power, plot_rank
    from tivac_pm.plots.subjects import plot_subjects
    from tivac_pm.plots.surfaces import plot_heatmap, plot_surface
    from tivac_pm.results.advice import advice
    from tivac_pm.results.comparison import compare
    from tivac_pm.results.curves import contrast, correlation
    from tivac_pm.results.effects import change
    from tivac_pm.results.pairs import pairwise
    from tivac_pm.results.tables import significant_periods

__all__ = [
    "Censored",
    "Model",
    "Ordinal",
    "Skewed",
    "Spline",
    "TivacError",
    "TivacWarning",
    "__version__",
    "advice",
    "change",
    "compare",
    "contrast",
    "correlation",
    "datasets",
    "describe",
    "load",
    "network",
    "pairwise",
    "plot_attrition",
    "plot_categories",
    "plot_coefficients",
    "plot_comparison",
    "plot_contrast",
    "plot_correlation",
    "plot_cross_validation",
    "plot_differences",
    "plot_heatmap",
    "plot_lags",
    "plot_lead",
    "plot_levels",
    "plot_margins",
    "plot_network",
    "plot_pairs",
    "plot_people",
    "plot_power",
    "plot_rank",
    "plot_residuals",
    "plot_screen",
    "plot_sensitivity",
    "plot_strength",
    "plot_subjects",
    "plot_surface",
    "pool",
    "power",
    "rank",
    "read",
    "report",
    "save",
    "screen",
    "significant_periods",
    "simulate",
    "summary",
]

# Names load on first use, so that reading a result never pays for importing PyMC.
_HOMES = {
    "Censored": "families.given",
    "Model": "analysis.model",
    "Ordinal": "families.given",
    "Skewed": "families.given",
    "Spline": "design.spline",
    "advice": "results.advice",
    "change": "results.effects",
    "compare": "results.comparison",
    "contrast": "results.curves",
    "correlation": "results.curves",
    "datasets": "examples",
    "describe": "kinds.fronts",
    "load": "kinds.storage",
    "network": "analysis.networks",
    "pairwise": "results.pairs",
    "plot_attrition": "plots.components",
    "plot_categories": "plots.categories",
    "plot_coefficients": "plots.coefficients",
    "plot_comparison": "plots.coefficients",
    "plot_contrast": "plots.correlations",
    "plot_correlation": "plots.correlations",
    "plot_cross_validation": "plots.checks",
    "plot_differences": "plots.correlations",
    "plot_heatmap": "plots.surfaces",
    "plot_lags": "plots.lags",
    "plot_lead": "plots.lags",
    "plot_levels": "plots.components",
    "plot_margins": "plots.checks",
    "plot_network": "plots.networks",
    "plot_pairs": "plots.networks",
    "plot_power": "plots.planning",
    "plot_rank": "plots.planning",
    "plot_residuals": "plots.checks",
    "plot_screen": "plots.coefficients",
    "plot_sensitivity": "plots.coefficients",
    "plot_strength": "plots.networks",
    "plot_subjects": "plots.subjects",
    "plot_people": "plots.people",
    "plot_surface": "plots.surfaces",
    "pool": "analysis.pooling",
    "power": "kinds.power",
    "rank": "kinds.ranking",
    "read": "files.reading",
    "report": "kinds.fronts",
    "save": "kinds.storage",
    "screen": "analysis.screening",
    "significant_periods": "results.tables",
    "simulate": "examples.simulation",
    "summary": "kinds.fronts",
}


@_cache
def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with _waiting.waiting():
        found = getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
    if _isfunction(found):
        found = _waiting.watched(found)
        found.__module__ = __name__  # where pickle looks for it
    return found


def __dir__() -> list[str]:
    return list(__all__)
