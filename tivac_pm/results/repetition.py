"""What the residuals say of a subject's visits together: who leaves, and the dependence's checks.

Each takes the standardised residuals ``z`` (outcomes, rows), and has its variance between subjects.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtr

from tivac_pm.data import attendance
from tivac_pm.design.design import Design
from tivac_pm.support.types import Floats, Ints

_FALSE_ALARMS = 0.002
# In SDs, a gap between those who leave and those who stay.
_NEGLIGIBLE_GAP = 0.1
_LARGE_ICC = 0.2
# Where no more than this share leave, most "last" visits are only followed by a missed one.
_FEW_LEAVE = 0.1
# An estimate from fewer subjects would be noise, and would say too much about each.
_FEWEST = 10


def summarise(design: Design, z: Floats) -> dict[str, Any]:
    """Who remains, and how those who leave differ."""
    return _remaining(design) | by_outcome("leaving_gap", _leaving(design, z))


def by_outcome(name: str, found: Sequence[tuple[float, float]]) -> dict[str, Any]:
    """A check's estimates with their p-values; NaN where too few subjects bear on it."""
    estimate, p = np.transpose(found)
    return {name: ("outcome", estimate), f"{name}_p": ("outcome", p)}


def few_leave(found: xr.Dataset) -> bool:
    """Whether nearly all stay to the last wave, or to the last tenth of the time."""
    return bool(found["subjects_remaining"][-1] > (1 - _FEW_LEAVE) * found["subjects_entered"][-1])


def predicts_leaving(found: xr.Dataset) -> list[int]:
    """The outcomes whose last scores clearly differ from those of subjects who stay."""
    if few_leave(found):
        return []
    return marked(found, "leaving_gap", _NEGLIGIBLE_GAP, either_sign=True)


def blends_components(found: xr.Dataset) -> list[int]:
    """The outcomes whose residuals have a large intraclass correlation."""
    return marked(found, "residual_icc", _LARGE_ICC)


def marked(found: xr.Dataset, name: str, least: float, either_sign: bool = False) -> list[int]:
    """The outcomes in which a check is both over ``least`` and beyond chance."""
    if name not in found:
        return []
    size = abs(found[name]) if either_sign else found[name]
    return np.flatnonzero((size > least) & (found[f"{name}_p"] < _FALSE_ALARMS)).tolist()


def ratio(top: Floats, bottom: Floats, subject: Ints, weight: Floats) -> tuple[float, float]:
    """A ratio of two weighted sums, and the p-value of its being zero.

    A check asks what these data show, so it is between subjects even where they are in clusters:
    a dozen clusters would leave it blind.
    """
    tops, bottoms = (np.bincount(subject, weight * each) for each in (top, bottom))
    if (n := np.count_nonzero(bottoms)) < _FEWEST:
        return np.nan, np.nan
    value = tops.sum() / bottoms.sum()
    se = np.sqrt(((tops - value * bottoms) ** 2).sum() * n / (n - 1)) / bottoms.sum()
    return value, float(2 * stdtr(n - 1, -abs(value) / se)) if se else np.nan


def _leaving(design: Design, z: Floats) -> list[tuple[float, float]]:
    """The residuals at last visits less those at others, at the same time and covariates.

    A visit in the last wave, or within a usual gap of the end, says nothing of leaving.
    """
    time, last = design.time, np.append(np.diff(design.subject) > 0, True)
    # Centring on a subject's own mean removes the levels by which leavers differ.
    if last.all() or design.spec.center_by == design.spec.subject:
        return [(np.nan, np.nan)] * len(z)
    waves = attendance.schedule(time, design.subject).waves
    end = time.max() - np.median(np.diff(time)[~last[:-1]]) if waves is None else waves.start[-1]
    trend = np.vander((time - time.mean()) / time.std(), 4)
    known, found = np.column_stack([trend, design.balanced.x[:, 1:]]), []
    for values, seen in zip(z, ~np.isnan(design.y.T) & (time < end), strict=True):
        if min((last & seen).sum(), (~last & seen).sum()) < _FEWEST:
            found.append((np.nan, np.nan))
            continue
        both = np.column_stack([last, values])[seen]
        left, score = (both - known[seen] @ np.linalg.lstsq(known[seen], both)[0]).T
        found.append(ratio(left * score, left**2, design.subject[seen], design.weight[seen]))
    return found


def _remaining(design: Design) -> dict[str, Any]:
    """At each wave, or in each tenth of the time range: who has entered, and who has not left."""
    time, waves = design.time, attendance.schedule(design.time, design.subject).waves
    if waves is not None:
        start, middle, end = waves.start, waves.time, waves.end
    else:
        edges = np.linspace(time.min(), time.max(), 11)
        start, middle, end = edges[:-1], (edges[:-1] + edges[1:]) / 2, edges[1:]
    last = np.append(np.diff(design.subject) > 0, True)
    entered = np.searchsorted(np.sort(time[np.roll(last, 1)]), end, side="right")
    left = np.searchsorted(np.sort(time[last]), start)
    return {
        "attrition_time": ("attrition_time", middle),
        "subjects_entered": ("attrition_time", entered),
        "subjects_remaining": ("attrition_time", entered - left),
    }
