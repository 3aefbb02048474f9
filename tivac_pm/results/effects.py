"""Effect sizes: averages over time, and the change in the correlation between two times."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from tivac_pm.errors import TivacError, option, warn
from tivac_pm.results import questions
from tivac_pm.results.curves import Answer
from tivac_pm.results.estimate import Estimate, Interval
from tivac_pm.results.fitted import Fitted
from tivac_pm.results.persistence import with_persistence
from tivac_pm.results.support import Support
from tivac_pm.support import arguments
from tivac_pm.support.choices import ComponentName, Others
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats


class Averages:
    """One result's averages over the times with data. ``part`` names another quantity than rho."""

    def __init__(self, fitted: Fitted, part: str = "within") -> None:
        within = part == "within"
        self.fitted = (
            with_persistence(fitted) if within else fitted.spec.dependence.component(fitted, part)
        )

    def eta(self, x: Floats, support: Support) -> Estimate:
        """Of ``x' beta(t)``, for x of shape (terms,)."""
        fitted, used = self.fitted, np.flatnonzero(x)
        weights = fitted.spec.basis.matrix(fitted.averaging_times(support)).mean(axis=0)
        return fitted.bearing_on(x).map(lambda theta: theta[..., used, :] @ weights @ x[used])


def change_between(fitted: Fitted, x: Floats, times: Floats) -> Interval:
    """From the first of two times to the second."""
    # Rounding error must not pass for a change in what is constant, such as ``between``.
    found = fitted.rho(x, times).map(lambda rho: (rho @ [-1, 1]).round(13))
    return found.interval(fitted.level, limit=2)


def change(
    fit: xr.Dataset,
    start: Any,
    end: Any,
    at: Mapping[str, Any] | None = None,
    *,
    level: float | None = None,
    component: ComponentName = "within",
    others: Others = "reference",
) -> xr.Dataset:
    """The correlation at time ``end`` less that at time ``start``.

    Parameters
    ----------
    fit
        A result.
    start, end
        Two times within the fitted range. One with too few subjects is warned of.
    at
        Covariates' values, as in ``correlation``. A list becomes a dimension.
    level
        Of the interval; by default the result's own.
    component
        Of a two-level result: ``"within"``, ``"between"``, ``"total"`` or ``"slopes"``.
    others
        As in ``correlation``.

    Returns
    -------
    xarray.Dataset
        ``difference``; its interval, ``lower`` and ``upper``; and ``p``, for "no change". They hold
        for two times that were chosen before seeing the curve. ``supported`` is whether both times
        have enough subjects.
    """
    fitted = questions.of_component(questions.at_level(fit, level), component)
    spec, given = fitted.spec, arguments.mapping("at", at)
    for name, time in (("start", start), ("end", end)):
        if time is None or not questions.is_single(time):
            raise TivacError(f"{option(name)} must be one time, not {time!r}.")
    times = np.concatenate([questions.times(spec, start), questions.times(spec, end)])
    rows, thin = [], np.zeros(2, dtype=bool)
    for each in questions.profiles(fitted, "at", given, others):
        spanned = each.support.spans(times)
        thin |= ~spanned
        rows.append(asdict(change_between(fitted, each.x, times)) | {"supported": spanned.all()})
    if thin.any():
        where = " and ".join(spec.clock.texts(np.unique(times[thin])))
        warn(
            [
                Remark(
                    Code.THIN_TIMES,
                    f"Too few subjects were seen at {spec.time_label} {where} to support this "
                    "change. Choose times with more data; `supported` marks the groups that have "
                    "enough.",
                )
            ]
        )

    names = {"difference": "estimate"} | {key: key for key in ("lower", "upper", "p", "supported")}
    coords, single = questions.dimensions(spec, given, others, taken=list(names))
    shape = tuple(map(len, coords.values()))
    variables = {
        name: (tuple(coords), np.reshape([row[key] for row in rows], shape))
        for name, key in names.items()
    }
    attributes = {"band": fit.attrs["band"], "level": fitted.level}
    attributes |= {"start": float(times[0]), "end": float(times[1])}
    return Answer(variables, coords, attributes).squeeze(single)
