"""The correlation of subjects' levels, or of their slopes, with limits that hold near no variance.

It is the sine of the angle of the point ``(sqrt(det), covariance)``. Where subjects hardly differ,
that point is mostly noise, and its angle can be anything, however exact the estimate of 1 or -1
looks. So an angle is rejected only if the point lies clearly to one side of it (Fieller, 1954). Two
groups' limits give those of their difference (Zou, 2007). A posterior's limits are its quantiles.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtr, stdtr, stdtrit

from tivac_pm.dependence.people.components import Component, Moments
from tivac_pm.results.estimate import Band, Estimate, Interval
from tivac_pm.results.fitted import Profile
from tivac_pm.support.small_matrices import triangle
from tivac_pm.support.types import Floats

# A share of the variance below this is zero.
_BOUNDARY = 1e-7
# In standard errors: those at which a p-value is sought.
_WIDTHS = np.linspace(0, 8, 4001)

Limits = tuple[Floats, Floats]


@dataclass(frozen=True)
class Association(Component):
    """``name`` is "between" or "slopes". One number stands for it, at the middle of the time."""

    def covariance(self, moments: Moments) -> Floats:
        """(..., 3, times): the two variances, with the covariance between them."""
        own = moments.between() if self.name == "between" else moments.slopes()
        return np.stack([each + 0 * moments.times for each in triangle(own)], axis=-2)

    def rho(self, x: Floats, times: Floats) -> Estimate:
        """What does not vary has no correlation."""
        found = self.measure(self.covariance, x, times)
        blank = np.where((found.value[[0, 2]] > _BOUNDARY).all(axis=0), 0.0, np.nan)
        return found.map(lambda each: np.sin(np.arctan2(*_point(each))) + blank)

    def correlation(self, at: Profile, times: Floats) -> Band:
        band = super().correlation(at, times)
        if self.spread is None or self.is_former:
            return band
        return self._with_limits(band, at.x, partial(self._limits, at.x, times))

    def contrast(self, a: Profile, b: Profile, times: Floats) -> Band:
        band = super().contrast(a, b, times)
        if self.spread is None or self.is_former:
            return band
        return self._with_limits(band, a.x - b.x, partial(self._difference_limits, a.x, b.x, times))

    def average(self, at: Profile) -> Interval:
        value = float(self.rho(at.x, self.middle).value[0])
        if self.is_former:  # it keeps its answer, unless its own band contradicts that
            found, band = super().average(at), self.correlation(at, self.middle)
            if found.lower * found.upper > 0 >= band.lower[0] * band.upper[0]:
                return Interval(value, float(band.lower[0]), float(band.upper[0]), np.nan)
            return found
        return self._interval(value, at.x, partial(self._limits, at.x, self.middle))

    def average_difference(self, a: Profile, b: Profile) -> Interval:
        value = float(self.difference(a.x, b.x, self.middle).value[0])
        return self._interval(
            value, a.x - b.x, partial(self._difference_limits, a.x, b.x, self.middle)
        )

    @property
    def middle(self) -> Floats:
        return np.array([self.spec.basis.start + self.spec.basis.end]) / 2

    def width(self, x: Floats) -> float:
        """In standard errors, of an interval at the level."""
        df, inflation = self.bearing_on(x).student
        return float(stdtrit(df, (1 + self.level) / 2) * np.sqrt(inflation))

    def _with_limits(self, band: Band, x: Floats, limits: "partial[Limits]") -> Band:
        moves, width = self.name == "between" and self.spec.slopes, np.array(self.width(x))
        critical = np.fmax(band.critical, width) if moves else width
        edges = (*limits(critical), *limits(width))
        names = "lower", "upper", "pointwise_lower", "pointwise_upper"
        return replace(band, critical=critical, **dict(zip(names, edges, strict=True)))

    def _interval(self, value: float, x: Floats, limits: "partial[Limits]") -> Interval:
        if self.spread is None or np.isnan(value):
            return Interval(value, np.nan, np.nan, np.nan)
        lower, upper = (each[:, 0] for each in limits(np.append(self.width(x), _WIDTHS)[:, None]))
        df, inflation = self.bearing_on(x).student
        clear = _WIDTHS[(lower[1:] > 0) | (upper[1:] < 0)].max(initial=0)
        p = 2 * stdtr(df, -clear / np.sqrt(inflation))
        return Interval(value, float(lower[0]), float(upper[0]), float(p))

    def _limits(self, x: Floats, times: Floats, width: Floats) -> Limits:
        rho = self.rho(x, times)
        if self.fit.attrs["method"] == "nuts":
            return _quantiles(rho, width)
        found = self.measure(self.covariance, x, times)
        (c, s), (dc, ds) = _point(found.value), _point(found.draws)
        angle, radius = np.arctan2(c, s), np.hypot(c, s)
        along = dc * np.sin(angle) + ds * np.cos(angle) - radius
        across = dc * np.cos(angle) - ds * np.sin(angle)
        # Turned by t from the estimate, it is accepted if ``a tan(t)**2 + 2 b tan(t) <= d``.
        a = radius**2 - width**2 * (along**2).mean(axis=0)
        b, d = width**2 * (along * across).mean(axis=0), width**2 * (across**2).mean(axis=0)
        root = np.sqrt((b * b + a * d).clip(0))
        low, high = angle - np.arctan2(d, root - b), angle + np.arctan2(d, root + b)
        is_open = (b * b + a * d < 0) | (low <= -np.pi) | (high >= np.pi)
        lower, upper = (
            np.where(is_open, end, self.from_scale(each)) + 0 * rho.value
            for end, each in ((-1.0, low), (1.0, high))
        )
        return lower, upper

    def _difference_limits(self, a: Floats, b: Floats, times: Floats, width: Floats) -> Limits:
        first, second = self.rho(a, times), self.rho(b, times)
        gap = first - second
        if self.fit.attrs["method"] == "nuts" or not np.nan_to_num(gap.se).any():
            return _quantiles(gap, width)
        (low1, high1), (low2, high2) = (self._limits(x, times, width) for x in (a, b))
        alike = (first.se**2 + second.se**2 - gap.se**2) / (first.se * second.se).clip(1e-300)

        def margin(one: Floats, other: Floats) -> Floats:
            return np.sqrt((one**2 + other**2 - alike * one * other).clip(0))

        lower = gap.value - margin(first.value - low1, high2 - second.value)
        upper = gap.value + margin(high1 - first.value, second.value - low2)
        return lower.clip(-2, 2), upper.clip(-2, 2)


def _point(covariance: Floats) -> tuple[Floats, Floats]:
    first, both, second = np.moveaxis(covariance, -2, 0)
    return both, np.sqrt((first * second - both**2).clip(0))


def _quantiles(found: Estimate, width: Floats) -> Limits:
    """Stretched, if need be, to hold the estimate."""
    lower, upper = (
        np.quantile(found.draws, np.squeeze(ndtr(sign * width)), axis=0) for sign in (-1, 1)
    )
    return np.minimum(lower, found.value), np.maximum(upper, found.value)
