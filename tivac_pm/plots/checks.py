"""Figures for judging a fit: its cross-validation, its margins and its residuals."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from tivac_pm.design.spec import Spec
from tivac_pm.errors import TivacError, option
from tivac_pm.plots import canvas, groups
from tivac_pm.plots.canvas import GREY, AxesGiven, Entry
from tivac_pm.plots.margins import plot_margins
from tivac_pm.results.fitted import unpack

__all__ = ["plot_cross_validation", "plot_margins", "plot_residual_check", "plot_residuals"]

_DEEPEST = 20.0  # of the held-out log-likelihood below its peak
RESIDUAL_CHECKS = ("shape", "mean", "variance", "correlation")


def plot_cross_validation(fit: xr.Dataset, *, ax: Any = None) -> Figure:
    """The held-out log-likelihood along each term's lambda, with the others at their choices.

    A dot marks the choice. A curve that rises to the right and levels off asks for a straight line.
    """
    spec = unpack(fit).spec
    if "cv_loglik" not in fit:
        raise TivacError(f"This result has no profile. Fit with {option('smoothing', 'cv')}.")
    figure, (axes,) = canvas.panels(ax, 1)
    varying = fit.isel(term=fit["cv_loglik"].notnull().any("trial").to_numpy())
    entries = []
    for i, name in enumerate(varying["term"].values):
        one = varying.isel(term=i)
        loss = one["cv_loglik"] - one["cv_loglik"].max()
        (line,) = axes.plot(one["cv_smoothing"], loss, **canvas.style(i))
        entries.append((line, groups.term_label(spec, str(name))))
        axes.plot(one["smoothing"], 0, "o", color=canvas.style(i)["color"])
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:.0e}")
    axes.minorticks_off()
    depth = min(-axes.get_ylim()[0], _DEEPEST)
    axes.set_ylim(-depth, depth / 20)
    title = f"{fit.attrs['folds']}-fold cross-validation"
    canvas.label(axes, "Smoothing, λ", "Held-out log-likelihood, less its peak", title)
    canvas.legend(axes, entries)
    return figure


def plot_residuals(fit: xr.Dataset, *, ax: AxesGiven = None) -> Figure:
    """Five checks of the standardised residuals, which need no data.

    Their percentiles should follow the normal's. In each tenth of the time, their mean, their
    variance and their correlation should differ from the model's by little more than the bars,
    two standard errors. So should their correlation from the lowest scores to the highest: a slope
    there shows outcomes that are tied more closely at one end. ``ax`` holds five axes, or four for
    the first four checks.
    """
    spec = unpack(fit).spec
    if "residual_quantile" not in fit:
        raise TivacError("This result holds no summary of its residuals. Fit it again.")
    given = np.size(np.array(ax, dtype=object))
    checks = RESIDUAL_CHECKS if given == len(RESIDUAL_CHECKS) else residual_checks(fit)
    figure, grid = canvas.panels(ax, len(checks), size=(4.2, 2.9))
    entries = []
    for axes, check in zip(grid, checks, strict=True):
        entries += _check(axes, fit, spec, check)
    canvas.legend(grid[-1], entries[:2] + entries[-1:])
    return figure


def residual_checks(fit: xr.Dataset) -> tuple[str, ...]:
    """The panels of ``plot_residuals`` that a result can fill."""
    return (*RESIDUAL_CHECKS, "tails") if "tail_excess" in fit else RESIDUAL_CHECKS


def plot_residual_check(fit: xr.Dataset, check: str) -> Figure:
    """One panel of ``plot_residuals``, small enough for a phone."""
    figure, (axes,) = canvas.panels(None, 1, size=(4.6, 2.9))
    canvas.legend(axes, _check(axes, fit, unpack(fit).spec, check))
    return figure


def _check(axes: Axes, fit: xr.Dataset, spec: Spec, check: str) -> list[Entry]:
    names = [spec.label(name) for name in spec.outcomes]
    entries: list[Entry] = []
    if check == "shape":
        normal = ndtri(fit["probability"].to_numpy())
        axes.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
        for j, found in enumerate(fit["residual_quantile"].to_numpy().T):
            colour = canvas.style(j)["color"]
            entries.append((axes.plot(normal, found, "os"[j], ms=2.5, color=colour)[0], names[j]))
        canvas.label(axes, "Normal percentile", "Residual percentile", "Shape")
        return entries
    if check == "tails":
        return [_tails(axes, fit)]
    time, both = fit["period"].to_numpy(), check == "correlation"
    for j, name in enumerate(["Both"] if both else names):
        one = fit.sel(moment=check if both else f"{check}{j + 1}")
        shift = 0 if both else (j - 0.5) * (time[1] - time[0]) / 4
        bars = axes.errorbar(
            time + shift,
            one["residual_excess"],
            2 * one["residual_excess_se"],
            fmt="D" if both else "os"[j],
            markersize=4,
            linewidth=1,
            color=canvas.style(2 if both else j)["color"],
        )
        entries.append((bars[0], name))
    canvas.zero_line(axes)
    canvas.label(axes, spec.time_label, "Observed less fitted", check.capitalize())
    return entries


def _tails(axes: Axes, fit: xr.Dataset) -> Entry:
    places, colour = np.arange(fit.sizes["fifth"]), canvas.style(2)["color"]
    excess, se = fit["tail_excess"], fit["tail_excess_se"]
    bars = axes.errorbar(places, excess, 2 * se, fmt="D", markersize=4, linewidth=1, color=colour)
    ends = ["Both low", "Both high"] if fit["tail_sign"] > 0 else ["Low, high", "High, low"]
    axes.set_xticks(places, [ends[0], "", "Middle", "", ends[1]])
    axes.set_xlim(-0.5, len(places) - 0.5)
    canvas.zero_line(axes)
    canvas.label(axes, "The two scores, in fifths", "Observed less fitted", "Correlation by level")
    return bars[0], "Both"
