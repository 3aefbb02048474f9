"""Figures of lagged correlations."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, get_args

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tivac_pm.design.spec import Spec
from tivac_pm.errors import TivacError, option
from tivac_pm.families.choice import latent_name
from tivac_pm.plots import canvas, stored, traces
from tivac_pm.plots.canvas import AxesGiven, Entry, Words
from tivac_pm.results.lags import DIRECTIONS, LAGS
from tivac_pm.support import arguments

Kind = Literal["rho", "effect", "rho_within", "rho_change"]
_LABELS = {
    "rho": "{}",
    "effect": "standardised effect",
    "rho_within": "{} within a subject",
    "rho_change": "{} of the changes",
}


def plot_lags(
    lags: xr.Dataset,
    at: Mapping[str, Any] | None = None,
    *,
    ax: AxesGiven = None,
    kind: Kind = "rho",
) -> Figure:
    """Each outcome now with each outcome later, over the lag.

    ``at`` chooses among the result's profiles; by default the first covariate's. With two levels,
    ``kind`` may be ``"effect"``, ``"rho_within"`` or ``"rho_change"``. ``ax`` holds four axes, or
    for the last of those, axes for each group.
    """
    spec, kind = LAGS.require(lags), arguments.choice("kind", kind, get_args(Kind))
    if kind not in lags:
        raise TivacError(f"{option('kind', kind)} needs a fit with {option('multilevel', True)}.")
    if lags[kind].isnull().all():
        raise TivacError(f"This result has no estimate of {kind!r}. Its warnings say why.")
    name = _LABELS[kind].format("latent correlation" if latent_name(spec) else "correlation")
    if kind == "rho_change":
        return _by_group(lags, spec, at, ax, kind, name.capitalize(), [])
    chosen = stored.chosen(spec, at)
    panels = [stored.traces(lags.isel(pair=k), spec, kind, chosen) for k in range(len(DIRECTIONS))]
    names = list(map(spec.label, spec.outcomes))
    titles = [f"{names[a]} now, {names[b]} later" for a, b in DIRECTIONS]
    figure, grid = canvas.panels(ax, len(panels), 2, (3.3, 2.5))
    entries = traces.draw(grid, panels, canvas.band_name(lags), zero=True, limit=1)
    _finish(lags, spec, grid, entries, name.capitalize(), titles, stored.others(spec, chosen))
    return figure


def plot_lead(
    lags: xr.Dataset, at: Mapping[str, Any] | None = None, *, ax: AxesGiven = None
) -> Figure:
    """The first outcome now with the second later, less the reverse.

    ``at`` is as in ``plot_lags``, and ``ax`` holds axes for each group.
    """
    spec = LAGS.require(lags)
    heading = ["{} now with {} later".format(*map(spec.label, spec.outcomes)), "minus the reverse"]
    return _by_group(lags, spec, at, ax, "difference", "Difference", heading)


def _by_group(
    lags: xr.Dataset,
    spec: Spec,
    at: Mapping[str, Any] | None,
    ax: AxesGiven,
    variable: str,
    label: str,
    heading: list[str],
) -> Figure:
    chosen = stored.chosen(spec, at)
    curves = stored.traces(lags, spec, variable, chosen)
    figure, grid = canvas.facets(ax, len(curves))
    entries = traces.draw(grid, [[each] for each in curves], canvas.band_name(lags), zero=True)
    titles = [each.name for each in curves]
    _finish(lags, spec, grid, entries, label, titles, [*heading, stored.others(spec, chosen)])
    return figure


def _finish(
    lags: xr.Dataset,
    spec: Spec,
    grid: Sequence[Axes],
    entries: list[Entry],
    label: str,
    titles: Sequence[str],
    heading: Words,
) -> None:
    """The lag is labelled in the unit that its longest is spoken of in, such as prompts."""
    first, last = lags["lag"].to_numpy()[[0, -1]]
    amount, _, unit = spec.clock.duration(last).partition(" ")
    across = f"Lag ({unit.removesuffix('s')}s)" if unit else lags["lag"].attrs["long_name"]
    canvas.label_facets(grid, across, label, titles, heading)
    if unit or first == last:
        step = spec.clock.length(f"1 {unit}", "max_lag") if unit else 1.0
        every = MaxNLocator(5, steps=[1, 2, 3, 5, 10], integer=True)
        ticks = [float(amount)] if first == last else every.tick_values(first / step, last / step)
        ticks = [each for each in ticks if 0.99 * first <= each * step <= 1.01 * last]
        for axes in grid:
            axes.set_xticks([each * step for each in ticks], [f"{each:g}" for each in ticks])
    shown = [each for each in entries if first < last or each[1] != "Interpolation"]
    canvas.legend(grid[-1], stored.as_pairs(shown))
