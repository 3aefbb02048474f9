"""What the user should hear, before a fit, of each outcome's family and of piles in its values."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from tivac_pm.data.visits import Visits
from tivac_pm.design.spec import FamilySpec, Spec
from tivac_pm.errors import count, joined, option
from tivac_pm.families import automatic
from tivac_pm.families.base import Recorded
from tivac_pm.families.choice import (
    changed,
    chosen_family_warnings,
    families_of,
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
    yield from _tie_warnings(spec, visits)
    for j, (name, family) in enumerate(zip(spec.outcomes, families_of(spec), strict=True)):
        if asked[name] == family.spec == FamilySpec("censored"):
            text = f"{name!r} does not pile up at either end, so none of its values is censored."
            yield Remark(Code.IGNORED_OPTION, text, name)
        if isinstance(family, LimitedFamily):
            recorded = Recorded.of(visits, j)
            for k in range(len(SIDES)):
                yield from _stand_in_warnings(name, family, recorded, k)
                if np.isinf(recorded.limits[k]).all():
                    yield from _second_pile_warnings(spec, name, family, recorded, k)
                    yield from _gap_warnings(spec, name, family, recorded, k)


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


def _second_pile_warnings(
    spec: Spec, name: str, family: LimitedFamily, recorded: Recorded, k: int
) -> Iterator[Remark]:
    """Warn of a pile that looks like another floor; or, for k = 1, another ceiling."""
    sign, limit = SIGN[k, 0], (family.spec.lower, family.spec.upper)[k]
    y = sign * recorded.y
    found = inner_piles(y)
    found = found if limit is None else found[found > sign * limit]
    # Round numbers are favourites all along a scale, and limits lie towards its end.
    if len(found) and np.mean(y < found[-1]) < (0.25 if limit is None else 0.5):
        remedy = _with_limit(spec, name, k, last := float(sign * found[-1]))
        by_column = f"{family.spec.name}:{':' * k}COLUMN"
        yield Remark(
            Code.DOUBTFUL_LIMITS,
            f"Outcome {name!r} piles up at {joined(f'{sign * each:g}' for each in found)} "
            f"({count(int(np.isin(y, found).sum()), 'row')}), though it has values {BEYOND[k]} "
            f"that. If the {SIDES[k]} was there at some times or sites, the correlation will seem "
            "to differ between them. Name the column that has each row's limit, as in "
            f"{option('family', {name: by_column})}. Without one, use {last:g} for all rows: pass "
            f"{option('family', remedy)}.",
            name,
            family=remedy,
        )


def _gap_warnings(
    spec: Spec, name: str, family: LimitedFamily, recorded: Recorded, k: int
) -> Iterator[Remark]:
    """Warn of an empty stretch next to a limit. A family of any shape does not mind one."""
    sign, limit = SIGN[k, 0], (family.spec.lower, family.spec.upper)[k]
    censored = family.censored(recorded)
    if limit is None or family.any_shape or not censored[k].any():
        return
    inside = sign * recorded.y[~censored.any(axis=0)]
    first, gap = inside.min(), inside.min() - sign * limit
    near = inside[inside <= first + gap]
    if (distinct := len(np.unique(near))) > 3 and len(near) >= _BEYOND_A_GAP:
        start = sign * _round_below(first, min(3 / distinct, 0.2) * gap)
        remedy = _with_limit(spec, name, k, start)
        yield Remark(
            Code.DOUBTFUL_LIMITS,
            f"Outcome {name!r} piles up at {limit:g}, and then there is a gap with no value until "
            f"{sign * first:g}. So {limit:g} looks like a number written for all values "
            f"{BEYOND[k]} the true limit. Taking it for the {SIDES[k]} makes the correlation look "
            f"weaker than it is. Give the true limit: if that is {start:g}, pass "
            f"{option('family', remedy)}.",
            name,
            family=remedy,
        )


def _with_limit(spec: Spec, name: str, k: int, limit: float) -> str | dict[str, str]:
    family = spec.families[spec.outcomes.index(name)]
    moved = replace(family, upper=limit) if k else replace(family, lower=limit)
    return changed(spec, {name: moved})


def _round_below(value: float, within: float) -> float:
    """The roundest number that is at most the value, and no further from it than this."""
    digits = -int(np.ceil(np.log10(abs(value) + within)))
    while value - (found := np.floor(value * 10.0**digits + 1e-9) / 10.0**digits) > within:
        digits += 1
    return float(round(found, digits))
