"""Figures of a two-level result, and of how many subjects remain."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tivac_pm.design.spec import Spec
from tivac_pm.errors import TivacError
from tivac_pm.families.choice import quantity
from tivac_pm.plots import canvas, groups, traces
from tivac_pm.plots.canvas import AxesGiven
from tivac_pm.plots.correlations import correlation_trace
from tivac_pm.results import questions
from tivac_pm.results.fitted import Fitted, unpack
from tivac_pm.support.choices import Others


def plot_levels(
    fit: xr.Dataset,
    at: Mapping[str, Any] | None = None,
    *,
    ax: AxesGiven = None,
    others: Others = "reference",
) -> Figure:
    """A two-level result's within-subject, between-subject and total correlations, side by side.

    ``at`` and ``others`` are as in ``plot_correlation``, and three or more groups get a row each.
    ``ax`` holds three axes for all the groups.
    """
    fitted = unpack(fit)
    names = ("within", "between", "total")
    parts = {name.capitalize(): questions.of_component(fitted, name) for name in names}
    label = quantity(fitted.spec, "total").removeprefix("total ").capitalize()
    return _side_by_side(
        fit, fitted.spec, parts, at, ax, label, groups.outcomes(fitted.spec), others
    )


def plot_intraclass(fit: xr.Dataset, others: Others) -> Figure:
    """Each outcome's intraclass correlation over time, by the first covariate."""
    fitted = unpack(fit)
    parts = {
        fitted.spec.label(name): fitted.spec.dependence.component(fitted, f"icc{j}")
        for j, name in enumerate(fitted.spec.outcomes, 1)
    }
    heading = "The share of the variance that lies between subjects"
    return _side_by_side(
        fit, fitted.spec, parts, None, None, "Intraclass correlation", heading, others
    )


def _side_by_side(
    fit: xr.Dataset,
    spec: Spec,
    parts: Mapping[str, Fitted],
    at: Mapping[str, Any] | None,
    ax: AxesGiven,
    label: str,
    heading: str,
    others: Others,
) -> Figure:
    settings = groups.settings(spec, at)
    table = [
        [correlation_trace(part, setting, look, others) for part in parts.values()]
        for look, setting in enumerate(settings)
    ]
    if ax is None and len(settings) > canvas.MOST_OVERLAID:
        panels = [[trace] for row in table for trace in row]
        titles = [
            [name, trace.name] for row in table for name, trace in zip(parts, row, strict=True)
        ]
    else:
        panels, titles = [list(column) for column in zip(*table, strict=True)], [[n] for n in parts]
    size = (7.2 / 3 if len(parts) == 3 else 2.9, 2.9 if len(panels) == len(parts) else 2.1)
    figure, grid = canvas.panels(ax, len(panels), len(parts), size)
    entries = traces.draw(grid, panels, canvas.band_name(fit), limit=1)
    canvas.label_facets(
        grid,
        spec.time_label,
        label,
        titles,
        [heading, groups.others(spec, settings[0], how=others)],
    )
    canvas.legend(grid[-1], entries)
    return figure


def plot_attrition(fit: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """How many subjects have been seen so far, and how many of those have not yet left."""
    spec = unpack(fit).spec
    if "subjects_remaining" not in fit:
        raise TivacError("This result holds no account of attrition. Fit it again.")
    figure, (axes,) = canvas.panels(ax, 1, size=(4.6, 2.9))
    entries: list[canvas.Entry] = []
    for i, (name, words) in enumerate((("remaining", "Not yet left"), ("entered", "Seen so far"))):
        counts = fit[f"subjects_{name}"]
        (line,) = axes.plot(fit["attrition_time"], counts, marker="os"[i], ms=4, **canvas.style(i))
        entries.append((line, words))
    axes.set_ylim(0, 1.05 * np.max(fit["subjects_entered"].to_numpy()))
    canvas.label(axes, spec.time_label, "Subjects", "Attrition")
    canvas.legend(axes, entries)
    return figure
