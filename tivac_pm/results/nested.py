"""The inner resamples of the paper's nested bootstrap, kept as a covariance for each outer one."""

import numpy as np

from tivac_pm.design.spline import Basis
from tivac_pm.support.types import Floats


def local_covariance(thetas: Floats, degree: int) -> Floats:
    """The part of theta's sample covariance that a curve's variance at any one time needs.

    Entry ``[k, m, j, lag]`` is the covariance of ``theta[k, j]`` and ``theta[m, j + lag]``.
    """
    n, terms, size = thetas.shape
    deviation = np.ascontiguousarray((thetas - thetas.mean(axis=0)).transpose(2, 1, 0))
    covariance = np.zeros((size, degree + 1, terms, terms))
    for lag in range(degree + 1):
        covariance[: size - lag, lag] = deviation[: size - lag] @ deviation[lag:].transpose(0, 2, 1)
    return covariance.transpose(2, 3, 0, 1) / (n - 1)


def inner_sd(inner: Floats, basis: Basis, x: Floats, times: Floats, slopes: Floats) -> Floats:
    """(draws, times), for a function of the linear predictors at x (profiles, terms).

    ``slopes`` (draws, profiles, times) are its derivatives in those. So the SD is exact for a
    linear curve, and for a difference of correlations it is the delta method's.
    """
    b, size, used = basis.matrix(times), basis.size, np.flatnonzero(x.any(axis=0))
    pairs = np.zeros((size, basis.degree + 1, len(times)))
    for lag in range(basis.degree + 1):
        pairs[: size - lag, lag] = (2 if lag else 1) * (b[:, : size - lag] * b[:, lag:]).T
    x, inner = x[:, used], inner[:, used[:, None], used]
    local = np.einsum("pk,qm,bkmjl->bpqjl", x, x, inner, optimize=True)
    variance = np.einsum("bpt,bqt,bpqt->bt", slopes, slopes, np.tensordot(local, pairs))
    return np.sqrt(np.maximum(variance, 0))
