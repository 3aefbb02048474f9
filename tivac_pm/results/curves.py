"""Correlations and their differences at any covariates and times, from a result alone."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from tivac_pm.results import questions
from tivac_pm.results.estimate import Band
from tivac_pm.support import arguments
from tivac_pm.support.choices import ComponentName, Others
from tivac_pm.support.types import Floats

_EDGES = ("lower", "upper", "pointwise_lower", "pointwise_upper")


class Answer(xr.Dataset):
    """A Dataset that gives a table of one row where xarray has none: at one time and one group."""

    __slots__ = ()

    def to_dataframe(self, dim_order: Sequence[Hashable] | None = None) -> pd.DataFrame:
        if self.dims:
            return super().to_dataframe(dim_order)
        row = pd.DataFrame({name: [each.values.item()] for name, each in self.variables.items()})
        return row.set_index("time") if "time" in row else row


def correlation(
    fit: xr.Dataset,
    at: Mapping[str, Any] | None = None,
    time: ArrayLike | None = None,
    *,
    level: float | None = None,
    component: ComponentName = "within",
    others: Others = "reference",
) -> xr.Dataset:
    """The correlation over time at chosen values of the covariates.

    Parameters
    ----------
    fit
        A result.
    at
        Covariates' values. A list becomes a dimension named after its covariate.
    time
        Times within the fitted range; by default the result's grid.
    level
        Of the bands; by default the result's own.
    component
        Of a two-level result: ``"within"``, ``"between"``, ``"total"`` or ``"slopes"``.
    others
        Where the covariates that are left out stand. ``"reference"``: at their reference levels or
        medians. ``"average"``: averaged, on the link's scale, over the rows of the one group that
        is named, or else over all rows. ``"overall"``: always over all rows, so that groups differ
        in nothing else.

    Returns
    -------
    xarray.Dataset
        ``rho``; ``lower`` and ``upper``, a band for each curve that is simultaneous over the
        times with data; ``pointwise_lower`` and ``pointwise_upper``.
    """
    fitted = questions.of_component(questions.for_bands(fit, level), component)
    spec, given = fitted.spec, arguments.mapping("at", at)
    times = questions.times(spec, time)
    bands = [fitted.correlation(x, times) for x in questions.profiles(fitted, "at", given, others)]
    coords, single = questions.dimensions(spec, given, others, taken=("time", "rho", *_EDGES))
    result = curve_dataset(fit, fitted.level, "rho", bands, coords, times, time)
    return result.squeeze(single)


def contrast(
    fit: xr.Dataset,
    a: Mapping[str, Any],
    b: Mapping[str, Any],
    time: ArrayLike | None = None,
    *,
    level: float | None = None,
    component: ComponentName = "within",
    others: Others = "reference",
) -> xr.Dataset:
    """The correlation at covariates ``a`` less that at covariates ``b``, over time.

    Parameters
    ----------
    fit
        A result.
    a, b
        One value for each covariate that is named.
    time
        Times within the fitted range; by default the result's grid.
    level
        Of the bands; by default the result's own.
    component
        Of a two-level result: ``"within"``, ``"between"``, ``"total"`` or ``"slopes"``.
    others
        As in ``correlation``.

    Returns
    -------
    xarray.Dataset
        ``difference``; ``lower`` and ``upper``, a band that is simultaneous over the times at
        which both have data; ``pointwise_lower`` and ``pointwise_upper``.
    """
    fitted = questions.of_component(questions.for_bands(fit, level), component)
    times = questions.times(fitted.spec, time)
    sides = (questions.profile(fitted, name, at, others) for name, at in (("a", a), ("b", b)))
    band = fitted.contrast(next(sides), next(sides), times)
    return curve_dataset(fit, fitted.level, "difference", [band], {}, times, time)


def on_times(curves: xr.Dataset, time: xr.DataArray) -> xr.Dataset:
    """Stored curves on another grid of the same range, as where two fits' waves differ a little."""
    return curves if np.array_equal(curves["time"], time) else curves.interp(time=time)


def curve_dataset(
    fit: xr.Dataset,
    level: float,
    name: str,
    bands: list[Band],
    coords: dict[str, Any],
    times: Floats,
    asked: Any,
) -> xr.Dataset:
    """Bands along ``coords`` and time. Time is no dimension if a single one was ``asked`` for."""
    dims = (*coords, "time")
    shape = (*map(len, coords.values()), len(times))
    variables = {
        label: (dims, np.reshape([getattr(band, part) for band in bands], shape))
        for label, part in {name: "estimate", **{edge: edge for edge in _EDGES}}.items()
    }
    attributes = {"band": fit.attrs["band"], "level": level}
    result = Answer(variables, coords | {"time": ("time", times, fit["time"].attrs)}, attributes)
    return result.squeeze("time") if asked is not None and questions.is_single(asked) else result
