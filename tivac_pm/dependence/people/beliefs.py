"""The algebra of a Kalman filter whose observations are the sites of expectation propagation.

A row depends on the hidden state s only through its *offset* ``Z s``, which moves the two means.
Its likelihood in the offset is replaced by a Gaussian *site*. The *cavity* is what all other rows
say of the offset, and each site is set to do to its cavity's mean and variance just what the row
itself would (Minka, 2001). For normal outcomes that is exact, whatever the cavity.

Where every site has settled, the log-likelihood has no slope in any of them. So its gradient is
that of the filter with the sites held, plus that of each row's density with its cavity held.
"""

from collections.abc import Sequence
from dataclasses import dataclass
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
        """With the last n states multiplied by ``kept``."""
        mean, variance = self.mean.copy(), self.variance.copy()
        for i in range(len(mean) - n, len(mean)):
            mean[i], variance[i] = times(kept, mean[[i]])[0], times(kept, variance[[i]])[0]
            variance[:, [i]] = times(kept, variance[:, [i]])
        return Gaussian(mean, _mirrored(variance))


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
        precision = _mirrored(undo @ curvature)
        return cls(undo @ slope + precision @ cavity.mean, precision)

    @property
    def entries(self) -> list[Any]:
        return [*self.pull[:, 0], *triangle(self.precision)]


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
        self.curvature = _mirrored(self.shrink @ site.precision)

    def log_mass(self, xp: Any = np) -> Any:
        """Of the product."""
        mean, moved = self.before.mean, self.before.variance @ self.slope
        twice = mean.T @ (self.site.pull + self.excess) + self.excess.T @ moved
        return (twice[0, 0] - xp.log(determinant(self.growth))) / 2


class Step:
    """From the state after the last row, across a gap, to the state ``after`` this row's site.

    The last ``fading`` states keep the share ``kept``, and are topped up to stay standard normal.
    """

    def __init__(
        self, last: Gaussian, kept: Any, fading: int, loadings: Matrix, site: Site
    ) -> None:
        self.last, self.kept, self.fading, self.loadings = last, kept, fading, loadings
        self.before = before = last.faded(kept, fading)
        self.slow = range(len(before.mean) - fading, len(before.mean))
        for i in self.slow:
            before.variance[i, i] += 1 - kept * kept
        self.cross = cross = before.variance @ loadings.T
        offset = Gaussian(loadings @ before.mean, _mirrored(loadings @ cross))
        self.update = update = Update(offset, site)
        variance = before.variance - cross @ update.curvature @ cross.T
        self.after = Gaussian(before.mean + cross @ update.slope, variance)


class StepBack:
    """The smoother of de Jong (1989), which never inverts a variance that may be zero.

    ``later`` has the gradient and the Hessian, in the mean of ``step.after``, of the later rows'
    log-likelihood. ``earlier`` is the same for the row before. A site can be very sharp, so nothing
    here multiplies by its precision.
    """

    def __init__(self, step: Step, later: Gaussian) -> None:
        update, cross, loadings = step.update, step.cross, step.loadings
        offset, curvature = update.before, update.curvature
        reach, pull = later.variance @ cross, cross.T @ later.mean
        bend = _mirrored(cross.T @ reach)
        # The whole log-likelihood's gradient and minus its Hessian, in this row's offset.
        slope = update.slope - curvature @ pull
        whole = _mirrored(curvature - curvature @ bend @ curvature)
        apart = inverse(plus_identity(-(curvature @ bend)))
        variance = _mirrored((offset.variance + update.shrink.T @ bend) @ apart)
        posterior = offset.mean + offset.variance @ update.slope + update.shrink.T @ pull
        self.cavity = Gaussian(posterior - variance @ slope, variance)

        half = (reach @ curvature + loadings.T @ times(0.5, whole)) @ loadings
        here = Gaussian(later.mean + loadings.T @ slope, later.variance - half - half.T)
        state = step.before.mean + step.before.variance @ here.mean
        self.in_loadings = slope @ state.T - whole @ cross.T
        self.in_loadings -= curvature @ (reach.T @ step.before.variance)
        self.earlier = here.faded(step.kept, step.fading)
        self.in_kept = sum(self._in_kept(step, here, i) for i in step.slow)

    @staticmethod
    def _in_kept(step: Step, here: Gaussian, i: int) -> Any:
        twice = here.variance[[i]] + here.mean[[i]] @ here.mean.T  # the slopes in the variance
        change = Gaussian(step.last.variance[:, [i]], step.last.variance)
        moved = change.faded(step.kept, step.fading).mean
        direct = here.mean[i, 0] * step.last.mean[i, 0] - step.kept * twice[0, i]
        return direct + (twice @ moved)[0, 0]


def _mirrored(whole: Matrix) -> Matrix:
    """With its lower triangle above the diagonal too, so that nothing is computed twice."""
    return symmetric(triangle(whole))
