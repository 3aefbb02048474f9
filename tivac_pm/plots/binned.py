"""The plain correlations that go behind a fitted curve."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from tivac_pm.data.visits import Visits, normal_scores
from tivac_pm.design.spec import Spec
from tivac_pm.families.choice import families_of
from tivac_pm.plots import groups
from tivac_pm.results.occupancy import bin_of
from tivac_pm.results.support import support
from tivac_pm.support.types import Bools, Floats

_BINS, _FEWEST_IN_A_BIN = 12, 10


def binned_correlations(
    fit: xr.Dataset, spec: Spec, data: Any, settings: Sequence[groups.Setting], within: bool
) -> list[Floats]:
    """For each setting, (3, bins): the rows' mean time, their correlation, and their number."""
    from tivac_pm.analysis.model import rows_of

    visits, supported, found = rows_of(fit, data), support(fit), []
    visits = replace(visits, y=_comparable(visits.y, spec))
    if supported.waves is None:
        bins = [bin_of(visits.time, _BINS) == j for j in range(_BINS)]
    else:
        bins = [(start <= visits.time) & (visits.time <= end) for start, end in supported.stretches]
    for setting in settings:
        member, points = _members(visits, spec, setting, settings), []
        member &= ~np.isnan(visits.y).any(axis=1)
        y = _deviations(visits, spec, member) if within else visits.y
        for rows in (member & each & ~np.isnan(y[:, 0]) for each in bins):
            if rows.sum() >= _FEWEST_IN_A_BIN and np.ptp(y[rows], axis=0).all():
                weight = None if visits.weight is None else visits.weight[rows]
                (a, both), (_, b) = np.asarray(np.cov(y[rows].T, aweights=weight))
                r = both / np.sqrt(a * b)
                points.append([visits.time[rows].mean(), r, rows.sum()])
        found.append(np.reshape(points, (-1, 3)).T)
    return found


def _comparable(y: Floats, spec: Spec) -> Floats:
    """Skewed values and counts as normal scores: their own correlation is far from the curve's."""
    outcomes = zip(y.T, families_of(spec), strict=True)
    return np.column_stack([normal_scores(v) if f.spec.knots else v for v, f in outcomes])


def _deviations(visits: Visits, spec: Spec, member: Bools) -> Floats:
    """What is left of the members' outcomes by their own means or lines, and by a shared curve.

    It is NaN for anyone else, and for those whose few visits leave nothing.
    """
    subject, found = visits.subject, np.full(visits.y.shape, np.nan)
    used = member & (np.bincount(subject, member)[subject] > 1 + spec.slopes)
    subject, time = subject[used], visits.time[used]

    def less(values: Floats, shape: Floats) -> Floats:
        size = np.bincount(subject, shape**2).clip(1e-300)
        return values - shape * (np.bincount(subject, shape * values) / size)[subject]

    if used.any():
        level, columns = np.ones(len(time)), [*visits.y[used].T, *spec.basis.matrix(time).T]
        left, trend = [less(each, level) for each in columns], less(time, level)
        left = [less(each, trend) for each in left] if spec.slopes else left
        y, shared = np.transpose(left[:2]), np.transpose(left[2:])
        found[used] = y - shared @ np.linalg.lstsq(shared, y, rcond=1e-8)[0]
    return found


def _members(
    visits: Visits, spec: Spec, setting: groups.Setting, settings: Sequence[groups.Setting]
) -> Bools:
    member = np.ones(len(visits.time), dtype=bool)
    for name, value in setting.items():
        covariate, values = groups.covariate(spec, "at", name), visits.covariates[name].values
        if covariate.categories is None and len(np.unique(values)) > 2:
            drawn = np.unique([covariate.encode(each[name]) for each in settings])
            values = drawn[np.abs(values[:, None] - drawn).argmin(axis=1)]
        member &= values == covariate.encode(value)
    return member
