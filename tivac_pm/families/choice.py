"""From the ``family`` argument, and the values, to each outcome's family."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from tivac_pm.data.visits import Visits
from tivac_pm.design.spec import FamilySpec, Spec
from tivac_pm.errors import TivacError, nearest, option
from tivac_pm.families import automatic
from tivac_pm.families.automatic import AUTO
from tivac_pm.families.base import Family, Recorded
from tivac_pm.families.censored import CensoredFamily
from tivac_pm.families.given import Given, Limit, as_text, from_text, limits_given
from tivac_pm.families.limited import LimitedFamily
from tivac_pm.families.normal import NormalFamily
from tivac_pm.families.ordinal import OrdinalFamily
from tivac_pm.families.student import StudentFamily
from tivac_pm.families.transformed import CountFamily, SkewedFamily
from tivac_pm.support import arguments
from tivac_pm.support.remarks import Code, Remark

FAMILIES: dict[str, type[Family]] = {
    "normal": NormalFamily,
    "ordinal": OrdinalFamily,
    "censored": CensoredFamily,
    "skewed": SkewedFamily,
    "count": CountFamily,
    "student": StudentFamily,
}
_WITH_LIMITS = [name for name, each in FAMILIES.items() if issubclass(each, LimitedFamily)]


def families_of(spec: Spec) -> list[Family]:
    """Each outcome's family."""
    given = spec.families or [FamilySpec()] * len(spec.outcomes)
    return [FAMILIES[each.name](each) for each in given]


def at_face_value(families: Sequence[FamilySpec]) -> list[bool]:
    """Whether each outcome is a measurement, whose SD would be zero where it does not vary."""
    return [not FAMILIES[each.name].latent_name or bool(each.knots) for each in families]


def latent_name(spec: Spec) -> str:
    """The usual name of rho where it belongs to latent values, and otherwise nothing."""
    names = [family.latent_name for family in families_of(spec)]
    if SkewedFamily.latent_name in names:
        return str(SkewedFamily.latent_name)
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


def given_limits(asked: Mapping[str, FamilySpec]) -> dict[str, tuple[Limit, Limit]]:
    """For the outcomes whose cells may be limits: any floor and ceiling, a number or a column."""
    return {
        n: limits_given(each) for n, each in asked.items() if each.name in (*_WITH_LIMITS, AUTO)
    }


def given_orders(asked: Mapping[str, FamilySpec]) -> dict[str, tuple[str, ...]]:
    """The answers from lowest to highest, where the user listed them."""
    return {name: each.order for name, each in asked.items() if each.order}


def changed(spec: Spec, new: Mapping[str, FamilySpec]) -> str | dict[str, str]:
    """The ``family`` argument that gives some outcomes ``new`` families, and keeps the others'."""
    # A family of the pair cannot be kept for one outcome.
    kept = (FamilySpec() if each.shared_roles else each.spec for each in families_of(spec))
    texts = {n: as_text(new.get(n, each)) for n, each in zip(spec.outcomes, kept, strict=True)}
    if len(set(texts.values())) == 1:
        return texts[spec.outcomes[0]]
    return {name: text for name, text in texts.items() if text != FamilySpec().name}


def _parse(value: Any) -> FamilySpec:
    if isinstance(value, Given):
        return value.spec
    name, _, details = value.partition(":") if isinstance(value, str) else (value, "", "")
    name = arguments.choice("family", name, [*FAMILIES, AUTO])
    if details and name not in ("ordinal", *_WITH_LIMITS):
        raise TivacError(f"The family {name!r} takes nothing after a colon, as {value!r} has.")
    return from_text(name, details) if details else FamilySpec(name)


def learn(
    asked: Mapping[str, FamilySpec], visits: Visits, free: bool, tails: bool = True
) -> tuple[FamilySpec, ...]:
    """Each outcome's family, with all that its values decide. The rest is as in ``choose``."""
    chosen = automatic.choose(asked, visits, free, tails)
    names = {each.name for each in chosen.values()}
    for name in names:
        if FAMILIES[name].shared_roles and len(names) > 1:
            raise TivacError(
                f"The family {name!r} describes the two outcomes together, so it cannot be mixed "
                f"with another. Pass {option('family', name)} for both."
            )
    as_recorded = replace(visits, y=visits.recorded)
    learnt = {
        name: FAMILIES[each.name].learn(name, Recorded.of(as_recorded, j), each)
        for j, (name, each) in enumerate(chosen.items())
    }
    return tuple(_with_labels(f, visits.value_labels.get(name, {})) for name, f in learnt.items())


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
                    f"Leave that out. {_instead(argument, family)}"
                )
        if not family.in_the_paper and not spec.margin_kind.estimated:
            raise TivacError(
                f"{kind}, so its sample mean and SD are not the model's, as "
                f"{option('margins', spec.margins)} assumes. Pass {option('margins', 'constant')}."
            )
        if family.shared_roles and not spec.dependence.allows_shared_roles:
            raise TivacError(
                f"A model with two levels cannot be used with the family "
                f"{family.spec.name!r}. For heavy tails, pass {option('family', 'skewed')}, "
                f"or else {option('family', 'normal')} with {option('transform', 'normal-scores')}."
            )
    if spec.incomplete == "keep" and not spec.margin_kind.estimated:
        raise TivacError(
            f"With {option('incomplete', 'keep')} the means and SDs must be estimated, because the "
            f"values that are missing may differ. Pass {option('margins', 'constant')}."
        )


def _instead(argument: str, family: Family) -> str:
    if argument == "center_by":
        return f"To allow for groups, use {option('adjust')}."
    if isinstance(family, CensoredFamily):
        skewed = as_text(replace(family.spec, name="skewed"))
        return f"To allow for skewed values as well as limits, pass {option('family', skewed)}."
    return "This family already allows for any shape."


def chosen_family_warnings(spec: Spec) -> Iterator[Remark]:
    """Say what was chosen from the data."""
    chosen = dict(zip(spec.outcomes, spec.families, strict=True))
    said = [
        f"{name!r} is {'a ' * (each.name == 'count')}{each.name}, because {each.reason}"
        for name, each in chosen.items()
        if each.reason
    ]
    if said:
        yield Remark(
            Code.CHOSEN_FAMILY, f"{option('family', AUTO)} chose as follows: {'; '.join(said)}."
        )
