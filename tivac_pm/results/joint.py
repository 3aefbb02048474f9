"""The curves that a joint test examines, chosen so that the coding of the terms cannot matter.

A coefficient compares one value of a covariate with an arbitrary other, where the covariates that
it interacts with are zero. A joint test instead compares every two values, at each value of those
others. Each comparison is ``c' beta(t)`` for a contrast c, a difference between rows of x.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from tivac_pm.design.coding import Coding, Covariate, Term
from tivac_pm.design.expression import columns_of, evaluate
from tivac_pm.support.types import Floats

_MOST_CONTRASTS = 5000
_ROUNDING = 1e-12

Values = Mapping[str, Sequence[float]]


def sources(term: Term) -> frozenset[str]:
    """The covariates that a term reads. Terms with the same ones share a joint test."""
    return frozenset(columns_of(term.expression))


def contrasts(coding: Coding, tested: frozenset[str]) -> Floats:
    """(contrasts, terms), no two parallel, for one covariate or the interaction of several.

    For none, as in the intercept's row, it is x at the medians and averaged over the categories.
    """
    if not tested:
        return _rows(coding, tested, {})
    found = np.vstack([_rows(coding, tested, values) for values in _grids(coding, tested)])
    found = distinct(found[np.isfinite(found).all(axis=1)])
    own = np.eye(len(coding.terms))[[sources(term) == tested for term in coding.terms]]
    scaled = found / _column_sizes(found)
    outside = own - own @ np.linalg.pinv(scaled, 1e-11) @ scaled
    return np.vstack([found, own[np.abs(outside).max(axis=1) > 1e-4]])


def distinct(rows: Floats) -> Floats:
    """The rows less those that are zero or parallel to an earlier one."""
    rows = rows[rows.any(axis=1)]
    scaled = rows / _column_sizes(rows)
    leading = scaled[np.arange(len(rows)), (scaled != 0).argmax(axis=1)]
    direction = scaled * (np.sign(leading) / np.abs(scaled).max(axis=1))[:, None]
    first = np.unique(direction.round(10) + 0.0, axis=0, return_index=True)[1]
    return rows[np.sort(first)]


def independent(rows: Floats) -> Floats:
    """Rows that span these, and none of which the others explain."""
    sizes = _column_sizes(rows)
    _, lengths, axes = np.linalg.svd(rows / sizes, full_matrices=False)
    return axes[lengths > 1e-9 * lengths[0]] * sizes


def _column_sizes(rows: Floats) -> Floats:
    sizes = np.abs(rows).max(axis=0, initial=0)
    return np.where(sizes > 0, sizes, 1)


def _grids(coding: Coding, tested: frozenset[str]) -> list[Values]:
    """The values to combine, of the tested covariates and of those that they interact with."""
    products = {sources(term) for term in coding.terms if sources(term) >= tested}

    def grid(names: frozenset[str], quartiles: bool) -> Values:
        return {c.name: _values(c, quartiles) for c in coding.covariates if c.name in names}

    def size(values: Values) -> int:
        return math.prod(
            math.comb(len(each), 2) if name in tested else len(each)
            for name, each in values.items()
        )

    for quartiles in (True, False):
        if size(whole := grid(frozenset().union(*products), quartiles)) <= _MOST_CONTRASTS:
            return [whole]
    # Too many combinations: take one interaction at a time, with the other covariates central.
    return [grid(names, quartiles=False) for names in sorted(products, key=sorted)]


def _values(covariate: Covariate, quartiles: bool) -> list[float]:
    inner = covariate.shown if quartiles or covariate.categories else []
    return sorted({covariate.low, *inner, covariate.high})


def _rows(coding: Coding, tested: frozenset[str], values: Values) -> Floats:
    """(contrasts, terms): x on the grid, differenced between all pairs along each tested axis."""
    columns = []
    for term in coding.terms:
        column = _on_grid(coding, term, values)
        size = np.abs(column[np.isfinite(column)]).max(initial=0)
        for axis, name in enumerate(values):
            if name in tested:
                first, second = np.triu_indices(len(values[name]), 1)
                with np.errstate(invalid="ignore"):
                    column = column.take(second, axis) - column.take(first, axis)
        columns.append(np.where(np.abs(column) < _ROUNDING * size, 0, column).ravel())
    return np.column_stack(columns)


def _on_grid(coding: Coding, term: Term, values: Values) -> Floats:
    """A term, with an axis for each covariate in ``values``; NaN where it has no value.

    Any other number stands at its median, and the term is averaged over any other categories.
    """
    others = {
        covariate.name: covariate.shown if covariate.categories else [covariate.typical]
        for covariate in coding.covariates
        if covariate.name in sources(term) and covariate.name not in values
    }
    axes = {**values, **others}
    mesh = np.meshgrid(*axes.values(), indexing="ij", sparse=True)
    found = evaluate(term.expression, dict(zip(axes, mesh, strict=True)))
    whole = np.broadcast_to(found, [len(each) for each in axes.values()])
    return np.asarray(whole.mean(axis=tuple(range(len(values), len(axes)))))
