"""What follows from the covariance of some outcomes at one visit and again at a later one.

Each matrix is (..., 2 n, 2 n), with the earlier visit's n outcomes first.
"""

import numpy as np

from tivac_pm.results import matrices
from tivac_pm.support.types import Floats

_LEAST_EIGENVALUE = 1e-6


def standardised(covariance: Floats) -> Floats:
    """The correlations; NaN where an estimated variance is not positive."""
    variances = np.einsum("...ii->...i", covariance)
    sd = np.sqrt(np.where(variances > 0, variances, np.nan))
    return covariance / sd[..., :, None] / sd[..., None, :]


def effects(correlation: Floats) -> Floats:
    """(..., n, n): the standardised effect of each earlier outcome (row) on each later one.

    They are NaN where the earlier outcomes' estimated correlations are not those of any data.
    """
    n = correlation.shape[-1] // 2
    now, ahead = correlation[..., :n, :n], correlation[..., :n, n:]
    usable, blank = _invertible(now)
    return np.linalg.solve(usable, ahead) + blank


def partials(correlation: Floats) -> Floats:
    """(..., pairs), or likewise NaN."""
    usable, blank = _invertible(correlation)
    return matrices.partial(usable) + blank[..., 0]


def unexplained(correlation: Floats, effect: Floats) -> Floats:
    """(..., n, n): the later outcomes' correlations, less what those effects explain."""
    n = effect.shape[-1]
    explained = correlation[..., n:, :n] @ effect
    return standardised(correlation[..., n:, n:] - explained)


def of_changes(covariance: Floats) -> Floats:
    """(...): the correlation of two outcomes' changes."""
    change = np.hstack([-np.eye(2), np.eye(2)])
    return standardised(change @ covariance @ change.T)[..., 0, 1]


def fisher_or_nan(rho: Floats) -> Floats:
    """A moment's estimate can pass 1 where few pairs bear on it. It then says nothing."""
    return np.arctanh(np.where(np.abs(rho) < 1, rho, np.nan))


def _invertible(correlation: Floats) -> tuple[Floats, Floats]:
    """With the identity for any that is not positive definite; and (..., 1, 1), NaN for those."""
    least = np.linalg.eigvalsh(np.nan_to_num(correlation))[..., :1, None]
    valid = (least > _LEAST_EIGENVALUE) & np.isfinite(correlation).all((-2, -1), keepdims=True)
    return np.where(valid, correlation, np.eye(correlation.shape[-1])), np.where(valid, 0, np.nan)
