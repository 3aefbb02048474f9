"""Any group of independent rows' share of the log-likelihood and of its gradient."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from tivac_pm.likelihood import accumulate
from tivac_pm.likelihood.rows import POSITION, TERMS, WEIGHT, Rows, select
from tivac_pm.support.types import Floats, Ints

if TYPE_CHECKING:
    from tivac_pm.likelihood.core import Likelihood


def influence(
    likelihood: "Likelihood", theta: Floats, inverse: Floats, group: Ints, fold: Ints | None = None
) -> Floats:
    """(groups, m): each group's score times ``inverse`` (parameters, m).

    ``group`` and any ``fold`` label ``likelihood.rows``. With the paper's margins, a group also
    acts through the sample means and SDs.
    """
    rows, layout, basis = likelihood.rows, likelihood.layout, likelihood.basis
    if fold is None:
        slopes = row_outputs(likelihood, rows, theta)[1:]
    else:
        slopes, theta = _outputs_by_fold(likelihood, theta, fold)[1:], theta.mean(axis=0)
    segment = np.repeat(np.arange(basis.segments), np.diff(rows.starts[:: len(likelihood.sources)]))
    functions, heights = basis.functions(segment, rows.table[POSITION])
    n, starts = int(group.max()) + 1, np.arange(len(group) + 1) * functions.shape[1]
    places = (group[:, None] * basis.size + functions).ravel()
    summed = sparse.csc_array((heights.ravel(), places, starts), (n * basis.size, len(group)))
    total = np.zeros((n, inverse.shape[1]))
    for (p, k), index in zip(layout.slots, layout.parameters, strict=True):
        total += (summed @ (slopes[p] * rows.table[TERMS + k])).reshape(n, -1) @ inverse[index]
    for slope, (j, side) in zip(slopes[layout.n_predictors :], layout.limits, strict=False):
        index = layout.cut_parameters[layout.ends[rows.table[j].astype(int), side]]
        own = index >= 0
        total += (
            sparse.csr_array((slope[own], (group[own], index[own])), (n, len(inverse))) @ inverse
        )
    if likelihood.plug_in:
        total += _plug_in_influence(likelihood, group) @ (
            _plug_in_effect(likelihood, theta) @ inverse
        )
    return total


def _outputs_by_fold(likelihood: "Likelihood", thetas: Floats, fold: Ints) -> Floats:
    """``row_outputs``, with each row at its own fold's theta."""
    layout, weight = likelihood.layout, likelihood.rows.table[WEIGHT]
    numbered = replace(likelihood.rows, subject=np.arange(len(fold)), anchors=np.array([-1]))
    outputs = np.zeros((1 + layout.n_predictors + layout.n_moving, len(fold)))
    for f, theta in enumerate(thetas):
        own = select(numbered, weight * (fold == f), False)
        real = own.real
        outputs[:, own.subject[real]] = row_outputs(likelihood, own, theta)[:, real]
    return outputs


def row_outputs(likelihood: "Likelihood", rows: Rows, theta: Floats) -> Floats:
    """(lines, rows): each row's log-likelihood, and then its slopes."""
    layout, theta = likelihood.layout, np.array(theta)
    outputs = np.empty((1 + layout.n_predictors + layout.n_moving, len(rows.subject)))
    scratch = accumulate.scratch_for(layout)
    accumulate.row_outputs(likelihood.functions(), layout, rows, theta, outputs, scratch)
    return outputs


def _plug_in_influence(likelihood: "Likelihood", group: Ints) -> Floats:
    """(groups, 4): each group's effect on the two sample means and SDs, in SDs."""
    rows = likelihood.rows
    z = (rows.table[:2] - rows.standard[:2, None]) / rows.standard[2:, None]
    weight = rows.table[WEIGHT] / rows.table[WEIGHT].sum()
    return np.column_stack([np.bincount(group, weight * f) for f in (*z, *(z**2 - 1) / 2)])


def _plug_in_effect(likelihood: "Likelihood", theta: Floats) -> Floats:
    """(4, parameters): how the gradient moves with those, by central differences."""
    rows, h = likelihood.rows, 1e-4

    def gradient(shift: Floats) -> Floats:
        moved = replace(rows, standard=rows.standard + shift)
        return likelihood.evaluate(moved, theta, hessian=False)[1]

    shifts = h * np.diag(np.tile(rows.standard[2:], 2))
    return np.array([(gradient(shift) - gradient(-shift)) / (2 * h) for shift in shifts])
