"""The figures of a table of power, and of a ranking of fits."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from tivac_pm.plots import canvas
from tivac_pm.plots.canvas import COLOURS, GREY, AxesGiven, Entry
from tivac_pm.results.tabular import HEADINGS, POWER, RANK


def plot_power(table: Any, *, ax: AxesGiven = None) -> Figure:
    """Each test's power against the number of subjects, from the table that ``power`` gives.

    A dot marks where it reaches the target. ``ax`` is one matplotlib Axes to draw on.
    """
    attrs = POWER.summary(POWER.require(table)).attrs
    figure, (axes,) = canvas.panels(ax, 1)
    subjects = attrs["curve"]["subjects"]
    entries: list[Entry] = []
    for i, (test, needed) in enumerate(attrs["needed"].items()):
        (line,) = axes.plot(subjects, attrs["curve"][test], **canvas.style(i))
        entries.append((line, HEADINGS[test] + (f": {needed:,} needed" if needed else "")))
        if needed and needed <= subjects[-1]:
            power = np.interp(needed, subjects, attrs["curve"][test])
            axes.plot(needed, power, "o", color=COLOURS[i])
    axes.axhline(attrs["target"], color=GREY, linewidth=0.8)
    axes.set(xlim=(0, subjects[-1]), ylim=(0, 1.02))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    canvas.fewer_ticks(axes, 6)
    canvas.label(axes, "Subjects enrolled, in all", "Power")
    canvas.legend(axes, entries)
    return figure


def plot_rank(table: Any, *, ax: AxesGiven = None) -> Figure:
    """How far each model is behind the best, from the table that ``rank`` gives.

    The bars are of two standard errors. ``ax`` is one matplotlib Axes to draw on.
    """
    table = RANK.summary(RANK.require(table))
    figure, (axes,) = canvas.panels(ax, 1, size=(5.2, 1.1 + 0.45 * len(table)))
    places = np.arange(len(table))
    axes.errorbar(table["difference"], places, xerr=2 * table["se"], fmt="o", color=COLOURS[0])
    axes.axvline(0, color=GREY, linewidth=0.8)
    names = [canvas.text(str(name), 1.8, most_lines=2) for name in table.index]
    axes.set_yticks(places, names, parse_math=False)
    axes.set_ylim(len(table) - 0.5, -0.5)
    canvas.label(axes, "Behind the best (± 2 SE)", "")
    return figure
