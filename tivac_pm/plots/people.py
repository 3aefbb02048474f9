"""Figures of how subjects differ: in their own correlations, and in their levels and slopes."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtr

from tivac_pm.errors import TivacError, option
from tivac_pm.families.choice import quantity
from tivac_pm.plots import canvas, groups
from tivac_pm.results import people, questions
from tivac_pm.results.effects import Averages
from tivac_pm.results.fitted import unpack
from tivac_pm.support.choices import Others
from tivac_pm.support.types import Floats

_NAMES = {"within": "Within subjects", "between": "Between subjects", "slopes": "Rates of change"}
_EDGES = np.linspace(-1, 1, 41)


def plot_people(fit: xr.Dataset, subjects: Any = None, *, ax: Axes | None = None) -> Figure:
    """How subjects' own within-subject correlations are spread, by a two-level result.

    Parameters
    ----------
    fit
        A result.
    subjects
        The table from ``Model.subjects``. Each subject's estimate then gets a tick. Those are
        shrunk, so they lie closer together than the true values do.
    ax
        The axes to draw on.
    """
    spec = unpack(fit).spec
    if "own_sd" not in fit or fit["own_sd"].isnull():
        raise TivacError(
            "This result holds nothing on subjects' own correlations. That takes a fit with "
            f"{option('multilevel', True)}, of {people.FEWEST} subjects or more."
        )
    if subjects is not None and "rho" not in getattr(subjects, "columns", ()):
        raise TivacError(f"{option('subjects')} must be the table that Model.subjects gives.")
    typical, sd, colour = float(fit["rho_typical"]), float(fit["own_sd"]), canvas.COLOURS[0]

    def percent(spread: float) -> Floats:
        z = np.arctanh(_EDGES.clip(-1 + 1e-12, 1 - 1e-12)) - np.arctanh(typical)
        return 100 * np.diff(ndtr(z / max(spread, 1e-9)))

    figure, (axes,) = canvas.panels(ax, 1, size=(5.2, 3.2))
    bars = axes.stairs(percent(sd), _EDGES, fill=True, color=colour, alpha=0.35)
    entries: list[canvas.Entry] = [(bars, "Estimated spread")]
    if not np.isnan(most := float(fit["own_sd_upper"])):
        widest = axes.stairs(percent(most), _EDGES, color=colour, linestyle=":")
        entries.append((widest, "Widest that the data allow"))
    entries.append((axes.axvline(typical, color=colour), f"Typical subject: {typical:z.2f}"))
    if subjects is not None:
        own, look = subjects["rho"].dropna(), {"color": "black", "alpha": 0.4, "markersize": 9}
        at_foot = axes.get_xaxis_transform()
        (ticks,) = axes.plot(own, np.full(len(own), 0.03), "|", transform=at_foot, **look)
        entries.append((ticks, "Subjects' estimates"))
    axes.axvline(0, color=canvas.GREY, linewidth=0.6)
    axes.set_xlim(-1, 1)
    label = f"A subject's own {quantity(spec)}"
    canvas.label(axes, label, "Percent of subjects", groups.outcomes(spec))
    canvas.legend(axes, entries)
    return figure


def plot_groups(fit: xr.Dataset, others: Others) -> Figure:
    """Every group's correlation within subjects, between them, and of their slopes."""
    fitted = unpack(fit)
    spec = fitted.spec
    settings = [
        s for each in spec.coding.covariates for s in groups.settings(spec, groups.shown(each))
    ]
    settings = settings or [{}]
    parts = [part for part in _NAMES if part in ("within", *spec.dependence.components)]
    size = 7.2 / len(parts), 1.2 + 0.36 * len(settings)
    figure, grid = canvas.panels(None, len(parts), len(parts), size)
    profiles = [questions.profile(fitted, "at", each, others) for each in settings]
    names = [
        canvas.text(groups.describe(each, spec) or "All subjects", 1.8, 3) for each in settings
    ]
    for axes, part in zip(grid, parts, strict=True):
        for row, found in enumerate(map(Averages(fitted, part).fitted.average, profiles)):
            axes.plot([found.lower, found.upper], [row, row], color=canvas.COLOURS[0])
            axes.plot(found.estimate, row, "o", color=canvas.COLOURS[0])
        axes.axvline(0, color=canvas.GREY, linewidth=0.6)
        axes.set(xlim=(-1.08, 1.08), ylim=(len(settings) - 0.5, -0.5), xticks=[-1, 0, 1])
        axes.set_yticks(range(len(names)), names if axes is grid[0] else [], parse_math=False)
        axes.grid(axis="y", color="#EBEBEB", linewidth=0.6)
        name = quantity(spec, "total").removeprefix("total ").capitalize()
        canvas.label(axes, name, "", _NAMES[part])
    return figure
