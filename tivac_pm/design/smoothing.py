"""Lambdas that the user gives, and the coding that they belong to."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, get_args

import numpy as np

from tivac_pm.design.design import Design
from tivac_pm.errors import TivacError, count, listing, nearest, option
from tivac_pm.support import arguments
from tivac_pm.support.choices import CodingKind
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats


@dataclass(frozen=True)
class Setup:
    """What a fit needs settled besides its design.

    ``coding`` is the one in which curves are penalised. ``shrink`` keeps the weak priors on the
    adjustment and on a transform, which ``margin_smoothing=0`` removes with the margins' penalties.
    """

    coding: CodingKind = "given"
    shrink: bool = True


def setup_for(design: Design, coding: Any, smoothing: Any, margin_smoothing: Any) -> Setup:
    """By default the paper's margins, and lambdas that are numbers, keep the user's coding."""
    chosen = arguments.choice("coding", coding, [*get_args(CodingKind), None])
    number = isinstance(margin_smoothing, Real)
    if hasattr(smoothing, "coords"):  # a result, or its lambdas
        usual = smoothing.attrs.get("coding", "given")
    elif isinstance(smoothing, str) or hasattr(smoothing, "owner"):  # a method, or a prior
        penalised = number and 0 < margin_smoothing < np.inf and design.spec.margin_kind.smooth
        usual = "balanced" if design.spec.margin_kind.estimated and not penalised else "given"
    else:
        usual = "given"
    return Setup(chosen or usual, not (number and margin_smoothing == 0))


def require_shared(design: Design, setup: Setup, smoothing: Floats) -> None:
    """Refuse different lambdas for terms that share one."""
    if setup.coding == "balanced":
        block, names = design.balanced.block, np.array(design.spec.coding.names)
        for own in (block == b for b in np.unique(block)):
            if len(np.unique(smoothing[own])) > 1:
                raise TivacError(
                    f"With {option('coding', 'balanced')}, {listing(names[own].tolist())} share "
                    "one lambda. Give them the same."
                )


def per_term(design: Design, smoothing: Any) -> Floats:
    """One lambda for every term, from one number, a list, or a mapping from terms' names."""
    terms, names = design.spec.coding.terms, design.spec.coding.names
    varying = [term.name for term in terms if not term.constant]
    if isinstance(smoothing, Mapping):
        given = dict(smoothing)
    elif getattr(getattr(smoothing, "index", None), "inferred_type", None) == "string":
        given = smoothing.to_dict()  # a labelled Series, such as a column of tv.summary
    else:
        values = arguments.several(smoothing)
        values = values * len(varying) if len(values) == 1 else values
        if len(values) not in (len(names), len(varying)):
            raise TivacError(
                f"{option('smoothing')} has {count(len(values), 'value')}. Give one, or one for "
                f"each term: {listing(varying)}."
            )
        given = dict(zip(names if len(values) == len(names) else varying, values, strict=True))
    for name in given:
        if name not in names:
            raise TivacError(
                f"{option('smoothing')} names no term {name!r}. {nearest(name, names)}"
            )
    if absent := [name for name in varying if name not in given]:
        raise TivacError(f"{option('smoothing')} has no value for {listing(absent)}.")
    return np.array([one_lambda("smoothing", given.get(name, np.inf)) for name in names])


def one_lambda(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= 0:
        raise TivacError(f"{option(name)} takes lambdas of 0 or more, not {value!r}.")
    return float(value)


def ignored_lambda_warnings(design: Design, smoothing: Floats) -> Iterator[Remark]:
    """Warn of a lambda for an effect that has no curve."""
    for term, value in zip(design.spec.coding.terms, smoothing, strict=True):
        if term.constant and np.isfinite(value):
            yield Remark(
                Code.IGNORED_OPTION,
                f"The smoothing given for {term.name!r} is ignored: its effect is constant.",
                term.name,
            )


def of_curves(design: Design, smoothing: Floats) -> list[float]:
    """From a lambda for each term, those of the terms that vary with time."""
    return smoothing[list(design.predictors[0].varying)].tolist()
