"""Scores for values that are known only within limits, and the way back to latent covariances.

A value's score is the mean of the latent normal value within its limits. Two scores whose latent
values have the correlation r have the covariance ``sum_n a_n b_n r^n``, where a and b are their
coefficients on the orthonormal Hermite polynomials (Mehler's formula). That is inverted here.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from tivac_pm.families.latent import Latent
from tivac_pm.support.types import Bools, Floats

_ORDERS = 60
_FURTHEST = 30.0
_GRID = np.linspace(-1, 1, 2001)


@dataclass(frozen=True)
class Scores:
    """``values`` (rows, outcomes), with their Hermite ``coefficients`` (rows, outcomes, orders).

    Where every value is a point, there is one order.
    """

    values: Floats
    coefficients: Floats

    @classmethod
    def of(cls, latent: Latent, rows: Bools) -> "Scores":
        """Of these rows, which must have both outcomes."""
        lower, upper = latent.limits()[:, :, rows]
        coarse = lower < upper
        if not coarse.any():
            return cls(lower.T, np.ones((*lower.T.shape, 1)))
        means = _hermite_means(lower[coarse], upper[coarse])
        values, lost = lower.copy(), np.zeros((*lower.shape, _ORDERS))
        values[coarse], n = means[:, 1], np.arange(1, _ORDERS + 1)
        # What a score lacks is its interval's covariance of z with each polynomial.
        with_z = np.sqrt(n + 1) * means[:, n + 1] + np.sqrt(n) * means[:, n - 1]
        lost[coarse] = with_z - means[:, [1]] * means[:, n]
        # A row's coefficients are averages over all that it could have recorded. Rows of like mean
        # and SD stand in for that.
        for own, mean, sd in zip(lost, latent.mean[:, rows], latent.sd[:, rows], strict=True):
            place = (mean - mean.mean()) / sd
            alike = np.column_stack([np.vander(place, 4), np.log(sd / sd.mean())])
            own[:] = alike @ np.linalg.lstsq(alike, own, rcond=1e-8)[0]
        return cls(values.T, np.eye(_ORDERS)[0] - lost.swapaxes(0, 1))


@dataclass(frozen=True)
class Coarsening:
    """A group's mean ``products`` (2, 2, orders) of those, and its scores' ``variance`` (2,)."""

    products: Floats
    variance: Floats

    def undone(self, total: Floats, part: Floats) -> Floats:
        """The latent covariance (..., 4, 4) of a ``part`` of the scores' ``total`` covariance.

        Both are of the two outcomes at one visit and then at another.
        """
        if self.products.shape[-1] == 1:
            return part
        sd = np.sqrt(np.einsum("...ii->...i", total).clip(1e-300) / np.tile(self.variance, 2))
        scale = sd[..., :, None] * sd[..., None, :]
        whole, rest = self._correlations(np.array([total, total - part]) / scale)
        whole[..., range(4), range(4)] = 1.0
        return scale * (whole - rest)

    def _correlations(self, covariance: Floats) -> Floats:
        found = np.empty_like(covariance)
        for a, b in np.ndindex(2, 2):
            curve = np.polynomial.polynomial.polyval(_GRID, np.append(0, self.products[a, b]))
            curve = np.maximum.accumulate(curve)
            # It goes on past 1, so that an estimate there keeps its uncertainty.
            curve, grid = np.hstack([curve[0] - 1, curve, curve[-1] + 1]), np.hstack([-2, _GRID, 2])
            found[..., a::2, b::2] = np.interp(covariance[..., a::2, b::2], curve, grid)
        return found


def _hermite_means(lower: Floats, upper: Floats) -> Floats:
    """(intervals, orders + 2): the mean of each orthonormal polynomial within these limits."""
    ends = np.clip([lower, upper], -_FURTHEST, _FURTHEST)
    low, high = log_ndtr(np.sort(np.where(ends.sum(axis=0) > 0, -ends, ends), axis=0))
    log_mass = high + np.log(-np.expm1(np.minimum(low - high, -1e-300)))
    # Each polynomial times the density, over the interval's probability.
    before, now = 0 * ends, np.exp(-(ends**2) / 2 - log_mass) / np.sqrt(2 * np.pi)
    means = [np.ones(len(lower))]
    for n in range(1, _ORDERS + 2):
        means.append((now[0] - now[1]) / np.sqrt(n))
        before, now = now, (ends * now - np.sqrt(n - 1) * before) / np.sqrt(n)
    return np.column_stack(means)
