"""The map from covariates' values to the paper's x: learnt once, stored, and replayed."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from tivac_pm.data.columns import Column, as_category
from tivac_pm.data.dials import Dial
from tivac_pm.design.expression import (
    Expression,
    columns_of,
    evaluate,
    freeze,
    harmonics,
    require_known,
)
from tivac_pm.errors import TivacError, nearest, option
from tivac_pm.support import arguments
from tivac_pm.support.types import Category, Floats, Ints

if TYPE_CHECKING:
    from tivac_pm.design.formula import Factor, Formula

INTERCEPT = "Intercept"
MAX_TERMS, MAX_ADJUST_TERMS = 40, 100
_MOST_PLACES = 7


def as_stored(fields: Sequence[tuple[str, Any]]) -> dict[str, Any]:
    """A dataclass's fields for a result's JSON, in which categories are "levels"."""
    return {"levels" if name == "categories" else name: value for name, value in fields}


def as_named(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of ``as_stored``."""
    return {"categories" if name == "levels" else name: value for name, value in stored.items()}


@dataclass(frozen=True)
class Covariate:
    """What a result remembers of one covariate.

    A category is handled as its position in ``categories``, which is None for a number. ``typical``
    is the reference level or the median; ``shown`` the categories or the quartiles. One that is
    derived from the times has a ``dial``.
    """

    name: str
    categories: Sequence[Category] | None
    typical: float
    shown: Sequence[float]
    low: float
    high: float
    dial: Dial | None = None

    @property
    def is_grouping(self) -> bool:
        """Whether its values are groups: categories, or the two values of a number."""
        return self.categories is not None or list(self.shown) == [self.low, self.high]

    def encode(self, value: Any) -> float:
        """A user's value as a number."""
        if self.categories is None and self.dial:
            return self.dial.read(self.name, value)
        if self.categories is None:
            return arguments.number(self.name, int(value) if isinstance(value, bool) else value)
        return _position(self.name, self.categories, value)

    def decode(self, value: float) -> Category:
        """The number as the user knows it."""
        if self.categories is not None:
            return self.categories[int(value)]
        return self.dial.written(value) if self.dial else float(value)

    def written(self, value: float) -> str:
        """As ``decode``, for a sentence."""
        known = self.decode(value)
        return f"{known:g}" if self.categories is None and isinstance(known, float) else str(known)

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> "Covariate":
        dial = Dial(**fields["dial"]) if fields.get("dial") else None
        return replace(cls(**as_named(fields)), dial=dial)


@dataclass(frozen=True)
class Term:
    """One element of x, and whether its effect is constant in time."""

    name: str
    expression: Expression
    constant: bool

    def __post_init__(self) -> None:
        require_known(self.expression)


@dataclass(frozen=True)
class Coding:
    """The covariates and the terms made of them. The first term is the intercept."""

    covariates: Sequence[Covariate]
    terms: Sequence[Term]
    # The names or formulas that the user gave.
    sources: Sequence[str] = ()

    @property
    def names(self) -> list[str]:
        return [term.name for term in self.terms]

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> "Coding":
        """The inverse of ``asdict``."""
        return cls(
            tuple(map(Covariate.from_fields, fields["covariates"])),
            tuple(Term(**term) for term in fields["terms"]),
            tuple(fields.get("sources", ())),
        )

    def own_name(self, name: str) -> str:
        """A derived covariate also answers to its column or its function, if no other does."""
        meant = [
            each.name
            for each in self.covariates
            if name == each.name
            or (each.dial and name in (each.dial.source, each.name.split("(")[0]))
        ]
        return meant[0] if len(meant) == 1 else name

    def matrix(self, values: Mapping[str, Floats], n: int) -> Floats:
        """x, (n, terms), from each covariate's ``n`` encoded values."""
        x = np.empty((n, len(self.terms)))
        for k, term in enumerate(self.terms):
            x[:, k] = evaluate(term.expression, values)
            if not (finite := np.isfinite(x[:, k])).all():
                row = int(finite.argmin())
                where = [
                    f"{name!r} is {values[name][row]:g}" for name in columns_of(term.expression)
                ]
                raise TivacError(f"{term.name!r} has no finite value where {' and '.join(where)}.")
        return x

    def row(self, values: Mapping[str, float]) -> Floats:
        """x, (terms,), from one encoded value of each covariate."""
        return self.matrix({name: np.array([value]) for name, value in values.items()}, 1)[0]


