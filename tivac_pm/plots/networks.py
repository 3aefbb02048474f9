"""Figures of a network: every pair's curves, the graph itself, and its strength."""

import itertools
from collections.abc import Mapping, Sequence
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
from tivac_pm.plots.network_layout import NEGATIVE, POSITIVE, TITLES, circle, ends
from tivac_pm.results import questions
from tivac_pm.results.members import ENDS
from tivac_pm.results.networks import KINDS, NETWORK, averaged, kind_name, kinds_in
from tivac_pm.results.support import stored_support
from tivac_pm.support import arguments
from tivac_pm.support.types import Floats

Kind = Literal["partial", "rho", "temporal", "partial_residual", "partial_between", "rho_between"]
_WIDEST = 9.0  # points, for a correlation of 1
_FAINT, _LOOP = 0.2, 0.17


def plot_pairs(
    network: xr.Dataset, at: Mapping[str, Any] | None = None, *, kind: Kind = "rho"
) -> Figure:
    """Every pair's correlation over time, or another ``kind`` of edge that changes with time.

    ``at`` chooses among the result's profiles; by default the first covariate's. Three or more
    groups are drawn without their bands, which would hide each other.
    """
    spec, directed = _checked(network, kind), kind == "temporal"
    if "time" not in network[kind].dims:
        raise TivacError(f"{option('kind', kind)} does not change with time. Use plot_network.")
    chosen, n = stored.chosen(spec, at), len(spec.outcomes) - (not directed)
    side = max(1.3, min(2.3 if n > 1 else 5, 9 / n))
    figure, cells = canvas.panels(None, n * n, n, (side, 0.85 * side))
    plain: dict[str, Any] = {"strips": ()}
    if len(chosen) > canvas.MOST_OVERLAID:
        plain |= dict.fromkeys(("lower", "upper"), np.full(network.sizes["time"], np.nan))
    edges, panels = ends(len(spec.outcomes), kind), []
    for k in range(len(edges)):
        own = (network if kind == "rho" else _whole(network)).isel({network[kind].dims[0]: k})
        panels.append([replace(each, **plain) for each in stored.traces(own, spec, kind, chosen)])
    grid = [cells[(b - (not directed)) * n + a] for a, b in edges]
    entries = traces.draw(grid, panels, canvas.band_name(network), zero=True, limit=1)
    names = [canvas.text(spec.label(name), side - 0.2) for name in spec.outcomes]
    for axes, (a, b) in zip(grid, edges, strict=True):
        highest, lowest = b == (0 if directed else a + 1), b == len(names) - 1
        canvas.label(axes, "", "")
        axes.set_ylabel(names[b] if a == 0 else "", parse_math=False)
        axes.set_title(names[a] if highest else "", parse_math=False, fontsize="medium", y=1)
        axes.set_xlabel(canvas.text(spec.time_label, side) if lowest else "", parse_math=False)
        axes.tick_params(labelbottom=lowest, labelleft=a == 0, labelsize="small")
        canvas.fewer_ticks(axes, 4)
    for axes in cells:
        if axes not in grid:
            axes.remove()
    of = "each column's outcome on each row's, later" if directed else "each pair"
    heading = [f"The {kind_name(spec, kind)} of {of}", stored.others(spec, chosen)]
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
    kind: Kind | Sequence[Kind] = "partial",
    ax: AxesGiven = None,
) -> Figure:
    """The network, with a row for each group and a column for each time or kind, on one layout.

    An edge is faint where its interval, or at one time its band, includes zero.

    Parameters
    ----------
    network
        A result of ``network``.
    at
        Chooses among the result's profiles; by default the first covariate's.
    time
        By default, each edge is averaged over the times with enough subjects.
    kind
        One or more of the result's edges: ``"partial"`` or ``"rho"``; with two levels,
        ``"partial_between"`` or ``"rho_between"``; with a lag, ``"partial_residual"``, or
        ``"temporal"``, whose edges are arrows.
    ax
        Axes for each group, kind and time.
    """
    kinds = list(arguments.several(kind))
    spec, *_ = (_checked(network, each) for each in kinds or [""])
    chosen = stored.chosen(spec, at)
    times = np.empty(0) if time is None else questions.times(spec, time)
    moving = [each for each in kinds if "time" in network[each].dims]
    if time is not None and not moving:
        raise TivacError(f"{option('time')} has no use: that network does not change with time.")
    columns = [(k, t) for k in kinds for t in (times if len(times) and k in moving else [None])]
    side = 2.6 + 0.1 * max(len(spec.outcomes) - 6, 0) + 0.5 * ("temporal" in kinds)
    side = max(side, 4.2 if len(columns) * len(chosen) == 1 else 0)
    across = len(columns) if len(columns) > 1 else None
    figure, grid = canvas.panels(
        ax,
        len(chosen) * len(columns),
        across,
        (side, (0.95 if "temporal" in kinds else 0.85) * side),
    )
    for axes, (i, (own, when)) in zip(grid, itertools.product(chosen, columns), strict=True):
        title = [TITLES[own] if len(kinds) > 1 else "", groups.describe(chosen[i], spec)]
        if when is None:
            values = [each[:, i] for each in averaged(network, own)]
        else:
            values = [network[own + end][:, i].interp(time=when) for end in ENDS]
            thin = "" if stored_support(network, spec, i).spans(when) else " (too few subjects)"
            title.append(groups.when(spec, when) + thin)
        _draw(axes, spec, own, np.transpose(values), "temporal" in kinds)
        axes.set_title(canvas.text(title, side), parse_math=False, fontsize="medium")
    name = kind_name(spec, kinds[0]).capitalize() if len(kinds) == 1 else "An edge"
    entries: list[canvas.Entry] = [
        (Line2D([], [], color=POSITIVE, linewidth=0.3 * _WIDEST), f"{name} of 0.3"),
        (Line2D([], [], color=NEGATIVE, linewidth=0.3 * _WIDEST, dashes=(3, 1)), "of -0.3"),
    ]
    if network.attrs["band"] != "none":
        faint = Line2D([], [], color=POSITIVE, alpha=_FAINT, linewidth=2)
        entries.append((faint, f"{'Interval' if time is None else 'Band'} includes zero"))
    notes = ["Averaged over time" if moving and time is None else "", stored.others(spec, chosen)]
    canvas.legend(grid[-1], entries + [(canvas.no_symbol(), note) for note in notes if note])
    return figure


