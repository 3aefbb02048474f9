"""The algebra of a Kalman filter whose observations are the sites of expectation propagation.

A row depends on the hidden state s only through its *offset* ``Z s``, which moves the two means.
Its likelihood in the offset is replaced by a Gaussian *site*. The *cavity* is what all other rows say
of the offset, and each site is set to do to its cavity's mean and variance just what the row itself
would (Minka, 2001). For normal outcomes that is exact, whatever the cavity.

Where every site has settled, the log-likelihood has no slope in any of them. So its gradient is
that of the filter with the sites held, plus that of each row's density with its cavity held.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tivac_pm.support.small_matrices import (
    Matrix,
    column,
    determinant,
    inverse,
    plus_identity,
    symmetric,
    times,
    triangle,
)


@dataclass(frozen=True)
class Gaussian:
    """The ``mean`` is a column."""

    mean: Matrix
    variance: Matrix

    @classmethod
    def of(cls, entries: Sequence[Any], size: int = 2) -> "Gaussian":
        return cls(column(entries[:size]), symmetric(entries[size:]))

    @property
    def entries(self) -> list[Any]:
        return [*self.mean[:, 0], *triangle(self.variance)]

    def faded(self, kept: Any, n: int) -> "Gaussian":
        """After a gap, over which the last n states keep this share, and stay standard normal."""
        mean, variance = self.mean.copy(), self.variance.copy()
        for i in range(len(mean) - n, len(mean)):
            mean[i], variance[i] = times(kept, mean[[i]])[0], times(kept, variance[[i]])[0]
            variance[:, [i]] = times(kept, variance[:, [i]])
            variance[i, i] += 1 - kept * kept
        return Gaussian(mean, symmetric(triangle(variance)))


@dataclass(frozen=True)
class Site:
    """``exp(pull' offset - offset' precision offset / 2)``."""

    pull: Matrix
    precision: Matrix

    @classmethod
    def of(cls, entries: Sequence[Any]) -> "Site":
        return cls(column(entries[:2]), symmetric(entries[2:]))

    @classmethod
    def matching(cls, cavity: Gaussian, slope: Matrix, curvature: Matrix) -> "Site":
        """The one whose ``Update`` of the cavity has this slope and this curvature."""
        undo = inverse(plus_identity(-(curvature @ cavity.variance)))
        precision = symmetric(triangle(undo @ curvature))
        return cls(undo @ slope + precision @ cavity.mean, precision)

    @property
    def entries(self) -> list[Any]:
        return [*self.pull[:, 0], *triangle(self.precision)]

    def __neg__(self) -> "Site":
        return Site(-self.pull, -self.precision)


class Update:
    """An offset's distribution times a site.

    ``slope`` and ``curvature`` are the gradient and minus the Hessian of ``log_mass`` in the mean.
    """

    def __init__(self, before: Gaussian, site: Site) -> None:
        self.before, self.site = before, site
        self.growth = plus_identity(site.precision @ before.variance)
        self.shrink = inverse(self.growth)
        self.excess = site.pull - site.precision @ before.mean
        self.slope = self.shrink @ self.excess
        self.curvature = symmetric(triangle(self.shrink @ site.precision))

    @cached_property
    def after(self) -> Gaussian:
        mean, variance = self.before.mean, self.before.variance
        return Gaussian(mean + variance @ self.slope, symmetric(triangle(variance @ self.shrink)))

    def log_mass(self, xp: Any = np) -> Any:
        """Of the product."""
        mean, moved = self.before.mean, self.before.variance @ self.slope
        twice = mean.T @ (self.site.pull + self.excess) + self.excess.T @ moved
        return (twice[0, 0] - xp.log(determinant(self.growth))) / 2


class Step:
    """The state ``before`` a row, and ``after`` its site."""

    def __init__(self, before: Gaussian, loadings: Matrix, site: Site) -> None:
        self.cross = cross = before.variance @ loadings.T
        offset = Gaussian(loadings @ before.mean, symmetric(triangle(loadings @ cross)))
        self.update = update = Update(offset, site)
        variance = before.variance - cross @ update.curvature @ cross.T
        self.after = Gaussian(before.mean + cross @ update.slope, variance)

    def smoothed(self, adjoint: Sequence[Any]) -> Gaussian:
        """The offset given all rows, from the later rows' slopes in the entries of ``after``."""
        later = Gaussian.of(adjoint, len(self.cross))
        # An entry off the diagonal stands for two.
        twice = later.variance + np.diag(np.diag(later.variance))
        cross, here = self.cross @ self.update.shrink, self.update.after
        moved = cross.T @ later.mean
        return Gaussian(
            here.mean + moved, here.variance + cross.T @ twice @ cross - moved @ moved.T
        )
