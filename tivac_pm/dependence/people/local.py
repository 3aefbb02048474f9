"""Each subject's own few parameters, from which their rows' predictors and limits follow.

A subject's likelihood depends on the model's parameters only through these. Terms that are fixed
within subjects share them, so their number does not grow with the covariates, nor beyond the basis
with the visits. A second derivative is taken in each, which keeps the cost linear in the rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tivac_pm.dependence.people import lines
from tivac_pm.design.design import Design
from tivac_pm.support.types import Bools, Floats, Ints

# A predictor's columns of x, and (columns, basis) their coefficients' parameters.
Slots = tuple[Ints, Ints]


@dataclass(frozen=True)
class Local:
    """``of_parameters`` (locals, parameters) gives the local parameters, sorted by ``owner``.

    Entry e adds ``weight[e]`` times local ``index[e]`` to ``line[e]`` of ``row[e]``. Adding one to
    all the locals whose ``level`` is p adds one to predictor p.
    """

    of_parameters: sparse.csr_array
    owner: Ints
    level: Ints
    row: Ints
    line: Ints
    index: Ints
    weight: Floats


@dataclass(frozen=True)
class _Shape:
    """One predictor is ``values @ coefficients @`` its flattened coefficients."""

    values: sparse.coo_array
    coefficients: sparse.coo_array
    owner: Ints
    is_level: Bools


def localise(
    design: Design, x: Floats, predictors: Sequence[Slots], cut_parameters: Ints, size: int
) -> Local:
    """``x`` has the columns that are fitted, and ``size`` counts the parameters."""
    shapes: dict[bytes, _Shape] = {}
    parts = []
    for p, (columns, index) in enumerate(predictors):
        varies = index[:, 0] != index[:, -1]
        if (key := columns.tobytes() + varies.tobytes()) not in shapes:
            shapes[key] = _shape(design, x[:, columns], varies)
        values, given, owner, is_level = vars(shapes[key]).values()
        entries = given.data, (given.row, index.ravel()[given.col])
        parts.append(
            Local(
                sparse.csr_array(entries, (len(owner), size)),
                owner,
                np.where(is_level, p, -1),
                values.row,
                np.full(values.nnz, lines.PREDICTORS + p),
                values.col,
                values.data,
            )
        )
    return _joined([*parts, _thresholds(design, cut_parameters, size)])


def _shape(design: Design, x: Floats, varies: Bools) -> _Shape:
    """A local for each basis function that a subject meets; or for each visit, if that is less."""
    subject, size, n = design.subject, design.spec.basis.size, len(x)
    first, sizes = np.searchsorted(subject, subject), np.sqrt((x**2).mean(axis=0))
    moves = (np.abs(x - x[first]) > 1e-12 * sizes).any(axis=0)
    curved, flat = design.spec.basis.local(design.time), (np.zeros((n, 1), int), np.ones((n, 1)))
    values, coefficients, owners, is_level = [], [], [], []
    for group in (np.flatnonzero(~moves), *np.flatnonzero(moves)[:, None]):
        function, height = curved if varies[group].any() else flat
        if moving := moves[group[0]]:
            height = height * x[:, group] / sizes[group]
        row, used = np.nonzero(height)
        keys, index = np.unique(subject[row] * size + function[row, used], return_inverse=True)
        owner, own = np.divmod(keys, size)
        values.append(sparse.csr_array((height[row, used], (row, index)), (n, len(keys))))
        factor = np.tile(sizes[group], (len(keys), 1))
        factor = factor if moving else x[np.searchsorted(subject, owner)][:, group]
        places = np.arange(len(keys)).repeat(len(group)), (group * size + own[:, None]).ravel()
        coefficients.append(
            sparse.csr_array((factor.ravel(), places), (len(keys), x[0].size * size))
        )
        owners.append(owner)
        is_level.append(np.full(len(keys), not moving))
    by_basis, given = sparse.hstack(values, "csr"), sparse.vstack(coefficients, "csr")
    owner = np.concatenate(owners)
    few_visits = np.bincount(subject) < np.bincount(owner)
    kept, rows = np.flatnonzero(~few_visits[owner]), np.flatnonzero(few_visits[subject])
    return _Shape(
        sparse.hstack([by_basis[:, kept], sparse.eye_array(n, format="csr")[:, rows]], "coo"),
        sparse.vstack([given[kept], by_basis[rows] @ given], "coo"),
        np.append(owner[kept], subject[rows]),
        np.append(np.concatenate(is_level)[kept], np.ones(len(rows), dtype=bool)),
    )


def _thresholds(design: Design, cut_parameters: Ints, size: int) -> Local:
    intervals = design.intervals
    j, part = np.array([each[:2] for each in intervals.limits if each[2]], int).reshape(-1, 2).T
    parameter = cut_parameters[intervals.ends[intervals.category[:, j], part]]
    row, limit = np.nonzero(parameter >= 0)
    keys, index = np.unique(design.subject[row] * size + parameter[row, limit], return_inverse=True)
    (owner, own), n = np.divmod(keys, size), len(keys)
    picks = sparse.csr_array((np.ones(n), (np.arange(n), own)), (n, size))
    return Local(picks, owner, np.full(n, -1), row, lines.LIMITS + limit, index, np.ones(len(row)))


def _joined(parts: Sequence[Local]) -> Local:
    def whole(name: str) -> Ints:
        return np.concatenate([getattr(each, name) for each in parts])

    order, by_row = (np.argsort(whole(name), kind="stable") for name in ("owner", "row"))
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    starts = np.cumsum([0, *(len(each.owner) for each in parts)])
    index = np.concatenate([start + each.index for start, each in zip(starts, parts, strict=False)])
    return Local(
        sparse.vstack([each.of_parameters for each in parts], "csr")[order],
        whole("owner")[order],
        whole("level")[order],
        whole("row")[by_row],
        whole("line")[by_row],
        place[index[by_row]],
        whole("weight")[by_row].astype(float),
    )
