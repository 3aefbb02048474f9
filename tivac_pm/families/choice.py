"""From the ``family`` argument, and the values, to each outcome's family."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tivac_pm.data.visits import Visits
from tivac_pm.design.spec import FamilySpec, Spec
from tivac_pm.errors import TivacError, nearest, option
from tivac_pm.families.base import Family
from tivac_pm.families.censored import Censored, CensoredFamily, piles
from tivac_pm.families.normal import NormalFamily
from tivac_pm.families.ordinal import OrdinalFamily
from tivac_pm.families.student import StudentFamily
from tivac_pm.support import arguments
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats

FAMILIES: dict[str, type[Family]] = {
    "normal": NormalFamily,
    "ordinal": OrdinalFamily,
    "censored": CensoredFamily,
    "student": StudentFamily,
}
AUTO = "auto"
_MOST_AUTOMATIC_VALUES = 50


def families_of(spec: Spec) -> list[Family]:
    """Each outcome's family."""
    given = spec.families or [FamilySpec()] * len(spec.outcomes)
    return [FAMILIES[each.name](each) for each in given]


def at_face_value(families: Sequence[FamilySpec]) -> list[bool]:
    """Whether each outcome's values are taken as they are, with nothing latent behind them."""
    return [not FAMILIES[each.name].latent_name for each in families]


def latent_name(spec: Spec) -> str:
    """The usual name of rho where it belongs to latent values, and otherwise nothing."""
    names = [family.latent_name for family in families_of(spec)]
    if "polychoric" in names:
        return "polychoric" if len(set(names)) == 1 else "polyserial"
    return next(filter(None, names), "")


def quantity(spec: Spec, component: str = "within") -> str:
    """What rho, or another component of a two-level model, is called."""
    name = "latent correlation" if latent_name(spec) else "correlation"
    if not spec.dependence.components and spec.center_by != spec.subject:
        return name
    if component == "slopes":
        return f"{name} of the rates of change"
    return f"total {name}" if component == "total" else f"{component}-subject {name}"


def requested(family: Any, outcomes: Sequence[str]) -> dict[str, FamilySpec]:
    """What the argument asks for, by outcome."""
    if not isinstance(family, Mapping) and len(arguments.several(family)) > 1:
        example = dict.fromkeys(outcomes[:1], "ordinal")
        raise TivacError(
            f"{option('family')} takes one family for every outcome, or a dict by outcome such as "
            f"{example!r}."
        )
    given = dict(family) if isinstance(family, Mapping) else dict.fromkeys(outcomes, family)
    for name in given:
        if name not in outcomes:
            raise TivacError(
                f"{option('family')} names {name!r}, which is not an outcome. "
                + nearest(name, outcomes)
            )
    return {name: _parse(given.get(name, "normal")) for name in outcomes}


def may_be_ordinal(asked: Mapping[str, FamilySpec]) -> list[str]:
    """The outcomes that may be written as ordered words."""
    return [name for name, each in asked.items() if each.name in ("ordinal", AUTO)]


def _parse(value: Any) -> FamilySpec:
    if isinstance(value, str) and value.startswith("censored:"):  # the command's form
        try:
            value = Censored(*(float(x) if x else None for x in value.split(":")[1:]))
        except (TypeError, ValueError):
            raise TivacError(
                f"{option('family')} takes limits as in censored:0:27, not {value!r}."
            ) from None
    if isinstance(value, Censored):
        return FamilySpec("censored", lower=value.lower, upper=value.upper)
    return FamilySpec(arguments.choice("family", value, [*FAMILIES, AUTO]))


