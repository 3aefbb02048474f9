"""The correlation over time and a numeric covariate, as a heatmap or a surface."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from tivac_pm.design.coding import Covariate
from tivac_pm.errors import TivacError, listing, option
from tivac_pm.families.choice import quantity
from tivac_pm.plots import canvas, groups
from tivac_pm.results import occupancy, questions
from tivac_pm.results.curves import correlation
from tivac_pm.results.fitted import unpack
from tivac_pm.results.support import support
from tivac_pm.support import arguments
from tivac_pm.support.choices import ComponentName
from tivac_pm.support.types import Bools, Floats

_TIMES, _VALUES = 60, 40
# Not a paler colour: on a diverging scale, pale means no correlation.
_NO_DATA = (0.8, 0.8, 0.8, 1.0)


@dataclass(frozen=True)
class _Surface:
    """``rho`` and ``seen`` are (values, times)."""

    time: Floats
    values: Floats
    rho: Floats
    seen: Bools
    waves: Floats | None
    labels: tuple[str, str, list[str]]
    covariate: Covariate

    def mark(self, axes: Axes) -> None:
        """A clock's values are written as it writes them."""
        if self.covariate.dial:
            shown = self.covariate.shown
            axes.set_yticks(shown, [self.covariate.written(each) for each in shown])

    @property
    def scale(self) -> ScalarMappable:
        """White is zero. The ends come from where there are data, so no corner swamps them."""
        known = self.rho[self.seen] if self.seen.any() else self.rho
        # The darkest colours are hard to tell apart, so the scale runs a little further.
        end = min(max(math.ceil(13 * np.abs(known).max()), 1), 10) / 10
        return ScalarMappable(Normalize(-end, end), mpl.colormaps["RdBu_r"])

    @property
    def colours(self) -> Floats:
        return np.where(self.seen[..., None], self.scale.to_rgba(self.rho), _NO_DATA)


def plot_heatmap(
    fit: xr.Dataset,
    covariate: str | None = None,
    at: Mapping[str, Any] | None = None,
    *,
    component: ComponentName = "within",
    ax: Axes | None = None,
) -> Figure:
    """The correlation over time and a numeric covariate, with contours; grey without data.

    Parameters
    ----------
    fit
        A result.
    covariate
        By default the first that is numeric.
    at
        One value for each other covariate; by default its reference level or median.
    component
        As in ``correlation``.
    ax
        The axes to draw on.
    """
    surface = _surface(fit, covariate, at, component)
    figure, (axes,) = canvas.panels(ax, 1)
    box = (*_ends(surface.time), *_ends(surface.values))
    axes.imshow(surface.colours, extent=box, origin="lower", aspect="auto", interpolation="nearest")
    _contours(axes, surface)
    canvas.label(axes, *surface.labels)
    surface.mark(axes)
    axes.figure.colorbar(surface.scale, ax=axes, label=_quantity(fit, component))
    entries: list[canvas.Entry] = []
    if surface.waves is not None:
        top, edge = np.ones(len(surface.waves)), axes.get_xaxis_transform()
        look = {"color": "black", "markersize": 5, "clip_on": False, "scalex": False}
        (marks,) = axes.plot(surface.waves, top, "v", transform=edge, gid="waves", **look)
        entries.append((marks, "Wave; interpolated between"))
    if not surface.seen.all():
        entries.append((Patch(color=_NO_DATA), "Too few data"))
    if entries:
        canvas.legend(axes, entries)
    return figure


def _contours(axes: Axes, surface: _Surface) -> None:
    known = surface.rho[surface.seen]
    if not len(known) or np.ptp(known) < 0.005:
        return
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(float(known.min()), float(known.max()))
    heights = np.array(list(ticks))
    rho = np.ma.masked_where(~surface.seen, surface.rho)
    dark = np.abs(heights) > 0.65 * surface.scale.get_clim()[1]
    colours = ["white" if each else "black" for each in dark]
    look: dict[str, Any] = {"colors": colours, "linewidths": 0.7, "linestyles": "solid"}
    lines = axes.contour(surface.time, surface.values, rho, heights, **look)
    axes.clabel(lines, fmt=lambda height: f"{round(height, 6):zg}", fontsize="x-small")