def _edge(axes: Axes, start: Floats, end: Floats, directed: bool, look: dict[str, Any]) -> None:
    if not directed:
        axes.plot(*np.transpose([start, end]), **look)
        return
    if (start == end).all():
        turn = np.linspace(0, 2 * np.pi, 40)
        ring = (1 + _LOOP) * start + _LOOP * np.column_stack([np.sin(turn), np.cos(turn)])
        axes.plot(*ring.T, **look)
        return
    # It bends to its left, so that the two directions do not hide each other.
    bend, u = (
        (start + end) / 2 + 0.12 * (end - start)[::-1] * [-1, 1],
        np.linspace(0, 1, 30)[:, None],
    )
    towards, head = (bend - end) / np.linalg.norm(bend - end), 0.13 + 0.02 * look["linewidth"]
    tip, base = end + 0.1 * towards, end + (0.1 + head) * towards
    axes.plot(*((1 - u) ** 2 * start + 2 * u * (1 - u) * bend + u**2 * base).T, **look)
    side = 0.4 * head * towards[::-1] * [-1, 1]
    fill = {"color": look["color"], "alpha": look["alpha"], "linewidth": 0, "gid": "arrowhead"}
    axes.fill(*np.transpose([tip, base + side, base - side]), **fill)


def _draw(axes: Axes, spec: Spec, kind: str, edges: Floats, loops: bool) -> None:
    """``edges`` is (edges, 3). The names leave room for ``loops``, here or in the next panel."""
    places, out = circle(len(spec.outcomes)), 0.13 + 2 * _LOOP * loops
    for (a, b), (value, lower, upper) in zip(ends(len(places), kind), edges, strict=True):
        if not np.isnan(value):
            look: dict[str, Any] = {
                "linewidth": max(_WIDEST * abs(value), 0.1),
                "alpha": _FAINT if lower <= 0 <= upper else 1.0,
                "solid_capstyle": "butt",
            }
            look |= {"color": POSITIVE} if value > 0 else {"color": NEGATIVE, "dashes": (3, 1)}
            _edge(axes, places[a], places[b], kind == "temporal", look)
    axes.scatter(places[:, 0], places[:, 1], s=70, facecolors="white", edgecolors="black", zorder=3)
    for (x, y), name in zip(places, spec.outcomes, strict=True):
        at_the_side = abs(y) < 0.3
        across = "center" if abs(x) < 0.3 else "left" if x > 0 else "right"
        place = ((1 + out) * x, y) if at_the_side else (x, y + out * np.sign(y))
        side: dict[str, Any] = {
            "ha": across,
            "va": "center" if at_the_side else "bottom" if y > 0 else "top",
        }
        axes.text(*place, canvas.text(spec.label(name), 1), parse_math=False, size="small", **side)
    longest = max(len(spec.label(name)) for name in spec.outcomes)
    # The limits give way, since a box that shrinks defeats the layout and loses its title.
    axes.update_datalim(np.outer([-1, 1], [1 + out + min(0.1 * longest, 0.77), 1.2 + out]))
    axes.margins(0)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()


def _whole(network: xr.Dataset) -> xr.Dataset:
    """A partial correlation needs every pair that was fitted."""
    fitted = network["supported"].isel(pair=network["n_rows"].to_numpy() > 0)
    return network.assign(supported=fitted.all("pair"))


def _checked(network: xr.Dataset, kind: str) -> Spec:
    spec = NETWORK.require(network)
    if arguments.choice("kind", kind, list(KINDS)) not in network:
        needed = option("multilevel", True) if "between" in kind else f"a {option('lag')}"
        raise TivacError(f"{option('kind', kind)} needs a network that was fitted with {needed}.")
    if kind not in kinds_in(network):
        raise TivacError(f"This network has no estimate of {kind!r}. Its warnings say why.")
    return spec
