"""Figures of the coefficient curves: of one fit, of two, of a sensitivity analysis, of a screen."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tivac_pm.design.expression import columns_of
from tivac_pm.design.spec import Spec
from tivac_pm.errors import TivacError, option
from tivac_pm.plots import canvas, groups, strips, traces
from tivac_pm.plots.canvas import COLOURS, AxesGiven, Entry
from tivac_pm.plots.traces import Strip, Trace
from tivac_pm.results.comparison import compare
from tivac_pm.results.fitted import unpack
from tivac_pm.results.screens import SCREEN
from tivac_pm.results.sensitivity import SENSITIVITY
from tivac_pm.results.support import spec_of_term, term_support
from tivac_pm.results.tables import runs
from tivac_pm.support import arguments


def plot_coefficients(
    fit: xr.Dataset, terms: Sequence[str] | None = None, *, ax: AxesGiven = None
) -> Figure:
    """Each term's curve, with its bands, its significant periods, and where its rows lie.

    Parameters
    ----------
    fit
        A result.
    terms
        Which to draw, a panel each; by default all.
    ax
        As many axes as there are panels.
    """
    spec = unpack(fit).spec
    names = chosen_terms(fit, terms)
    figure, grid = canvas.panels(ax, len(names))
    entries: list[Entry] = []
    for axes, name in zip(grid, names, strict=True):
        one = fit.sel(term=name)
        edges = one["beta_pointwise_lower"].to_numpy(), one["beta_pointwise_upper"].to_numpy()
        curve = replace(_coefficient(fit, spec, one), pointwise=edges)
        entries += traces.draw([axes], [[curve]], canvas.band_name(fit), zero=True)
        entries += _periods(axes, curve)
        _label(axes, spec, name)
    canvas.legend(grid[-1], traces.merged(entries))
    return figure


def plot_comparison(
    a: xr.Dataset, b: xr.Dataset, terms: Sequence[str] | None = None, *, ax: AxesGiven = None
) -> Figure:
    """Two results' curves and bands together, such as the MAP fit's and the posterior's.

    ``terms`` and ``ax`` are as in ``plot_coefficients``.
    """
    compare(a, b)  # refuses results whose coefficients mean different things
    spec, names = unpack(a).spec, chosen_terms(a, terms)
    labels = [fit.attrs["method"].upper() for fit in (a, b)]
    labels = labels if labels[0] != labels[1] else ["First", "Second"]
    labels = [
        label if fit.attrs["band"] == "none" else f"{label}, with its {canvas.band_name(fit)}"
        for label, fit in zip(labels, (a, b), strict=True)
    ]
    figure, grid = canvas.panels(ax, len(names))
    entries: list[Entry] = []
    for axes, name in zip(grid, names, strict=True):
        curves = [
            replace(_coefficient(fit, spec, fit.sel(term=name)), name=labels[i], look=i)
            for i, fit in enumerate((a, b))
        ]
        entries += traces.draw([axes], [curves], band=None, zero=True)
        _label(axes, spec, name)
    canvas.legend(grid[-1], traces.merged(entries))
    return figure


def plot_sensitivity(
    result: xr.Dataset, terms: Sequence[str] | None = None, *, ax: AxesGiven = None
) -> Figure:
    """The curve under each setting of ``Model.sensitivity``, over the baseline's band.

    ``terms`` and ``ax`` are as in ``plot_coefficients``.
    """
    spec, names = SENSITIVITY.require(result), chosen_terms(result, terms)
    figure, grid = canvas.panels(ax, len(names))
    entries: list[Entry] = []
    for axes, name in zip(grid, names, strict=True):
        one = result.sel(term=name)
        baseline = _coefficient(result, spec, one.isel(setting=0))
        rivals = one["beta"].transpose("setting", "time").to_numpy()[1:]
        room = rivals[:, baseline.support.covers(baseline.time)].ravel().tolist()
        baseline = replace(baseline, also_shown=room)
        key = traces.draw([axes], [[baseline]], canvas.band_name(result), zero=True)
        lines = [key[0][0]]
        for i, rival in enumerate(rivals, 1):
            lines += axes.plot(baseline.time, rival, linewidth=1, **canvas.style(i))
        entries += [*zip(lines, map(str, result["setting"].values), strict=True), *key[1:]]
        _label(axes, spec, name)
    canvas.legend(grid[-1], traces.merged(entries))
    return figure


def plot_screen(result: xr.Dataset, *, ax: AxesGiven = None) -> Figure:
    """A panel for each term of ``screen``, titled with its covariate's Holm-adjusted p-value.

    ``ax`` is as in ``plot_coefficients``.
    """
    SCREEN.require(result)
    figure, grid = canvas.panels(ax, result.sizes["term"], size=(4.2, 3))
    entries: list[Entry] = []
    for k, axes in enumerate(grid):
        one = result.isel(term=k)
        name = str(one["term"].item())
        spec = spec_of_term(result, name)
        curve = _coefficient(result, spec, one)
        entries += traces.draw([axes], [[curve]], canvas.band_name(result), zero=True)
        entries += _periods(axes, curve)
        p = float(result["p_zero_holm"].sel(covariate=one["term_covariate"].item()))
        _label(axes, spec, name, "Holm p < 0.001" if p < 0.001 else f"Holm p = {p:.3f}")
    canvas.legend(grid[-1], traces.merged(entries))
    return figure


def chosen_terms(fit: xr.Dataset, terms: Sequence[str] | None) -> list[str]:
    """The terms that the user asks for, which are all by default."""
    known = [str(name) for name in fit["term"].values]
    if terms is not None and not len(terms):
        raise TivacError(f"{option('terms')} is empty. Name a term, or leave it out.")
    return [arguments.choice("terms", t, known) for t in arguments.names("terms", terms)] or known


def _label(axes: Axes, spec: Spec, name: str, note: str = "") -> None:
    scale = "atanh(ρ)" if spec.link == "atanh" else "2 atanh(ρ)"
    if name == spec.coding.names[0]:
        canvas.label(axes, spec.time_label, scale, [name, _unseen_zeros(spec)])
    else:
        title = [groups.term_label(spec, name), note]
        canvas.label(axes, spec.time_label, f"Effect on {scale}", title)


def _unseen_zeros(spec: Spec) -> str:
    """A caution for an intercept that describes nobody, as at a BMI of 0."""
    expressions = [term.expression for term in spec.coding.terms]
    zeros = {
        each.name: 0
        for each in spec.coding.covariates
        if ["column", each.name] in expressions and not each.low <= 0 <= each.high
    }
    return f"At {groups.describe(zeros, spec)}, outside the data" if zeros else ""


def _coefficient(result: xr.Dataset, spec: Spec, one: xr.Dataset) -> Trace:
    """The curve in ``one``, which is a single term of the result."""
    name = str(one["term"].item())
    time, beta, lower, upper = (one[k].values for k in ("time", "beta", "beta_lower", "beta_upper"))
    return Trace(time, beta, lower, upper, term_support(result, name), _strips(result, spec, name))


def _periods(axes: Axes, curve: Trace) -> list[Entry]:
    """Marks on the zero line where the band excludes it and there are enough subjects."""
    if not curve.banded:
        return []
    waves = curve.support.waves
    time = curve.time if waves is None else waves
    signs = (curve.at(curve.lower, time) > 0).astype(int) - (curve.at(curve.upper, time) < 0)
    signs[~curve.support.covers(time)] = 0
    marks: Artist
    if waves is None:
        ends = runs(time, signs)[["start", "end"]].assign(gap=np.nan).to_numpy().ravel()
        (marks,) = axes.plot(ends, np.zeros(len(ends)), linewidth=4, solid_capstyle="round")
    else:
        (marks,) = axes.plot(time[signs != 0], np.zeros(np.count_nonzero(signs)), "s", ms=5)
    marks.set(color=COLOURS[1], gid="periods")
    return [(marks, "Band excludes zero")] if signs.any() else []


def _strips(result: xr.Dataset, spec: Spec, name: str) -> list[Strip]:
    """For a category's term, that category's visits; for any other, all of them."""
    expression = spec.coding.terms[spec.coding.names.index(name)].expression
    setting = {
        each.name: each.decode(expression[2])
        for each in spec.coding.covariates
        if each.categories is not None and columns_of(expression) == [each.name]
    }
    return strips.of_setting(result, spec, setting)
