"""The family that suits each outcome's values, and the reason for it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tivac_pm.data.visits import Visits
from tivac_pm.design.spec import FamilySpec
from tivac_pm.families.base import Recorded
from tivac_pm.families.limited import LimitedFamily, piles
from tivac_pm.families.shape import Shape
from tivac_pm.families.transformed import are_counts
from tivac_pm.support.types import Floats

AUTO = "auto"
_MOST_LEVELS, _ROWS_A_LEVEL = 50, 5
# A scale of up to so many points is no count, however rare its top answers are.
_LONGEST_ITEM = 11
_SLIDER_TOP = 100
_LOPSIDED = "one of its tails is longer than the other"


def choose(
    asked: Mapping[str, FamilySpec], visits: Visits, free: bool, tails: bool
) -> dict[str, FamilySpec]:
    """``asked``, with a family in the place of each ``AUTO``.

    Unless it is ``free``, it keeps to families whose values can be transformed. Without ``tails``
    it never takes Student's.
    """
    chosen, heavy = dict(asked), {}
    for j, name in enumerate(asked):
        if asked[name].name != AUTO:
            continue
        recorded, plain = Recorded.of(visits, j), FamilySpec(reason="it is centred or transformed")
        chosen[name] = suited(visits, j) if free or np.isfinite(recorded.limits).any() else plain
        if chosen[name].name == "normal":
            heavy[name] = Shape(visits, recorded, np.isfinite(recorded.limits)).heavy_tails
    is_plain = all(each.name == "normal" and each.reason for each in chosen.values())
    if any(heavy.values()) and tails and is_plain:
        reason = f"the tails are heavy (excess kurtosis up to {max(heavy.values()):.1f})"
        return dict.fromkeys(chosen, FamilySpec("student", reason=reason))
    return chosen | {
        name: FamilySpec("skewed", reason=f"its tails are heavy (excess kurtosis {excess:.1f})")
        for name, excess in heavy.items()
        if excess and free
    }


def suited(visits: Visits, j: int) -> FamilySpec:
    """For one outcome by itself, as it was recorded."""
    recorded = Recorded.of(replace(visits, y=visits.recorded), j)
    y, has_limits = recorded.y, np.isfinite(recorded.limits).any()
    if _has_few_values(y) and not has_limits:
        return of_any_shape(y)
    lower, upper = (None, None) if has_limits else piles(y)
    censored = LimitedFamily(FamilySpec(lower=lower, upper=upper)).censored(recorded)
    ends = [end for end in (lower, upper) if end is not None]
    said = [f"{np.mean(y == end):.1%} of its values are {end:g}" for end in ends]
    if has_limits:
        said = [f"{censored.any(axis=0).mean():.1%} of its values are beyond a limit"]
    if Shape(visits, recorded, censored).is_skewed:
        family = FamilySpec("skewed", reason=_LOPSIDED) if has_limits else of_any_shape(y)
        return replace(family, reason=" and ".join([family.reason, *said]))
    if said:
        return FamilySpec("censored", reason=" and ".join(said))
    return FamilySpec(reason="it has many values, with no skew and no floor or ceiling")


def of_any_shape(y: Floats) -> FamilySpec:
    """Of the families that take only the values' order, the one that describes these best."""
    counts = np.unique(y, return_counts=True)[1]
    # A slider or a questionnaire's total has a top, where a count straggles on with gaps.
    is_count = are_counts(y).all() and y.min() <= 1 and counts[-3:].max() < _ROWS_A_LEVEL
    is_count = is_count and y.mean() > np.median(y) and y.max() != _SLIDER_TOP
    if _has_few_values(y):
        straggles = np.ptp(y) >= len(counts) > _LONGEST_ITEM
        if not (is_count and straggles and np.mean((y - y.mean()) ** 3) > y.std() ** 3):
            return FamilySpec("ordinal", reason=f"it takes only {len(counts)} different values")
    if is_count:
        return FamilySpec("count", reason="it is a whole number with a long upper tail")
    return FamilySpec("skewed", reason=_LOPSIDED)


def _has_few_values(y: Floats) -> bool:
    return len(np.unique(y)) <= min(_MOST_LEVELS, len(y) / _ROWS_A_LEVEL)
