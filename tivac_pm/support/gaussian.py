"""Roots of covariance matrices, and normal draws that have exactly the covariance asked for."""

from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from tivac_pm.support.types import Floats, Ints

# Below this many SDs, a small share of the tail is too little for a float.
_UNDERFLOWS = -30.0


def matrix_power(matrix: Floats, exponent: float, floor: float = 0.0) -> Floats:
    """Symmetric matrices' symmetric powers, with their eigenvalues first raised to ``floor``."""
    values, axes = np.linalg.eigh(matrix)
    return (axes * np.maximum(values, floor)[..., None, :] ** exponent) @ axes.swapaxes(-1, -2)


def root(covariance: Floats) -> Floats:
    """R with ``R' R = covariance``. It is unique and free of units, so draws made by it are too."""
    sd = np.sqrt(np.diag(covariance).clip(0))
    units = np.where(sd > 0, sd, 1.0)
    return matrix_power(covariance / np.outer(units, units), 0.5) * sd


def alternating(n: int) -> Floats:
    """(n,): 1, -1, 1 and so on."""
    return 1.0 - 2 * (np.arange(n) % 2)


def exact_draws(covariance: Floats, n: int, rng: np.random.Generator) -> Floats:
    """(n, size), for an even n. They have no mean, and no correlation with ``alternating``."""
    z = rng.standard_normal((n // 2, 2, len(covariance)))
    z = (z - z.mean(axis=0)).reshape(n, -1)
    return z @ (matrix_power(z.T @ z / (n - 1), -0.5) @ root(covariance))


def fading(kept: Any, shocks: Any, subject: Ints) -> Any:
    """(rows, n): ``w = kept * previous w + shock``, where a subject's first row keeps nothing.

    The reach doubles at each step, so it needs no loop over the rows, in NumPy or in a graph.
    """
    for power in range(int(np.bincount(subject).max() - 1).bit_length()):
        earlier = np.maximum(np.arange(len(subject)) - 2**power, 0)
        shocks, kept = shocks + kept[:, None] * shocks[earlier], kept * kept[earlier]
    return shocks


def truncated_normals(lower: Floats, upper: Floats, share: Floats) -> Floats:
    """Standard normals within limits, from uniform shares, by inversion in the lower tail."""
    sign = np.where(lower > -upper, -1.0, 1.0)
    low, high = np.minimum(sign * lower, sign * upper), np.maximum(sign * lower, sign * upper)
    found = ndtri(share * ndtr(high) + (1 - share) * ndtr(low))
    if (far := high < _UNDERFLOWS).any():  # logarithms take twice as long
        low, high, share = log_ndtr(low[far]), log_ndtr(high[far]), share[far]
        found[far] = ndtri_exp(high + np.log(share + (1 - share) * np.exp(low - high)))
    return sign * found
