"""Figures for judging a fit: its cross-validation, its margins and its residuals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy.special import ndtri

from tivac_pm.errors import TivacError, option
from tivac_pm.plots import canvas, groups
from tivac_pm.plots.canvas import GREY, AxesGiven
from tivac_pm.results.schema import unpack

_DEEPEST = 20.0  # of the held-out log-likelihood below its peak


def plot_cross_validation(fit: xr.Dataset, *, ax: Any = None) -> Figure:
    """The held-out log-likelihood along each term's lambda, with the others at their choices.

    A dot marks the choice. A curve that rises to the right and levels off asks for a straight line.
    """
    unpack(fit)
    if "cv_loglik" not in fit:
        raise TivacError(f"This result has no profile. Fit with {option('smoothing', 'cv')}.")
    figure, (axes,) = canvas.panels(ax, 1)
    varying = fit.isel(term=fit["cv_loglik"].notnull().any("trial").to_numpy())
    entries = []
    for i, name in enumerate(varying["term"].values):
        one = varying.isel(term=i)
        loss = one["cv_loglik"] - one["cv_loglik"].max()
        entries.append((axes.plot(one["cv_smoothing"], loss, **canvas.style(i))[0], str(name)))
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


def plot_margins(
    fit: xr.Dataset, at: Mapping[str, Any] | None = None, *, ax: AxesGiven = None
) -> Figure:
    """Each outcome's fitted mean and SD over time, after any centring and transform.

    ``at`` is as in ``plot_correlation``. ``ax`` holds four axes: the means, then the SDs.
    """
    spec = unpack(fit).spec
    settings, time = groups.settings(spec, at), fit["time"].to_numpy()
    basis, covariates = spec.basis.matrix(time), spec.coding.covariates
    x = [
        spec.coding.row({c.name: c.encode(s.get(c.name, c.decode(c.typical))) for c in covariates})
        for s in settings
    ]
    means, log_sds = (x @ fit[f"{kind}_theta"].to_numpy() @ basis.T for kind in ("mean", "log_sd"))
    prepared = " (normal scores)" if spec.transform else " (centred)" if spec.center_by else ""
    figure, grid = canvas.panels(ax, 4, size=(4.2, 2.9))
    for k, (axes, curves) in enumerate(zip(grid, [*means, *np.exp(log_sds)], strict=True)):
        curves = curves.astype(np.float32)  # or a constant's rounding error would fill the axes
        lines = [axes.plot(time, each, **canvas.style(i))[0] for i, each in enumerate(curves)]
        axes.set_xlim(time[0], time[-1])
        canvas.label(
            axes, spec.time_label, "SD" if k > 1 else "Mean", spec.outcomes[k % 2] + prepared
        )
    if settings[0]:
        names = map(groups.describe, settings)
        canvas.legend(grid[-1], list(zip(lines, names, strict=True)))
    return figure


def plot_residuals(fit: xr.Dataset, *, ax: AxesGiven = None) -> Figure:
    """Four checks of the standardised residuals, which need no data.

    Their percentiles should follow the normal's. In each tenth of the time, their mean, their
    variance and their correlation should differ from the model's by little more than the bars,
    two standard errors. ``ax`` holds four axes.
    """
    spec = unpack(fit).spec
    if "residual_quantile" not in fit:
        raise TivacError("This result holds no summary of its residuals. Fit it again.")
    figure, grid = canvas.panels(ax, 4, size=(4.2, 2.9))
    normal, time = ndtri(fit["probability"].to_numpy()), fit["period"].to_numpy()
    grid[0].axline((0, 0), slope=1, color=GREY, linewidth=0.8, linestyle=":")
    for j, found in enumerate(fit["residual_quantile"].to_numpy().T):
        grid[0].plot(normal, found, "os"[j], markersize=2.5, color=canvas.style(j)["color"])
    canvas.label(grid[0], "Normal percentile", "Residual percentile", "Shape")
    entries = []
    for axes, moment in zip(grid[1:], ("mean", "variance", "correlation"), strict=True):
        both = moment == "correlation"
        for j, name in enumerate(["Both"] if both else spec.outcomes):
            one = fit.sel(moment=moment if both else f"{moment}{j + 1}")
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
            entries += [(bars[0], name)] * (moment != "variance")
        canvas.zero_line(axes)
        canvas.label(axes, spec.time_label, "Observed less fitted", moment.capitalize())
    canvas.legend(grid[-1], entries)
    return figure
