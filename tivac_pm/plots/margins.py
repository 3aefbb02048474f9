"""Figures of the outcomes' fitted means and SDs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from tivac_pm.design.margins import LOG_SD, MEAN
from tivac_pm.design.spec import Spec
from tivac_pm.families.choice import families_of
from tivac_pm.plots import canvas, groups, strips, traces
from tivac_pm.plots.canvas import AxesGiven, Entry
from tivac_pm.plots.traces import Trace
from tivac_pm.results import questions
from tivac_pm.results.estimate import Band, Estimate
from tivac_pm.results.fitted import Profile, Spread, unpack
from tivac_pm.support.types import Floats

# The mean on the score's own scale, which for a normal outcome is the mean itself.
SCORE = "score"


def plot_margins(
    fit: xr.Dataset, at: Mapping[str, Any] | None = None, *, ax: AxesGiven = None
) -> Figure:
    """Each outcome's fitted mean and SD over time, after any centring and transform.

    An ordinal or a censored outcome's mean is on its own scale, and its SD is the latent one.
    Those that vary have simultaneous bands, if the result holds their draws. ``at`` is as in
    ``plot_correlation``, and three or more groups with bands get a column each. ``ax`` holds four
    axes for all the groups: the means, then the SDs.
    """
    spec = unpack(fit).spec
    settings = groups.settings(spec, at)
    quantities = [(role, j) for role in (SCORE, LOG_SD) for j in range(len(spec.outcomes))]
    curves = [_curves(fit, spec, role, j, settings) for role, j in quantities]
    apart = ax is None and any(map(_needs_panels, curves))
    n = len(settings) if apart else 1
    if apart:
        figure, grid = canvas.panels(None, n * len(quantities), n, (2.6, 2.3))
    else:
        figure, grid = canvas.panels(ax, len(quantities), size=(4.2, 2.9))
    entries: list[Entry] = []
    for k, ((role, j), own) in enumerate(zip(quantities, curves, strict=True)):
        row, panels = grid[k * n : (k + 1) * n], [[c] for c in own] if apart else [own]
        entries += traces.draw(row, panels, canvas.band_name(fit))
        for axes, panel in zip(row, panels, strict=True):
            title = [_outcome(spec, j), panel[0].name if len(panel) == 1 else ""]
            canvas.label(axes, spec.time_label, _axis(spec, role, j), title)
    if rest := groups.others(spec, settings[0]):
        entries.append((canvas.no_symbol(), rest))
    canvas.legend(grid[-1], traces.merged(entries))
    return figure


def plot_margin(fit: xr.Dataset, role: str, outcome: int) -> Figure:
    """One outcome's mean, or its SD, by the first covariate."""
    spec = unpack(fit).spec
    settings = groups.settings(spec, None)
    curves = _curves(fit, spec, role, outcome, settings)
    panels = [[each] for each in curves] if _needs_panels(curves) else [curves]
    figure, grid = canvas.facets(None, len(panels), narrow=True)
    entries = traces.draw(grid, panels, canvas.band_name(fit))
    titles = [panel[0].name if len(panel) == 1 else "" for panel in panels]
    heading = [_outcome(spec, outcome), groups.others(spec, settings[0])]
    canvas.label_facets(grid, spec.time_label, _axis(spec, role, outcome), titles, heading)
    canvas.legend(grid[-1], entries)
    return figure


def _needs_panels(curves: Sequence[Trace]) -> bool:
    return len(curves) > canvas.MOST_OVERLAID and curves[0].banded


def _axis(spec: Spec, role: str, j: int) -> str:
    if role == LOG_SD and spec.dependence.components:
        return "Within-subject SD"
    name = "SD" if role == LOG_SD else "Mean"
    if role == SCORE or not families_of(spec)[j].latent_name:
        return name
    return f"Latent {name.replace('Mean', 'mean')}"


def _outcome(spec: Spec, j: int) -> str:
    prepared = " (normal scores)" if spec.transform else " (centred)" if spec.center_by else ""
    return spec.label(spec.outcomes[j]) + prepared


def _curves(
    fit: xr.Dataset, spec: Spec, role: str, outcome: int, settings: Sequence[groups.Setting]
) -> list[Trace]:
    time, curves, fitted = spec.basis.grid, [], unpack(fit)
    for i, setting in enumerate(settings):
        at = questions.profile(fitted, "at", setting)
        band = _band(fit, spec, role, outcome, at)
        values = np.array([band.estimate, band.lower, band.upper])
        # Far from the data a band can be wider than a float, and is off the axes either way.
        middle, lower, upper = np.exp(np.minimum(values, 600)) if role == LOG_SD else values
        visits = strips.of_curve(fit, spec, setting, canvas.style(i)["color"])
        name = groups.describe(setting, spec)
        curves.append(Trace(time, middle, lower, upper, at.support, visits, name, i))
    return curves


def _band(fit: xr.Dataset, spec: Spec, role: str, j: int, at: Profile) -> Band:
    family, time, x = families_of(spec)[j], spec.basis.grid, at.x
    latent = role == SCORE and family.latent_name
    roles = (MEAN, LOG_SD) if latent else (MEAN if role == SCORE else role,)
    thetas, spread = [fit[f"{each}_theta"].to_numpy()[j] for each in roles], None
    if f"{roles[0]}_band_draws" in fit:
        shape = fit.sizes["margin_draw"], *thetas[0].shape
        draws = [
            fit[name].to_numpy()[:, j] if name in fit else np.broadcast_to(theta, shape)
            for name, theta in zip((f"{each}_band_draws" for each in roles), thetas, strict=True)
        ]
        spread = Spread(np.vstack(thetas), np.concatenate(draws, axis=1))
    margin = replace(unpack(fit), theta=np.vstack(thetas), spread=spread)
    if not latent:
        return margin.band(partial(margin.linear, x), at.support, time)
    cuts = fit["threshold"].to_numpy()[j] if "threshold" in fit else np.empty(0)
    cuts = cuts[~np.isnan(cuts)]

    def score(between: Floats, etas: Floats) -> Floats:
        """Its band takes the thresholds and ``between`` as known."""
        sd = np.hypot(np.exp(etas[..., 1, :].clip(-30, 30)), between)
        return family.expected(etas[..., 0, :], sd, cuts)

    def curve(times: Floats) -> Estimate:
        between = spec.dependence.between_sd(fit, x, times)[j]
        return margin.etas(np.kron(np.eye(2), x), times).map(partial(score, between))

    band = margin.band(curve, at.support, time)
    ends = family.span
    return replace(band, lower=band.lower.clip(*ends), upper=band.upper.clip(*ends))
