"""The mean row of the design in each category, by which a group is averaged over other covariates.

A term is a product of factors. Some read the covariates that a question fixes, and the rest are
averaged, together. So for each term the mean of every subset of its factors is kept.
"""

import itertools
from collections.abc import Mapping
from functools import reduce

import numpy as np

from tivac_pm.design.coding import Coding
from tivac_pm.design.expression import Expression, columns_of, evaluate
from tivac_pm.support.types import Floats

# By stratum, term and subset. The strata are all rows, and then each covariate's groups in turn.
MeanRows = list[list[list[float]]]


def learn(coding: Coding, values: Mapping[str, Floats], weight: Floats) -> MeanRows:
    """From each covariate's encoded values, and the rows' weights."""
    groups = [
        np.zeros(len(weight), dtype=np.int64),
        *(np.searchsorted(c.shown, values[c.name]) for c in coding.covariates if c.is_grouping),
    ]
    by_term = []
    for term in coding.terms:
        factors = [evaluate(each, values) for each in _factors(term.expression)]
        products = (
            reduce(np.multiply, itertools.compress(factors, chosen), weight)
            for chosen in _subsets(len(factors))
        )
        means = [
            np.concatenate([np.bincount(g, each) / np.bincount(g, weight) for g in groups])
            for each in products
        ]
        by_term.append(np.transpose(means).tolist())
    return [list(stratum) for stratum in zip(*by_term, strict=True)]


def row(coding: Coding, means: MeanRows, fixed: Mapping[str, float], own: bool) -> Floats:
    """x, (terms,), at these encoded values, with the other covariates averaged.

    The average is over all rows; but over a group's ``own``, if ``fixed`` names just one.
    A factor that mixes a fixed covariate with another takes the other at its typical value.
    """
    strata = [(c.name, code) for c in coding.covariates if c.is_grouping for code in c.shown]
    named = [k for k, (name, code) in enumerate(strata, 1) if fixed.get(name) == code]
    stratum = means[named[0] if own and len(named) == 1 else 0]
    codes = {c.name: c.typical for c in coding.covariates} | dict(fixed)
    values = {name: np.array(code) for name, code in codes.items()}
    x = np.empty(len(coding.terms))
    for k, term in enumerate(coding.terms):
        factors = _factors(term.expression)
        averaged = tuple(fixed.keys().isdisjoint(columns_of(each)) for each in factors)
        rest = [f for f, is_averaged in zip(factors, averaged, strict=True) if not is_averaged]
        x[k] = stratum[k][_subsets(len(factors)).index(averaged)]
        x[k] *= np.prod([evaluate(each, values) for each in rest])
    # Where a term has no value, the coding's own row says which and why.
    return x if np.isfinite(x).all() else coding.row(codes)


def _factors(expression: Expression) -> list[Expression]:
    """Its product's parts, with those that read the same covariates kept together."""

    def parts(item: Expression) -> list[Expression]:
        is_product = isinstance(item, list) and item[0] == "*"
        return [part for each in item[1:] for part in parts(each)] if is_product else [item]

    found: dict[frozenset[str], Expression] = {}
    for part in parts(expression):
        key = frozenset(columns_of(part))
        found[key] = ["*", found[key], part] if key in found else part
    return list(found.values())


def _subsets(n: int) -> list[tuple[bool, ...]]:
    return list(itertools.product((False, True), repeat=n))
