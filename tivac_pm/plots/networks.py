"""Figures of a network: every pair's curves, the graph itself, and its strength."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from tivac_pm.design.spec import Spec
from tivac_pm.errors import TivacError, option
from tivac_pm.plots import canvas, groups, stored, traces
from tivac_pm.plots.canvas import AxesGiven
from tivac_pm.plots.network_layout import NEGATIVE, POSITIVE, circle
from tivac_pm.results import questions
from tivac_pm.results.networks import NETWORK, kind_name
from tivac_pm.results.support import stored_support
from tivac_pm.support import arguments

Kind = Literal["partial", "rho"]
_WIDEST = 9.0  # points, for a correlation of 1


def plot_pairs(
    network: xr.Dataset, at: Mapping[str, Any] | None = None, *, kind: Kind = "rho"
) -> Figure:
    """Every pair's correlation over time, or with ``kind="partial"`` its partial correlation.

    ``at`` chooses among the result's profiles; by default the first covariate's. Three or more
    groups are drawn without their bands, which would hide each other.
    """
    spec = _checked(network, kind)
    chosen, n = stored.chosen(spec, at), len(spec.outcomes) - 1
    side = max(1.3, min(2.3, 9 / n))
    figure, cells = canvas.panels(None, n * n, n, (side, 0.85 * side))
    plain: dict[str, Any] = {"strips": ()}
    grid, panels = [], []
    if len(chosen) > canvas.MOST_OVERLAID:
        plain |= dict.fromkeys(("lower", "upper"), np.full(network.sizes["time"], np.nan))
    for k, (a, b) in enumerate(itertools.combinations(range(n + 1), 2)):
        own = network.isel(pair=k) if kind == "rho" else _whole(network).isel(pair=k)
        grid.append(cells[(b - 1) * n + a])
        panels.append([replace(each, **plain) for each in stored.traces(own, spec, kind, chosen)])
    entries = traces.draw(grid, panels, canvas.band_name(network), zero=True, limit=1)
    names = [canvas.text(spec.label(name), side - 0.2) for name in spec.outcomes]
    for axes, (a, b) in zip(grid, itertools.combinations(range(n + 1), 2), strict=True):
        canvas.label(axes, "", "")
        axes.set_ylabel(names[b] if a == 0 else "", parse_math=False)
        axes.set_title(names[a] if b == a + 1 else "", parse_math=False, fontsize="medium", y=1)
        axes.set_xlabel(canvas.text(spec.time_label, side) if b == n else "", parse_math=False)
        axes.tick_params(labelbottom=b == n, labelleft=a == 0, labelsize="small")
        canvas.fewer_ticks(axes, 4)
    for axes in cells:
        if axes not in grid:
            axes.remove()
    heading = [f"The {kind_name(spec, kind)} of each pair", stored.others(spec, chosen)]
    figure.suptitle(canvas.text(heading, n * side), parse_math=False, fontsize="medium")
    canvas.legend(grid[-1], entries)
    return figure


def plot_strength(
    network: xr.Dataset, at: Mapping[str, Any] | None = None, *, ax: AxesGiven = None
) -> Figure:
    """The sum of the partial correlations' sizes, over time. ``ax`` holds axes for each group."""
    spec = _checked(network, "partial")
    chosen = stored.chosen(spec, at)
    curves = stored.traces(network, spec, "strength", chosen)
    figure, grid = canvas.facets(ax, len(curves))
    entries = traces.draw(grid, [[each] for each in curves], canvas.band_name(network))
    heading = ["The network's overall strength", stored.others(spec, chosen)]
    canvas.label_facets(grid, spec.time_label, "Strength", [each.name for each in curves], heading)
    canvas.legend(grid[-1], entries)
    return figure