def learn(
    formula: "Formula",
    columns: Mapping[str, Column],
    reference: Mapping[str, Any],
    constant: Sequence[str],
    most: int = MAX_TERMS,
) -> Coding:
    """Fix the terms, the reference levels and the formula's constants from the rows used."""
    reference = _references(formula, columns, reference)
    covariates = {
        name: _describe(name, column, reference.get(name)) for name, column in columns.items()
    }
    values = values_of(columns)
    present = {frozenset(factor.label for factor in product) for product in formula.products}
    present.add(frozenset())
    terms = [Term(INTERCEPT, 1.0, False)]
    known = dict.fromkeys(columns)
    for product in formula.products:
        labels = frozenset(factor.label for factor in product)
        # R's rule: a category loses its reference level where the rest of the product is a term.
        parts = [
            list(_parts(factor, covariates, values, labels - {factor.label} in present))
            for factor in product
        ]
        if len(terms) + math.prod(map(len, parts)) > most:
            raise TivacError(
                f"The covariates make more than {most} terms. Use fewer, or merge categories."
            )
        for combination in itertools.product(*parts):
            name = ":".join(label for label, _ in combination)
            expression = reduce(lambda a, b: ["*", a, b], (part for _, part in combination))
            aliases = [name, *columns_of(expression), *sorted(labels)]
            known.update(dict.fromkeys(aliases))
            while name in (term.name for term in terms):
                name = f"`{name}`"
            # A rhythm whose shape could change with time would compete with time's own curve.
            is_clock = any(factor.derived for factor in product)
            terms.append(Term(name, expression, is_clock or any(a in constant for a in aliases)))
    require_covariates("constant", constant, list(known))
    return Coding(tuple(covariates.values()), tuple(terms), formula.sources)


def values_of(columns: Mapping[str, Column]) -> dict[str, Floats]:
    """Each covariate's encoded values."""
    return {name: column.values for name, column in columns.items()}


def groups_of(columns: Mapping[str, Column]) -> dict[str, Ints]:
    """The codes, from 0, of each category and of each number that has two values."""
    coded = {name: np.unique(each.values, return_inverse=True) for name, each in columns.items()}
    return {
        n: codes for n, (found, codes) in coded.items() if columns[n].categories or len(found) <= 2
    }


def require_covariates(argument: str, names: Sequence[str], covariates: Sequence[str]) -> None:
    """Refuse a name that is not among the model's covariates."""
    for name in names:
        if name not in covariates:
            raise TivacError(
                f"{option(argument)} names {name!r}, which is not a covariate of the model. "
                + nearest(name, covariates)
            )


def _references(
    formula: "Formula", columns: Mapping[str, Column], given: Mapping[str, Any]
) -> dict[str, Any]:
    require_covariates("reference", list(given), list(columns))
    chosen = dict(given)
    for factor in formula.factors:
        if factor.reference is not None:
            other = chosen.setdefault(factor.label, factor.reference)
            if str(as_category(other)) != str(as_category(factor.reference)):
                raise TivacError(
                    f"{factor.label!r} has two reference levels, {other!r} and "
                    f"{factor.reference!r}. Give one."
                )
    return chosen


def _describe(name: str, column: Column, reference: Any) -> Covariate:
    distinct = np.unique(column.values)
    ends = float(distinct[0]), float(distinct[-1])
    if column.categories is not None:
        typical = 0.0 if reference is None else _position(name, column.categories, reference)
        return Covariate(name, column.categories, typical, distinct.tolist(), *ends, column.dial)
    if reference is not None:
        raise TivacError(
            f"{name!r} is numeric, so it has no reference level. If its numbers are codes, "
            f"pass {option('categorical', [name])}."
        )
    if column.dial:  # a rhythm can turn outside the quartiles, and only what was seen has a name
        places = np.quantile(column.values, [0.1, 0.3, 0.5, 0.7, 0.9], method="nearest")
        if len(distinct) > _MOST_PLACES and len(set(rounded := column.dial.rounded(places))) > 3:
            places = rounded.clip(*ends)
        shown = distinct if len(distinct) <= _MOST_PLACES else np.unique(places)
        return Covariate(name, None, float(places[2]), shown.tolist(), *ends, column.dial)
    quartiles = np.quantile(column.values, [0.25, 0.5, 0.75])
    shown = distinct if len(distinct) == 2 else np.unique(quartiles)
    return Covariate(name, None, float(quartiles[1]), shown.tolist(), *ends)


def _position(name: str, categories: Sequence[Category], value: Any) -> float:
    wanted = as_category(value)
    for position, category in enumerate(categories):
        if category == wanted or str(category) == str(wanted):
            return float(position)
    raise TivacError(
        f"{name!r} has no category {wanted!r} in the rows fitted. {nearest(wanted, categories)}"
    )


def _parts(
    factor: "Factor",
    covariates: Mapping[str, Covariate],
    values: Mapping[str, Floats],
    drop_reference: bool,
) -> Iterator[tuple[str, Expression]]:
    """The labelled columns that one factor contributes."""
    for name in factor.columns:
        categories = covariates[name].categories
        if categories is None:
            continue
        if not factor.is_column:
            raise TivacError(f"{factor.label!r} does arithmetic on {name!r}, which is a category.")
        for position, category in enumerate(categories):
            if not (drop_reference and position == covariates[name].typical):
                yield f"{name}[{category}]", ["==", ["column", name], float(position)]
        return
    expressions = factor.expressions
    if factor.harmonics and (dial := covariates[factor.columns[0]].dial):
        expressions = harmonics(expressions[0], dial.period, factor.harmonics, values)
    for i, expression in enumerate(expressions):
        suffix = f"[{i + 1}]" if len(expressions) > 1 else ""
        if (frozen := freeze(expression, values)) is not None:
            yield factor.label + suffix, frozen
