"""Figures of lagged correlations."""

from collections.abc import Mapping
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from tivac_pm.families.choice import latent_name
from tivac_pm.plots import canvas, stored, traces
from tivac_pm.plots.canvas import AxesGiven
from tivac_pm.results.lags import DIRECTIONS, LAGS


def plot_lags(
    lags: xr.Dataset, at: Mapping[str, Any] | None = None, *, ax: AxesGiven = None
) -> Figure:
    """The two autocorrelations and the two cross-correlations, over the lag.

    ``at`` chooses among the result's profiles; by default the first covariate's. ``ax`` holds four
    axes.
    """
    spec = LAGS.require(lags)
    chosen = stored.chosen(spec, at)
    panels = [stored.traces(lags.isel(pair=k), spec, "rho", chosen) for k in range(len(DIRECTIONS))]
    names = list(map(spec.label, spec.outcomes))
    titles = [f"{names[a]} now, {names[b]} later" for a, b in DIRECTIONS]
    figure, grid = canvas.panels(ax, len(panels), 2, (3.3, 2.5))
    entries = traces.draw(grid, panels, canvas.band_name(lags), zero=True, limit=1)
    label = "Latent correlation" if latent_name(spec) else "Correlation"
    canvas.label_facets(
        grid, lags["lag"].attrs["long_name"], label, titles, stored.others(spec, chosen)
    )
    canvas.legend(grid[-1], stored.as_pairs(entries))
    return figure


def plot_lead(
    lags: xr.Dataset, at: Mapping[str, Any] | None = None, *, ax: AxesGiven = None
) -> Figure:
    """The first outcome now with the second later, less the reverse.

    ``at`` is as in ``plot_lags``, and ``ax`` holds axes for each group.
    """
    spec = LAGS.require(lags)
    chosen = stored.chosen(spec, at)
    curves = stored.traces(lags, spec, "difference", chosen)
    figure, grid = canvas.facets(ax, len(curves))
    entries = traces.draw(grid, [[each] for each in curves], canvas.band_name(lags), zero=True)
    heading = [
        "{} now with {} later".format(*map(spec.label, spec.outcomes)),
        "minus the reverse",
        stored.others(spec, chosen),
    ]
    titles = [each.name for each in curves]
    canvas.label_facets(grid, lags["lag"].attrs["long_name"], "Difference", titles, heading)
    canvas.legend(grid[-1], stored.as_pairs(entries))
    return figure
