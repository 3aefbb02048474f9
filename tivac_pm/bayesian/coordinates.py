"""Coordinates in which the posterior has no funnel.

A centred random walk has a funnel where the data are weak, and a non-centred one where they are
strong. In the likelihood's quadratic approximation a curve is a set of independent normal means,
each with posterior precision ``lambda + information``. The sampler moves those means' standard
scores, which are near N(0, 1) at every lambda. The approximation only chooses the coordinates:
the density is the graph's own, with the change of variables' Jacobian.
"""

import itertools

import numpy as np
from scipy import linalg, sparse

from tivac_pm.compiler.records import Grid, Indices, Record
from tivac_pm.design.intervals import OPEN
from tivac_pm.likelihood.core import Likelihood, Mode
from tivac_pm.likelihood.quadratic import Quadratic
from tivac_pm.support.types import Floats, Ints


class Gaps(Record):
    """What keeps the thresholds in order: a gap of ``d (1 + e)`` becomes ``d exp(e)``.

    d is the gap at the ``mode``. Each e is a line of ``relative`` times the thresholds' moves from
    there, and ``moves`` is that matrix's inverse.
    """

    thresholds: Ints
    mode: Floats
    relative: Grid
    moves: Grid


class Coordinates(Record):
    """From w to theta, before the ``gaps`` are kept open.

    w starts with the means, whose squares sum to the curves' penalty at lambda = 1. The rest are
    the unpenalised directions, whitened given the penalised ones. Those directions themselves are
    ``offset + follow @ w``. Put after the means, they give theta through a sparse matrix.
    """

    # (means,): each one's curve, and what the rows say of it.
    owner: Ints
    information: Floats
    score: Floats
    offset: Floats
    follow: Grid
    # The sparse matrix, by rows.
    starts: Indices
    columns: Indices
    entries: Floats
    gaps: Gaps


def fitted_to(likelihood: Likelihood, mode: Mode) -> Coordinates:
    """From the quadratic approximation at ``mode``."""
    quadratic = Quadratic(likelihood, mode)
    point, means = quadratic.here, map(quadratic.normal_means, range(len(likelihood.curves)))
    axes, information, score = zip(*means, strict=True)
    owner, penalised = np.nonzero(quadratic.members)
    free, n = np.setdiff1d(np.arange(likelihood.size), penalised), len(penalised)
    factor = linalg.cholesky(quadratic.information[np.ix_(free, free)], lower=True)
    follow = -linalg.cho_solve((factor, True), quadratic.information[np.ix_(free, penalised)])

    loading = np.zeros((likelihood.size,) * 2)
    loading[penalised, :n] = means_to_gamma = linalg.block_diag(*axes)
    loading[free, n:] = np.eye(len(free))
    matrix = sparse.csr_array(quadratic.restored(loading))
    return Coordinates(
        np.ascontiguousarray(owner),
        np.concatenate(information),
        np.concatenate(score),
        point.gamma[free] - follow @ point.gamma[penalised],
        np.ascontiguousarray(np.hstack([follow @ means_to_gamma, linalg.inv(factor).T])),
        matrix.indptr.astype(np.uint32),
        matrix.indices.astype(np.uint32),
        matrix.data,
        _gaps(likelihood, mode),
    )


def _gaps(likelihood: Likelihood, mode: Mode) -> Gaps:
    """Two thresholds are fixed, so the widest gap between those is left to take up the slack."""
    layout, own = likelihood.layout, likelihood.thresholds
    picks = 1.0 * (layout.cut_parameters[:, None] == own)
    cuts, steps = layout.cuts + picks @ mode.theta[own], np.diff(picks, axis=0)
    inner = np.abs(cuts) < OPEN
    gaps = np.flatnonzero(inner[1:] & inner[:-1] & steps.any(axis=1))
    for low, high in itertools.pairwise(np.flatnonzero(~picks.any(axis=1))):
        if inner[low] and inner[high] and high > low + 1:
            gaps = gaps[gaps != low + np.diff(cuts)[low:high].argmax()]
    relative = np.ascontiguousarray(steps[gaps] / np.diff(cuts)[gaps, None])
    return Gaps(own, mode.theta[own], relative, np.linalg.inv(relative))
