"""Covariances of theta that allow for dependence within subjects, and draws from them."""

import numpy as np

from tivac_pm.frequentist.problem import Problem
from tivac_pm.frequentist.random_streams import Stream, generator
from tivac_pm.likelihood import leaving_out
from tivac_pm.likelihood.core import Mode
from tivac_pm.support.gaussian import alternating, exact_draws
from tivac_pm.support.types import Floats

_DRAWS = 4000


def sandwich(problem: Problem, mode: Mode) -> Floats:
    """``K J K`` for the flattened theta, where J sums the outer products of units' scores."""
    inverse = problem.inverse(mode)[:, problem.eta.ravel()]
    return leaving_out.sandwich(problem, mode, inverse) + of_added(problem, mode)


def of_added(problem: Problem, mode: Mode) -> Floats | float:
    """What a potential adds to that. No resample of the subjects shows it."""
    if problem.added is None:
        return 0.0
    lines = problem.added_root(mode.theta) @ problem.inverse(mode)[:, problem.eta.ravel()]
    return lines.T @ lines


def parameter_draws(problem: Problem, mode: Mode, n: int, seed: int) -> Floats:
    """(n, parameters), for the margins' bands. Their covariance is the sandwich plus ``K S K``.

    The second part is the prior's, and is what widens a band where there are no rows.
    """
    rng = generator(seed, Stream.MARGIN_DRAWS)
    parts = error_parts(problem, mode, problem.inverse(mode))
    draws = rng.standard_normal((n // 2, len(parts))) @ parts
    return mode.theta + np.vstack([draws, -draws])


def error_parts(problem: Problem, mode: Mode, inverse: Floats) -> Floats:
    """Lines whose outer products sum to ``inverse' (J + S) inverse``."""
    pulls, bias = (
        leaving_out.pulls(problem, mode, inverse),
        problem.roughness(mode.smoothing, inverse),
    )
    return np.vstack([pulls, bias, problem.added_root(mode.theta) @ inverse])


def normal_draws(center: Floats, covariance: Floats, offset: Floats, seed: int) -> Floats:
    """(draws, *center.shape): normal draws about ``center + offset`` and ``center - offset``.

    Their mean is exactly the centre, and their distances from it are those of draws on one side.
    """
    n = max(_DRAWS, 2 * center.size)
    draws = exact_draws(covariance, n, generator(seed, Stream.NORMAL_DRAWS))
    return center + (draws + np.outer(alternating(n), offset)).reshape(n, *center.shape)
