"""A family with its details, as a user gives it: an object, or that object's text."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from tivac_pm.design.spec import FamilySpec
from tivac_pm.errors import TivacError, option
from tivac_pm.support import arguments

Limit = float | str | None
LIMITS_AS_TEXT = "censored:0:27, or with a column as in censored:lod"


class Given:
    """Its text is what the command takes."""

    @property
    def spec(self) -> FamilySpec:
        raise NotImplementedError

    def __str__(self) -> str:
        return as_text(self.spec)


@dataclass(frozen=True)
class _Limits(Given):
    name: ClassVar[str]
    lower: Limit = None
    upper: Limit = None

    def __post_init__(self) -> None:
        for name, none in (("lower", -np.inf), ("upper", np.inf)):
            limit = getattr(self, name)
            if not (limit is None or (isinstance(limit, str) and limit)):
                is_none = isinstance(limit, Real) and limit == none
                object.__setattr__(self, name, None if is_none else arguments.number(name, limit))
        lower, upper = self.lower, self.upper
        if isinstance(lower, float) and isinstance(upper, float) and lower >= upper:
            raise TivacError(f"The floor, {lower:g}, must be below the ceiling, {upper:g}.")

    @property
    def spec(self) -> FamilySpec:
        limits = self.lower, self.upper
        lower, upper = (None if isinstance(each, str) else each for each in limits)
        columns = tuple(each if isinstance(each, str) else "" for each in limits)
        return FamilySpec(self.name, lower=lower, upper=upper, columns=columns)


@dataclass(frozen=True)
class Censored(_Limits):
    """The family of a normal outcome with known limits, such as an assay's.

    Parameters
    ----------
    lower, upper
        The floor and the ceiling: each a number, or the name of a column that has one for each
        row. One that is left out does not exist. With neither, each end at which the values pile
        up is a limit, as with ``family="censored"``.

    Examples
    --------
    >>> family = {"crp": Censored(lower=0.3), "il6": Censored(lower="lod")}
    """

    name: ClassVar[str] = "censored"


@dataclass(frozen=True)
class Skewed(_Limits):
    """The family of an outcome of any shape, with known limits.

    Parameters
    ----------
    lower, upper
        The floor and the ceiling: each a number, or the name of a column that has one for each
        row. A pile at either end, such as of zeros, is censored without them.

    Examples
    --------
    >>> family = {"crp": Skewed(lower=0.3)}
    """

    name: ClassVar[str] = "skewed"


@dataclass(frozen=True)
class Ordinal(Given):
    """The family of an outcome whose answers have this order.

    Parameters
    ----------
    order
        Every answer that occurs, from the lowest to the highest.

    Examples
    --------
    >>> family = {"worry": Ordinal(["never", "sometimes", "often"])}
    """

    order: Sequence[Any]

    def __post_init__(self) -> None:
        answers = () if isinstance(self.order, set | frozenset) else arguments.several(self.order)
        words = tuple(f"{x:g}" if isinstance(x, float) else str(x).strip() for x in answers)
        if len(words) < 2 or not all(words):
            raise TivacError(
                "An ordinal outcome's order is a list of two answers or more, the lowest first, "
                f"not {self.order!r}."
            )
        if repeated := [word for word in words if words.count(word) > 1]:
            raise TivacError(f"The order of the answers has {repeated[0]!r} more than once.")
        object.__setattr__(self, "order", words)

    @property
    def spec(self) -> FamilySpec:
        return FamilySpec("ordinal", order=tuple(self.order))


def limits_given(spec: FamilySpec) -> tuple[Limit, Limit]:
    """Its floor and its ceiling, as ``Censored`` takes them."""
    return spec.columns[0] or spec.lower, spec.columns[1] or spec.upper


def as_text(spec: FamilySpec) -> str:
    """The inverse of ``from_text``."""
    if spec.order:
        mark = "," if any("<" in word for word in spec.order) else "<"
        return f"{spec.name}:{mark.join(spec.order)}"
    limits = ["" if each is None else _text(each) for each in limits_given(spec)]
    return ":".join([spec.name, *limits]).rstrip(":")


def from_text(name: str, details: str) -> FamilySpec:
    """From the two sides of a colon, as in ``censored:0:27`` or ``ordinal:never<often``."""
    if name == "ordinal":
        words = details.split("<")
        return Ordinal(words if len(words) > 1 and words[0] else details.split(",")).spec
    limits = details.split(":")
    if len(limits) > 2:
        raise TivacError(
            f"{option('family')} takes limits as in {LIMITS_AS_TEXT}, not '{name}:{details}'."
        )
    spec = Censored(*map(_limit, limits)).spec
    return FamilySpec(name, lower=spec.lower, upper=spec.upper, columns=spec.columns)


def _text(limit: float | str) -> str:
    return limit if isinstance(limit, str) else repr(float(limit)).removesuffix(".0")


def _limit(text: str) -> Limit:
    try:
        return float(text)
    except ValueError:
        return text or None
