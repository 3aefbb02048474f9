"""Covariances of theta that allow for dependence within subjects, and draws from them."""

import numpy as np
from scipy import linalg

from tivac_pm.frequentist.problem import Problem
from tivac_pm.frequentist.random_streams import Stream, generator
from tivac_pm.likelihood import scores
from tivac_pm.likelihood.core import Mode
from tivac_pm.support.gaussian import alternating, exact_draws, matrix_power
from tivac_pm.support.types import Floats

_DRAWS = 4000


def sandwich(problem: Problem, mode: Mode) -> Floats:
    """``K J K`` for the flattened theta, where J sums the outer products of subjects' scores."""
    inverse = problem.inverse(mode)[:, problem.eta.ravel()]
    influence = scores.subject_influence(problem, mode.theta, inverse)
    return np.atleast_2d(np.cov(influence, rowvar=False)) * problem.n_subjects


def parameter_draws(problem: Problem, mode: Mode, n: int, seed: int) -> Floats:
    """(n, parameters), for the margins' bands. Their covariance is the sandwich plus ``K S K``.

    The second part is the prior's, and is what widens a band where there are no rows.
    """
    rng, inverse = generator(seed, Stream.MARGIN_DRAWS), problem.inverse(mode)
    objective = problem.objective(mode.smoothing)
    influence = scores.subject_influence(problem, mode.theta, inverse)
    bias = (objective.roots @ inverse[objective.curves]).reshape(-1, problem.size)
    parts = np.vstack([influence - influence.mean(axis=0), bias])
    draws = rng.standard_normal((n // 2, len(parts))) @ parts
    return mode.theta + np.vstack([draws, -draws])


def level_draws(problem: Problem, mode: Mode, center: Floats, n: int, seed: int) -> Floats:
    """(n, parameters), for the two-level model's other bands: about ``mode``, and mirrored in
    the estimate, ``center``.

    Their covariance is the larger, in each direction, of K and the sandwich plus ``K S K``. At a
    between-subject variance of zero every score vanishes, and the sandwich would claim certainty.
    """
    root = linalg.inv(linalg.cholesky(mode.information + problem.penalty(mode.smoothing)))
    objective = problem.objective(mode.smoothing)
    influence = scores.subject_influence(problem, mode.theta, root)
    bias = (objective.roots @ root[objective.curves]).reshape(-1, problem.size)
    parts = np.vstack([influence - influence.mean(axis=0), bias])
    stretch = matrix_power(parts.T @ parts, 0.5, floor=1.0)
    z = generator(seed, Stream.LEVEL_DRAWS).standard_normal((n // 2, problem.size))
    draws = mode.theta - center + z @ stretch @ root.T
    return center + np.vstack([draws, -draws])


def normal_draws(center: Floats, covariance: Floats, offset: Floats, seed: int) -> Floats:
    """(draws, *center.shape): normal draws about ``center + offset`` and ``center - offset``.

    Their mean is exactly the centre, and their distances from it are those of draws on one side.
    """
    n = max(_DRAWS, 2 * center.size)
    draws = exact_draws(covariance, n, generator(seed, Stream.NORMAL_DRAWS))
    return center + (draws + np.outer(alternating(n), offset)).reshape(n, *center.shape)