def plot_surface(
    fit: xr.Dataset,
    covariate: str | None = None,
    at: Mapping[str, Any] | None = None,
    *,
    component: ComponentName = "within",
    ax: Axes | None = None,
) -> Figure:
    """``plot_heatmap`` in three dimensions. Axes that are given need ``projection="3d"``."""
    surface = _surface(fit, covariate, at, component)
    figure, (axes,) = canvas.panels(ax, 1, size=(6, 5), projection="3d")
    if axes.name != "3d":
        raise TivacError(f'{option("ax")} must be made with projection="3d".')
    mesh = np.meshgrid(surface.time, surface.values)
    axes.plot_surface(
        *mesh, surface.rho, facecolors=surface.colours, shade=False, rstride=1, cstride=1
    )
    x_label, y_label, title = surface.labels
    notes = [] if surface.seen.all() else ["Grey where there are too few data"]
    if surface.waves is not None:
        notes.append("Interpolated between the waves")
    canvas.label(axes, x_label, y_label, title + notes)
    x, y = (canvas.text(words, 2.6) for words in surface.labels[:2])
    for axis, words in ((axes.xaxis, x), (axes.yaxis, y)):
        axis.label.set_text(words)
        axis.labelpad = 8 + 6 * words.count("\n")
        axis.set_major_locator(MaxNLocator(5, prune="both"))  # the ends would meet in the corner
    surface.mark(axes)
    axes.set_zlabel(_quantity(fit, component), labelpad=10)
    axes.locator_params("z", nbins=5)
    # Layouts do not see a 3-D axis's labels.
    axes.set_box_aspect(None, zoom=0.82 - 0.07 * max(x.count("\n"), y.count("\n")))
    return figure


def _ends(middles: Floats) -> tuple[float, float]:
    half = (middles[1] - middles[0]) / 2
    return middles[0] - half, middles[-1] + half


def _surface(
    fit: xr.Dataset, name: str | None, at: Mapping[str, Any] | None, component: str
) -> _Surface:
    fitted = questions.of_component(unpack(fit), component)
    spec, given = fitted.spec, arguments.mapping("at", at)
    numeric = [each.name for each in spec.coding.covariates if each.categories is None]
    name = spec.coding.own_name(name) if name else next(iter(numeric), None)
    if name is None or groups.covariate(spec, "covariate", name).categories is not None:
        raise TivacError(
            f"This figure needs a numeric covariate, and the model's are: {listing(numeric)}. "
            "Use plot_correlation for categories."
        )
    settings = groups.settings(spec, given)
    if name in given or len(settings) > 1:
        raise TivacError(f"{option('at')} takes one value for each covariate other than {name!r}.")
    correlation(fit, settings[0], spec.basis.start)  # warns of an extrapolation
    covariate = groups.covariate(spec, "covariate", name)
    time = occupancy.centres(np.array([spec.basis.start, spec.basis.end]), _TIMES)
    values = occupancy.centres(np.array([covariate.low, covariate.high]), _VALUES)
    fixed = settings[0]
    codes = {
        each.name: np.full(_VALUES, each.encode(fixed.get(each.name, each.decode(each.typical))))
        for each in spec.coding.covariates
    }
    x = spec.coding.matrix(codes | {name: values}, _VALUES)
    estimate = replace(fitted, spread=None)
    rho = np.array([estimate.rho(row, time).value for row in x])

    supported = support(fit, {k: v for k, v in groups.completed(spec, fixed).items() if k != name})
    seen = _visited(fit, list(spec.coding.covariates).index(covariate), time)
    if covariate.dial:  # its effect is the same at all times, so a visit at any will do
        seen[:] = seen.any(axis=1, keepdims=True)
    seen = seen & supported.spans(time)
    title = [
        groups.outcomes(spec),
        groups.describe(fixed, spec),
        groups.others(spec, {name: None}, given),
    ]
    labels = spec.time_label, spec.label(name), title
    return _Surface(
        time, values, np.nan_to_num(rho), seen & ~np.isnan(rho), supported.waves, labels, covariate
    )


def _visited(fit: xr.Dataset, position: int, time: Floats) -> Bools:
    """(values, times): whether anyone with such a value was seen then, or at the waves around."""
    if (found := occupancy.counts(fit, position)) is None:
        return np.ones((_VALUES, len(time)), dtype=bool)
    if "wave_time" in fit:
        subjects = fit["subject_count"].to_numpy()[fit["stratum_covariate"].to_numpy() == position]
        visited = np.array([np.interp(time, fit["wave_time"], row > 0) == 1 for row in subjects])
    else:
        # Twenty bins of time, and an empty one on each side for times beyond the rows.
        rows = np.pad(found.rows[:, ::2] + found.rows[:, 1::2], ((0, 0), (1, 1)))
        visited = rows[:, np.searchsorted(found.time_edges[::2], time)] > 0
    return visited[np.arange(_VALUES) * len(visited) // _VALUES]


def _quantity(fit: xr.Dataset, component: str) -> str:
    return quantity(unpack(fit).spec, component).capitalize()
