"""Single subjects' paired trajectories."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from tivac_pm.analysis.model import rows_of
from tivac_pm.data.columns import as_category
from tivac_pm.errors import TivacError, count, option
from tivac_pm.plots import canvas
from tivac_pm.plots.canvas import AxesGiven
from tivac_pm.results.fitted import unpack
from tivac_pm.support import arguments

_USUAL = 6


def plot_subjects(
    fit: xr.Dataset, data: Any, subjects: Sequence[Any] | None = None, *, ax: AxesGiven = None
) -> Figure:
    """Chosen subjects' two outcomes as recorded, each subject with the correlation of its visits.

    Unlike a result and its other figures, this shows subjects' rows and ids.

    Parameters
    ----------
    fit
        A result.
    data
        The table that was fitted, or its ``Model``.
    subjects
        Ids; by default the six with most visits.
    ax
        Axes for each subject.
    """
    spec = unpack(fit).spec
    visits = rows_of(fit, data)
    position = {str(label): i for i, label in enumerate(visits.ids)}
    chosen = [str(as_category(label)) for label in arguments.several(subjects)]
    if absent := [label for label in chosen if label not in position]:
        raise TivacError(f"{option('subjects')} names {absent[0]!r}, who has no row in the fit.")
    most = np.argsort(-np.bincount(visits.subject), kind="stable")[:_USUAL]
    chosen = chosen or [str(visits.ids[i]) for i in most]
    figure, grid = canvas.panels(ax, len(chosen), size=(4.2, 3))
    names = [spec.label(name) for name in spec.outcomes]
    shown = visits.recorded[np.isin(visits.subject, [position[label] for label in chosen])]
    for axes, label in zip(grid, chosen, strict=True):
        rows = visits.subject == position[label]
        y, lines = visits.recorded[rows], []
        pairs = y[~np.isnan(y).any(axis=1)]
        varied = len(pairs) > 2 and np.ptp(pairs, axis=0).all()
        r = f"r = {np.asarray(np.corrcoef(pairs.T))[0, 1]:.2f}" if varied else "no r"
        title = f"{spec.label(spec.subject)} {label}: {r}, {count(len(y), 'visit')}"
        canvas.label(axes, spec.time_label, "", title)
        for j, side in enumerate((axes, axes.twinx())):
            look = canvas.style(j)
            lines += side.plot(visits.time[rows], y[:, j], marker="os"[j], markersize=3.5, **look)
            side.update_datalim([(visits.time[rows][0], v) for v in shown[:, j]])  # one scale
            side.autoscale_view()
            name = canvas.text(names[j], canvas.room(axes)[1])
            side.set_ylabel(name, color=look["color"], parse_math=False)
            side.spines["top"].set_visible(False)
    canvas.legend(grid[-1], list(zip(lines, names, strict=True)))
    return figure
