"""What the user should hear, before a fit, of each outcome's family and of piles in its values."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from tivac_pm.data.visits import Visits
from tivac_pm.design.spec import FamilySpec, Spec
from tivac_pm.errors import count, joined, option
from tivac_pm.families import automatic
from tivac_pm.families.base import Recorded
from tivac_pm.families.censored import CensoredFamily
from tivac_pm.families.choice import (
    changed,
    chosen_family_warnings,
    families_of,
    idle_censoring_warnings,
)
from tivac_pm.families.limited import BEYOND, SIDES, SIGN, LimitedFamily, inner_piles
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats

_MOST_AT_AN_END, _MOST_TIED = 0.15, 0.30
_FEW_VALUES = 7
# A gap is no chance if so many values lie within the same distance beyond it.
_BEYOND_A_GAP = 12


def family_warnings(
    spec: Spec, asked: Mapping[str, FamilySpec], visits: Visits
) -> Iterator[Remark]:
    """All of them."""
    yield from chosen_family_warnings(spec)
    yield from idle_censoring_warnings(spec, asked)
    yield from _tie_warnings(spec, visits)
    for j, (name, family) in enumerate(zip(spec.outcomes, families_of(spec), strict=True)):
        if isinstance(family, LimitedFamily):
            recorded = Recorded.of(visits, j)
            for k in range(len(SIDES)):
                yield from _stand_in_warnings(name, family, recorded, k)
                yield from _limit_warnings(spec, name, family, recorded, k)


def _tie_warnings(spec: Spec, visits: Visits) -> Iterator[Remark]:
    """Warn of floors, ceilings and ties in the outcomes that are taken at face value."""
    plain = [j for j, family in enumerate(families_of(spec)) if not family.latent_name]
    found = {j: said for j in plain if (said := _ties(visits.recorded[:, j]))}
    suited = {spec.outcomes[j]: automatic.suited(visits, j) for j in found}
    cures = {name: each for name, each in suited.items() if each.name != "normal"}
    # One remedy for both outcomes, so that the advice about each does not undo the other.
    remedy = {"family": changed(spec, cures)}
    raw = "" if visits.y is visits.recorded else ", and analyse the scores as they were recorded"
    for name, said in zip(suited, found.values(), strict=True):
        if name in cures:
            advice = f"To allow for it, pass {option('family', remedy['family'])}{raw}."
            yield Remark(Code.TIES, f"Outcome {name!r} {said} {advice}", name, **remedy)
        else:
            advice = "Check what that value means, or read the differences with care."
            yield Remark(Code.TIES, f"Outcome {name!r} {said} {advice}", name)


def is_coarse(y: Floats) -> bool:
    """Whether it has so few values, or so many at an end, that a warning names a family for it."""
    said = _ties(y)
    return bool(said) and not said.startswith("is at its commonest")


def _ties(y: Floats) -> str:
    """What is to be said of an outcome's equal values, if anything."""
    values, counts = np.unique(y[~np.isnan(y)], return_counts=True)
    shares = counts / counts.sum()
    for what, i, most in (
        ("lowest", 0, _MOST_AT_AN_END),
        ("highest", -1, _MOST_AT_AN_END),
        ("commonest", shares.argmax(), _MOST_TIED),
    ):
        if shares[i] > most and counts[i] >= 10:
            return (
                f"is at its {what} value, {values[i]:g}, in {shares[i]:.0%} of the visits. So many "
                "equal scores make a correlation look weaker than it is. If they are commoner at "
                "some times or in some groups, the correlation can seem to differ when it does "
                "not. Transforming the scores does not help."
            )
    if len(values) <= _FEW_VALUES and counts.sum() >= 10 * len(values):
        return (
            f"has only {len(values)} different values. So coarse a scale makes a correlation look "
            "weaker than it is."
        )
    return ""


def _stand_in_warnings(
    name: str, family: LimitedFamily, recorded: Recorded, k: int
) -> Iterator[Remark]:
    if (rows := family.beyond(recorded)[k]).any():
        furthest = recorded.y[rows][(SIGN[k] * recorded.y[rows]).argmin()]
        yield Remark(
            Code.BEYOND_LIMITS,
            f"Outcome {name!r} is {BEYOND[k]} its {SIDES[k]} in {count(int(rows.sum()), 'row')} "
            f"(such as {furthest:g}). Those numbers were taken to say only that the value was "
            f'{BEYOND[k]} the {SIDES[k]}. If any means "no value", list it in {option("missing")}.',
            name,
        )


def _limit_warnings(
    spec: Spec, name: str, family: LimitedFamily, recorded: Recorded, k: int
) -> Iterator[Remark]:
    """Warn where the values show that the floor, or for k = 1 the ceiling, is not the only one."""
    censored, sign, side = family.censored(recorded), SIGN[k, 0], SIDES[k]
    y, limit = sign * recorded.y, (family.spec.lower, family.spec.upper)[k]

    def moved_to(value: float) -> str | dict[str, str]:
        lower, upper = (value, family.spec.upper) if k == 0 else (family.spec.lower, value)
        return changed(spec, {name: replace(family.spec, lower=lower, upper=upper)})

    if limit is None or np.isfinite(recorded.limits[k]).any():
        return
    inside, found = y[~censored.any(axis=0)], inner_piles(y)
    # Round numbers are favourites all along a scale, and limits lie towards its end.
    if len(found := found[found > sign * limit]) and np.mean(y < found[-1]) < 0.5:
        remedy = moved_to(last := float(sign * found[-1]))
        by_column = f"{family.spec.name}:{':' * k}lod"
        yield Remark(
            Code.DOUBTFUL_LIMITS,
            f"Outcome {name!r} has a {side} of {limit:g}, but its values also pile up at "
            f"{joined(f'{sign * each:g}' for each in found)} "
            f"({count(int(np.isin(y, found).sum()), 'row')}). If that is the limit at some times "
            "or sites, the correlation will seem to differ between them. Name the column that has "
            f"each row's limit, as in {option('family', {name: by_column})}. Without one, use "
            f"{last:g} for all rows: pass {option('family', remedy)}.",
            name,
            family=remedy,
        )
    elif isinstance(family, CensoredFamily) and censored[k].any():
        values = np.unique(inside)
        gap = values[0] - sign * limit
        near = values[values <= values[0] + gap]
        if len(near) > 3 and np.isin(inside, near).sum() >= _BEYOND_A_GAP:
            remedy = moved_to(
                start := sign * _round_below(values[0], min(3 / len(near), 0.2) * gap)
            )
            yield Remark(
                Code.DOUBTFUL_LIMITS,
                f"Outcome {name!r} piles up at {limit:g}, and then has no value until "
                f"{sign * values[0]:g}. So {limit:g} looks like a number written for all values "
                f"{BEYOND[k]} the true limit, such as half of it. Taking it for the {side} makes "
                "the correlation look weaker than it is. Give the true limit: if that is "
                f"{start:g}, pass {option('family', remedy)}.",
                name,
                family=remedy,
            )


def _round_below(value: float, within: float) -> float:
    """The roundest number that is at most the value, and no further from it than this."""
    digits = -int(np.ceil(np.log10(abs(value) + within)))
    while value - (found := np.floor(value * 10.0**digits + 1e-9) / 10.0**digits) > within:
        digits += 1
    return float(round(found, digits))
