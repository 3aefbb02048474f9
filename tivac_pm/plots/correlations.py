"""Figures of the correlation over time, by group, and of the differences between groups."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tivac_pm.design.coding import Covariate
from tivac_pm.design.spec import Spec
from tivac_pm.errors import TivacError, option
from tivac_pm.families.choice import latent_name, quantity
from tivac_pm.families.transformed import SkewedFamily
from tivac_pm.plots import canvas, groups, strips, traces
from tivac_pm.plots.binned import binned_correlations
from tivac_pm.plots.canvas import AxesGiven
from tivac_pm.plots.traces import Trace
from tivac_pm.results import questions
from tivac_pm.results.fitted import Fitted, unpack
from tivac_pm.support.choices import ComponentName, Others
from tivac_pm.support.types import Category

# Five groups make ten pairs, which is more than a figure can show.
_MOST_FOR_ALL_PAIRS = 4


def plot_correlation(
    fit: xr.Dataset,
    at: Mapping[str, Any] | None = None,
    *,
    data: Any = None,
    component: ComponentName = "within",
    ax: AxesGiven = None,
    others: Others = "reference",
) -> Figure:
    """The correlation over time in each group, with its simultaneous band.

    Three or more groups get a panel each. Scheduled waves are drawn as points, and stretches with
    too few subjects are hatched.

    Parameters
    ----------
    fit
        A result.
    at
        As in ``correlation``; each combination is a curve. By default the first covariate's
        categories or quartiles.
    data
        The table that was fitted, or its ``Model``. Each group's plain correlations at each wave,
        or in 12 bins of time, then go behind its curve. They are not adjusted for anything, but
        behind a within-subject curve each subject's own mean, or own line, is first taken out. For
        a numeric covariate, a row counts towards the nearest value drawn.
    component, others
        As in ``correlation``.
    ax
        One axes for all the curves, or one for each.
    """
    fitted = questions.of_component(unpack(fit), component)
    spec, settings = fitted.spec, groups.settings(fitted.spec, at)
    curves = [correlation_trace(fitted, setting, i, others) for i, setting in enumerate(settings)]
    if data is not None and spec.dependence.components and component not in ("within", "total"):
        raise TivacError(
            f"The plain correlations of {option('data')} are of visits, so they belong behind "
            f"{option('component', 'within')} or {option('component', 'total')}."
        )
    is_within = bool(spec.dependence.components) and component == "within"
    binned = [] if data is None else binned_correlations(fit, spec, data, settings, is_within)
    for i, (_, r, _) in enumerate(binned):
        curves[i] = replace(curves[i], also_shown=r.tolist())
    overlaid = canvas.is_one(ax) or (ax is None and len(curves) <= canvas.MOST_OVERLAID)
    panels = [curves] if overlaid else [[curve] for curve in curves]
    figure, grid = canvas.facets(ax, len(panels))
    entries = traces.draw(grid, panels, canvas.band_name(fit), limit=1)
    for i, (time, r, n) in enumerate(binned):
        sizes = 8 + 40 * n / max(each[2].max(initial=1) for each in binned)
        look = {"facecolors": "none", "edgecolors": canvas.style(i)["color"], "gid": "binned"}
        grid[0 if overlaid else i].scatter(time, r, sizes, linewidths=0.8, zorder=2, **look)
    if binned:
        ring = Line2D([], [], marker="o", linestyle="", color=canvas.GREY, fillstyle="none")
        name = "Binned raw scores" if latent_name(spec) else "Binned data"
        name = "Binned normal scores" if latent_name(spec) == SkewedFamily.latent_name else name
        entries.append(
            (
                ring,
                f"{name}, about each subject's own" + (" trend" if spec.slopes else " mean")
                if is_within
                else name,
            )
        )
    titles = [panel[0].name if len(panel) == 1 else "" for panel in panels]
    heading = [groups.outcomes(spec), groups.others(spec, settings[0], how=others)]
    canvas.label_facets(
        grid, spec.time_label, quantity(spec, component).capitalize(), titles, heading
    )
    canvas.legend(grid[-1], entries)
    return figure


def plot_contrast(
    fit: xr.Dataset,
    a: Mapping[str, Any],
    b: Mapping[str, Any],
    *,
    component: ComponentName = "within",
    ax: Axes | None = None,
    others: Others = "reference",
) -> Figure:
    """The correlation at covariates ``a`` less that at ``b``, with its simultaneous band.

    The arguments are those of ``contrast``, and the axes to draw on.
    """
    spec = unpack(fit).spec
    curve = _difference(fit, a, b, component, others)
    one, two = a, b
    if others == "reference":
        one, two = ({name: groups.completed(spec, s)[name] for name in {**a, **b}} for s in (a, b))
    title = [
        groups.describe(one, spec) or "Everyone",
        f"minus {groups.describe(two, spec) or 'everyone'}",
    ]
    heading = [groups.outcomes(spec), groups.others(spec, a, b, how=others)]
    return _draw_differences(fit, spec, [curve], [title], heading, component, ax)


def plot_differences(
    fit: xr.Dataset,
    covariate: str,
    *,
    component: ComponentName = "within",
    ax: AxesGiven = None,
    others: Others = "reference",
) -> Figure:
    """The differences in the correlation between a covariate's groups, a panel for each pair.

    Up to four groups are all compared with each other; more are each compared with the reference.
    Each band is simultaneous over time, and is not widened for the number of pairs.

    Parameters
    ----------
    fit
        A result.
    covariate
        A category, a number with two values, or a clock such as a cycle.
    component, others
        As in ``correlation``.
    ax
        As many axes as there are pairs.
    """
    spec = unpack(fit).spec
    each = groups.covariate(spec, "covariate", covariate)
    covariate = each.name
    if not (each.is_grouping or each.dial):
        raise TivacError(
            f"{covariate!r} is a number, so it has no groups to compare. Use plot_contrast for "
            "two of its values."
        )
    compared = pairs(each)
    curves = [
        _difference(fit, {covariate: a}, {covariate: b}, component, others) for a, b in compared
    ]
    titles = [f"{groups.value(a)} minus {groups.value(b)}" for a, b in compared]
    heading = [
        f"{groups.outcomes(spec)}, by {spec.label(covariate)}",
        groups.others(spec, {covariate: None}, how=others),
    ]
    return _draw_differences(fit, spec, curves, titles, heading, component, ax)


def pairs(each: Covariate) -> list[tuple[Category, Category]]:
    """The groups that ``plot_differences`` compares. The reference is always the one subtracted."""
    reference = each.typical if each.categories else each.low
    order = [each.decode(code) for code in sorted(each.shown, key=lambda code: code != reference)]
    every = [(a, b) for b, a in itertools.combinations(order, 2)]
    return every if len(order) <= _MOST_FOR_ALL_PAIRS else every[: len(order) - 1]


def correlation_trace(fitted: Fitted, setting: groups.Setting, look: int, others: Others) -> Trace:
    """rho, or whatever stands in its place, for one group."""
    fit, spec, at = fitted.fit, fitted.spec, questions.profile(fitted, "at", setting, others)
    time, colour = spec.basis.grid, canvas.style(look)["color"]
    band, name = fitted.correlation(at, time), groups.describe(setting, spec)
    own = (strips.of_curve if others == "reference" else strips.of_setting)(
        fit, spec, setting, colour
    )
    return Trace(time, band.estimate, band.lower, band.upper, at.support, own, name, look)


def _difference(
    fit: xr.Dataset,
    a: Mapping[str, Any],
    b: Mapping[str, Any],
    component: ComponentName,
    others: Others,
) -> Trace:
    fitted = questions.of_component(unpack(fit), component)
    first, second = (
        questions.profile(fitted, "a", a, others),
        questions.profile(fitted, "b", b, others),
    )
    spec, time = fitted.spec, fitted.spec.basis.grid
    band = fitted.contrast(first, second, time)
    # A list of one value stands for that value.
    sides = [groups.completed(spec, groups.settings(spec, side)[0]) for side in (a, b)]
    differing = [name for name in sides[0] if sides[0][name] != sides[1][name]]
    visits = [
        strip
        for side in sides
        for strip in strips.of_setting(fit, spec, {name: side[name] for name in differing})
    ]
    return Trace(
        time, band.estimate, band.lower, band.upper, first.support & second.support, visits
    )


def _draw_differences(
    fit: xr.Dataset,
    spec: Spec,
    curves: Sequence[Trace],
    titles: Sequence[canvas.Words],
    heading: canvas.Words,
    component: ComponentName,
    ax: AxesGiven,
) -> Figure:
    figure, grid = canvas.facets(ax, len(curves))
    entries = traces.draw(grid, [[each] for each in curves], canvas.band_name(fit), zero=True)
    canvas.label_facets(
        grid, spec.time_label, f"Difference in {quantity(spec, component)}", titles, heading
    )
    canvas.legend(grid[-1], entries)
    return figure
