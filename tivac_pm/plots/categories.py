"""The fitted shares of an ordinal or a censored outcome's categories, against those observed."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from tivac_pm.design.spec import Spec
from tivac_pm.errors import TivacError, option
from tivac_pm.families.choice import families_of
from tivac_pm.plots import canvas
from tivac_pm.plots.canvas import GREY, AxesGiven
from tivac_pm.results.fitted import unpack

_MOST_LINES = 7


def plot_categories(fit: xr.Dataset, *, ax: AxesGiven = None) -> Figure:
    """The share of visits in each category over time: observed as dots, and fitted as lines.

    There is a panel for each ordinal or censored outcome, and ``ax`` holds as many axes. The levels
    of a long scale are pooled into seven runs at most.
    """
    spec, outcomes = unpack(fit).spec, with_categories(fit)
    if not outcomes:
        raise TivacError(f"Neither outcome has categories. See {option('family')}.")
    figure, grid = canvas.panels(ax, len(outcomes), size=(4.6, 3.1))
    for axes, j in zip(grid, outcomes, strict=True):
        _draw(axes, fit, spec, j)
    return figure


def plot_outcome_categories(fit: xr.Dataset, outcome: int) -> Figure:
    """One panel of ``plot_categories``, small enough for a phone."""
    figure, (axes,) = canvas.panels(None, 1, size=(4.6, 3.1))
    _draw(axes, fit, unpack(fit).spec, outcome)
    return figure


def with_categories(fit: xr.Dataset) -> list[int]:
    """The outcomes whose shares the result holds."""
    if "share_fitted" not in fit:
        return []
    return np.flatnonzero(fit["share_fitted"].notnull().any(("category", "period"))).tolist()


def _draw(axes: Axes, fit: xr.Dataset, spec: Spec, j: int) -> None:
    names, time = families_of(spec)[j].shown_names(), fit["period"].to_numpy()
    observed, fitted = (
        fit[f"share_{k}"].to_numpy()[j, : len(names)] for k in ("observed", "fitted")
    )
    known, overall = ~np.isnan(fitted[0]), np.nanmean(observed, axis=1)
    run = np.arange(len(names))
    if len(names) > _MOST_LINES:
        run = (
            ((np.cumsum(overall) - overall / 2) * _MOST_LINES).astype(int).clip(max=_MOST_LINES - 1)
        )
    entries: list[canvas.Entry] = []
    for i, own in enumerate(np.flatnonzero(run == r) for r in np.unique(run)):
        if names[own[0]]:
            look = canvas.style(i)
            (line,) = axes.plot(time[known], fitted[own].sum(axis=0)[known], **look)
            axes.plot(time, observed[own].sum(axis=0), "o", markersize=3.5, color=look["color"])
            entries.append((line, " to ".join(dict.fromkeys(names[k] for k in own[[0, -1]]))))
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    canvas.label(axes, spec.time_label, "Share of visits", spec.label(spec.outcomes[j]))
    entries.append((Line2D([], [], marker="o", ms=3.5, linestyle="", color=GREY), "Observed"))
    canvas.legend(axes, entries)
