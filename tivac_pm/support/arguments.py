"""Checks of the arguments that users pass."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, TypeVar

from tivac_pm.errors import TivacError, listing, nearest, option

T = TypeVar("T")


def choice(name: str, value: Any, choices: Sequence[T]) -> T:
    """One of a few words, or None where that is among them."""
    if len(several(value)) > 1:
        raise TivacError(
            f"{option(name)} takes one value, not several. Available: {listing(choices)}."
        )
    if not isinstance(value, str | None) or value not in choices:
        raise TivacError(f"{option(name)} cannot be {value!r}. {nearest(value, choices)}")
    return choices[choices.index(value)]


def switch(name: str, value: Any) -> bool:
    """True or False."""
    if str(value) not in ("True", "False") or isinstance(value, str):
        raise TivacError(f"{option(name)} must be True or False, not {value!r}.")
    return bool(value)


def integer(name: str, value: Any, low: int, high: int) -> int:
    """A whole number from ``low`` to ``high``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise TivacError(
            f"{option(name)} must be a whole number from {low:,} to {high:,}, not {value!r}."
        )
    return int(value)


def number(name: str, value: Any, above: float = -math.inf, below: float = math.inf) -> float:
    """A finite number strictly between two bounds."""
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < below:
        limits = (("above", above), ("below", below))
        bounds = [f" {side} {limit:g}" for side, limit in limits if math.isfinite(limit)]
        raise TivacError(
            f"{option(name)} must be a finite number{' and'.join(bounds)}, not {value!r}."
        )
    return float(value)


def seed(value: Any) -> int:
    """A seed that a netCDF attribute can hold."""
    return integer("seed", value, 0, 2**63 - 1)


def several(value: Any) -> tuple[Any, ...]:
    """A tuple from nothing, one value or many. A string is one value."""
    if value is None:
        return ()
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        return (value,)
    if getattr(value, "ndim", None) == 0:
        return (value.item(),)  # type: ignore[attr-defined]
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    return tuple(value.tolist() if hasattr(value, "tolist") else value)


def names(name: str, value: Any) -> tuple[str, ...]:
    """Column names in a definite order, each given once."""
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    found = tuple(str(item) for item in several(value))
    for item in found:
        if found.count(item) > 1:
            raise TivacError(f"{option(name)} names {item!r} twice. Name each column once.")
    return found


def mapping(name: str, value: Any) -> dict[str, Any]:
    """A dictionary keyed by covariate; None is an empty one."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise TivacError(
            f"{option(name)} must map covariates to values, "
            f'such as {{"sex": "female"}}, not {value!r}.'
        )
    return {str(key): item for key, item in value.items()}