def learn(
    asked: Mapping[str, FamilySpec], visits: Visits, free: bool, tails: bool = True
) -> tuple[FamilySpec, ...]:
    """Each outcome's family, with its levels or its limits.

    Unless it is ``free``, the automatic choice keeps to families whose values can be transformed.
    Without ``tails`` it never takes Student's.
    """
    y = visits.recorded
    values = {name: each[~np.isnan(each)] for name, each in zip(asked, y.T, strict=True)}
    chosen = {n: _automatic(values[n], free) if f.name == AUTO else f for n, f in asked.items()}
    if tails and all(f.name == "normal" and f.reason for f in chosen.values()):
        kurtosis = max(_excess_kurtosis(each[~np.isnan(each)]) for each in visits.y.T)
        if kurtosis > max(1.0, 4 * np.sqrt(24 / len(y))):
            reason = f"the tails are heavy (excess kurtosis up to {kurtosis:.1f})"
            chosen = dict.fromkeys(chosen, FamilySpec("student", reason=reason))
    names = {each.name for each in chosen.values()}
    for name in names:
        if FAMILIES[name].shared_roles and len(names) > 1:
            raise TivacError(
                f"The family {name!r} describes the two outcomes together, so it cannot be mixed "
                f"with another. Pass {option('family', name)} for both."
            )
    learnt = {name: FAMILIES[f.name].learn(name, values[name], f) for name, f in chosen.items()}
    return tuple(_with_labels(f, visits.value_labels.get(name, {})) for name, f in learnt.items())


def _automatic(y: Floats, free: bool) -> FamilySpec:
    distinct = len(np.unique(y))
    if not free:
        return FamilySpec(reason="it is centred or transformed")
    if distinct <= min(_MOST_AUTOMATIC_VALUES, len(y) / 5):
        return FamilySpec("ordinal", reason=f"it takes only {distinct} different values")
    if ends := [end for end in piles(y) if end is not None]:
        shares = " and ".join(f"{np.mean(y == end):.1%} of its values are {end:g}" for end in ends)
        return FamilySpec("censored", reason=shares)
    return FamilySpec(reason="it has many values, and no floor or ceiling")


def _excess_kurtosis(y: Floats) -> float:
    z = y / np.abs(y).max()
    return float((((z - z.mean()) / z.std()) ** 4).mean() - 3)


def _with_labels(spec: FamilySpec, labels: Mapping[float, str]) -> FamilySpec:
    """With the words for its levels, where the table has any."""
    words = tuple(labels.get(category, f"{category:g}") for category in spec.categories)
    return replace(spec, words=words) if labels else spec


def require_sensible(spec: Spec) -> None:
    """Refuse options that have no meaning for these families."""
    for name, family in zip(spec.outcomes, families_of(spec), strict=True):
        kind = f"{name!r} is {family.spec.name}"
        for argument in () if family.transformable else ("center_by", "transform"):
            if getattr(spec, argument) is not None:
                raise TivacError(
                    f"{kind}, and {option(argument)} would destroy its categories or its limits. "
                    f"Leave that out: the family allows for its shape, "
                    f"and {option('adjust')} for groups."
                )
        if not family.in_the_paper and not spec.margin_kind.estimated:
            raise TivacError(
                f"{kind}, so its sample mean and SD are not the model's, as "
                f"{option('margins', spec.margins)} assumes. Pass {option('margins', 'constant')}."
            )
        if family.shared_roles and not spec.dependence.allows_shared_roles:
            raise TivacError(
                f"A model with two levels cannot be used with the family "
                f"{family.spec.name!r}. For heavy tails, pass {option('family', 'normal')} with "
                f"{option('transform', 'normal-scores')}."
            )
    if spec.incomplete == "keep" and not spec.margin_kind.estimated:
        raise TivacError(
            f"With {option('incomplete', 'keep')} the means and SDs must be estimated, because the "
            f"values that are missing may differ. Pass {option('margins', 'constant')}."
        )


def chosen_family_warnings(spec: Spec) -> Iterator[Remark]:
    """Say what was chosen from the data."""
    chosen = dict(zip(spec.outcomes, spec.families, strict=True))
    if said := [f"{n!r} is {f.name}, because {f.reason}" for n, f in chosen.items() if f.reason]:
        yield Remark(
            Code.CHOSEN_FAMILY, f"{option('family', AUTO)} chose as follows: {'; '.join(said)}."
        )


def idle_censoring_warnings(spec: Spec, asked: Mapping[str, FamilySpec]) -> Iterator[Remark]:
    """Warn where limits were to be found, and there are none."""
    for name, family in zip(spec.outcomes, spec.families, strict=True):
        if asked[name] == family == FamilySpec("censored"):
            yield Remark(
                Code.IGNORED_OPTION,
                f"{name!r} does not pile up at either end, so none of its values is censored.",
                name,
            )
