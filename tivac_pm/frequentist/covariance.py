"""Covariances of theta that allow for dependence within subjects, and draws from them."""

import numpy as np

from tivac_pm._types import Floats
from tivac_pm.frequentist.problem import Mode, Problem
from tivac_pm.frequentist.random_streams import Stream, generator
from tivac_pm.frequentist.rows import WEIGHT

_DRAWS = 4000


def sandwich(problem: Problem, mode: Mode) -> Floats:
    """``K J K`` for the flattened theta, where J sums the outer products of subjects' scores."""
    inverse = problem.inverse(mode)[:, problem.eta.ravel()]
    influence = problem.subject_scores(mode.theta) @ inverse
    if problem.plug_in:
        influence += _plug_in_influence(problem) @ _plug_in_effect(problem, mode) @ inverse
    return np.atleast_2d(np.cov(influence, rowvar=False)) * problem.n_subjects


def smoothing_bias(problem: Problem, mode: Mode) -> Floats:
    """``K S K``: the mean square of the penalty's bias, over curves drawn from the prior."""
    inverse = problem.inverse(mode)[:, problem.eta.ravel()]
    objective = problem.objective(mode.smoothing)
    rough = (objective.roots @ inverse[objective.curves]).reshape(-1, inverse.shape[1])
    return rough.T @ rough


def normal_draws(center: Floats, covariance: Floats, seed: int) -> Floats:
    """Draws, (draws, *center.shape), whose sample mean and covariance are exactly those given."""
    n = max(_DRAWS, 2 * center.size)
    z = generator(seed, Stream.NORMAL_DRAWS).standard_normal((n, center.size))
    z -= z.mean(axis=0)
    z = z @ _power(z.T @ z / (n - 1), -0.5)
    # The symmetric root of the correlations is unique and free of units, so the draws are too.
    sd = np.sqrt(np.diag(covariance))
    root = _power(covariance / np.outer(sd, sd), 0.5) * sd
    return center + (z @ root).reshape(n, *center.shape)


def _power(matrix: Floats, exponent: float) -> Floats:
    values, axes = np.linalg.eigh(matrix)
    return (axes * np.maximum(values, 0) ** exponent) @ axes.T


def _plug_in_influence(problem: Problem) -> Floats:
    """(subjects, 4): each subject's effect on the two sample means and SDs, in SDs."""
    rows = problem.rows
    z = (rows.table[:2] - rows.standard[:2, None]) / rows.standard[2:, None]
    weight = rows.table[WEIGHT] / rows.table[WEIGHT].sum()
    return np.column_stack([np.bincount(rows.subject, weight * f) for f in (*z, *(z**2 - 1) / 2)])


def _plug_in_effect(problem: Problem, mode: Mode) -> Floats:
    """(4, parameters): how the gradient moves with those, by central differences."""
    rows, h = problem.rows, 1e-4

    def gradient(shift: Floats) -> Floats:
        moved = rows._replace(standard=rows.standard + shift)
        return problem.evaluate(moved, mode.theta, hessian=False)[1]

    shifts = h * np.diag(np.tile(rows.standard[2:], 2))
    return np.array([(gradient(shift) - gradient(-shift)) / (2 * h) for shift in shifts])
