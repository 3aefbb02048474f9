"""The check of a fit that pools imputations."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from tivac_pm.plots import canvas, groups
from tivac_pm.results.fitted import unpack
from tivac_pm.results.pooled import at_times_with_data


def plot_missing_information(fit: xr.Dataset) -> Figure:
    """Each term's fraction of missing information, at the times with data."""
    fitted, (figure, (axes,)) = unpack(fit), canvas.panels(None, 1)
    spec, support = fitted.spec, fitted.support()
    time, entries = fitted.band_times(support), []
    gaps = [] if fitted.is_at_waves(support) else [start for start, _ in support.gaps]
    breaks = np.searchsorted(time, gaps, side="right")
    for i, (name, own) in enumerate(zip(spec.coding.names, at_times_with_data(fit), strict=True)):
        look = canvas.style(i) | ({"marker": "o"} if fitted.is_at_waves(support) else {})
        (line,) = axes.plot(*(np.insert(each, breaks, np.nan) for each in (time, own)), **look)
        entries.append((line, groups.term_label(spec, name) if i else "Baseline"))
    axes.set_ylim(-0.02, 1)
    canvas.label(axes, spec.time_label, "Fraction of missing information")
    canvas.legend(axes, entries)
    return figure