def plot_network(
    network: xr.Dataset,
    at: Mapping[str, Any] | None = None,
    time: ArrayLike | None = None,
    *,
    kind: Kind = "partial",
    ax: AxesGiven = None,
) -> Figure:
    """The network, with a row for each group and a column for each time, on one fixed layout.

    An edge is faint where its band includes zero.

    Parameters
    ----------
    network
        A result of ``network``.
    at
        Chooses among the result's profiles; by default the first covariate's.
    time
        By default three times that have enough subjects.
    kind
        ``"partial"``, or ``"rho"`` for the correlations themselves.
    ax
        Axes for each group and time.
    """
    spec = _checked(network, kind)
    chosen = stored.chosen(spec, at)
    supports = {i: stored_support(network, spec, i) for i in chosen}
    quoted = max((each.quoted_times(3) for each in supports.values()), key=len)
    times = questions.times(spec, quoted if time is None else time)
    if not len(times):
        raise TivacError(f"No time has enough subjects for every pair. Give {option('time')}.")
    side = 2.6 + 0.1 * max(len(spec.outcomes) - 6, 0)
    figure, grid = canvas.panels(ax, len(chosen) * len(times), len(times), (side, 0.85 * side))
    for axes, (i, when) in zip(grid, itertools.product(chosen, times), strict=True):
        curves = (network[kind + end].to_numpy()[:, i] for end in ("", "_lower", "_upper"))
        _draw(axes, spec, *([np.interp(when, network["time"], row) for row in c] for c in curves))
        thin = "" if supports[i].spans(when) else " (too few subjects)"
        title = [groups.describe(chosen[i], spec), groups.when(spec, when) + thin]
        axes.set_title(canvas.text(title, side), parse_math=False, fontsize="medium")
    name = kind_name(spec, kind)
    entries: list[canvas.Entry] = [
        (Line2D([], [], color=POSITIVE, linewidth=0.3 * _WIDEST), f"{name.capitalize()} of 0.3"),
        (Line2D([], [], color=NEGATIVE, linewidth=0.3 * _WIDEST, dashes=(3, 1)), "of -0.3"),
    ]
    if network.attrs["band"] != "none":
        entries.append(
            (Line2D([], [], color=POSITIVE, alpha=0.2, linewidth=2), "Band includes zero")
        )
    if rest := stored.others(spec, chosen):
        entries.append((canvas.no_symbol(), rest))
    canvas.legend(grid[-1], entries)
    return figure


def _draw(axes: Axes, spec: Spec, *curves: list[float]) -> None:
    places = circle(len(spec.outcomes))
    for ends, value, lower, upper in zip(itertools.combinations(places, 2), *curves, strict=True):
        if not np.isnan(value):
            look = {"color": POSITIVE} if value > 0 else {"color": NEGATIVE, "dashes": (3, 1)}
            alpha = 0.2 if lower <= 0 <= upper else 1.0
            axes.plot(
                *np.transpose(ends), linewidth=max(_WIDEST * abs(value), 0.1), alpha=alpha, **look
            )
    axes.scatter(places[:, 0], places[:, 1], s=70, facecolors="white", edgecolors="black", zorder=3)
    for (x, y), name in zip(places, spec.outcomes, strict=True):
        at_the_side = abs(y) < 0.3
        across = "center" if abs(x) < 0.3 else "left" if x > 0 else "right"
        place = (1.14 * x, y) if at_the_side else (x, y + 0.13 * np.sign(y))
        side: dict[str, Any] = {
            "ha": across,
            "va": "center" if at_the_side else "bottom" if y > 0 else "top",
        }
        axes.text(*place, canvas.text(spec.label(name), 1), parse_math=False, size="small", **side)
    # The limits give way, since a box that shrinks defeats the layout and loses its title.
    axes.update_datalim([(-1.9, -1.4), (1.9, 1.4)])
    axes.margins(0)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()


def _whole(network: xr.Dataset) -> xr.Dataset:
    """A partial correlation needs every pair."""
    return network.assign(supported=network["supported"].all("pair"))


def _checked(network: xr.Dataset, kind: str) -> Spec:
    spec = NETWORK.require(network)
    if network[arguments.choice("kind", kind, ["partial", "rho"])].isnull().all():
        raise TivacError("A pair could not be fitted, so this network has no partial correlations.")
    return spec
