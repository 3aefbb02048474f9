"""An estimate with its draws: the source of every band, interval and test."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtrc, chdtri, fdtrc, ndtri, stdtr, stdtrit

from tivac_pm.design.units import Units
from tivac_pm.results import rubin
from tivac_pm.support.types import Bools, Floats

# A curve is tested by its first few cosines, for each of these numbers.
LEADING = (1, 2, 4, 8, 16)
# Among as few cosines as a trial has waves, a trend is by far the likeliest change. So its try
# starts this far ahead, on the normal scale.
_FEW_COSINES, _TREND_AHEAD = 8, 0.2
_LIKELIEST = 0.9
_ROUNDING = 1e-10
_GOLDEN, _SCALES, _SOME = (math.sqrt(5) - 1) / 2, 987, 500
# The bootstrap's variance at one time rests on few rows. Used alone, it is too small by chance
# somewhere, and the band misses there. So a calibrated band takes this share from all the times.
POOLED_SHARE = 2 / 3
_NUDGE, _DRAWS_AT_ONCE = 1e-6, 25


@dataclass(frozen=True)
class Band:
    """A curve and its bands, each (..., times). Without draws, all but the first are NaN."""

    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats
    pointwise_lower: Floats
    pointwise_upper: Floats
    critical: Floats

    def intervals(self, times: Floats) -> dict[float, "Interval"]:
        """One curve's simultaneous limits, by time."""
        rows = np.transpose([self.estimate, self.lower, self.upper, np.nan * times]).tolist()
        return {t: Interval(*row) for t, row in zip(times.tolist(), rows, strict=True)}

    def through(self, function: Callable[[Floats], Floats]) -> "Band":
        """On another scale, by an increasing function. ``se`` and ``critical`` stay as they are."""
        kept = ("se", "critical")
        return Band(**{k: v if k in kept else function(v) for k, v in vars(self).items()})


@dataclass(frozen=True)
class Interval:
    """An estimate with its interval and two-sided p-value, which are NaN without draws."""

    estimate: float
    lower: float
    upper: float
    p: float


@dataclass(frozen=True)
class Test:
    """The largest of some statistics, and the same in each draw under the null hypothesis.

    Where theory gives each statistic a p-value, ``least`` is the least of those ``tries``.
    """

    observed: float
    maxima: Floats
    least: float = 0.0
    tries: float = math.inf

    @property
    def p(self) -> float:
        return float(adjusted_p([self])[0])


NO_TEST = Test(math.nan, np.empty(0))


def adjusted_p(family: Sequence[Test]) -> Floats:
    """(tests,): each p-value, allowing for all. The smallest tests that every null is true.

    It is the share of draws in which any statistic is as large, and at least one draw's share.
    """
    made = [test for test in family if not math.isnan(test.observed)]
    if not made:
        return np.full(len(family), np.nan)
    observed, least = np.transpose([(test.observed, test.least) for test in family])
    maxima, tries = np.max([t.maxima for t in made], axis=0), sum(t.tries for t in made)
    share = np.maximum((maxima >= observed[:, None]).sum(axis=1), 1) / len(maxima)
    # No adjustment and Bonferroni's are exact bounds, which Monte Carlo error must not cross.
    most = np.minimum(tries * least, 1) if math.isfinite(tries) else 1.0
    return np.where(np.isnan(observed), np.nan, np.clip(share, least, most))


def mostly(likeliest: Floats, others: Floats) -> Floats:
    """One p-value from two, with most of the level spent where an effect likeliest shows."""
    return np.fmin(likeliest / _LIKELIEST, others / (1 - _LIKELIEST)).clip(max=1)


def any_of(family: Sequence[Test]) -> Test:
    """One test of all these nulls at once."""
    made = [test for test in family if not math.isnan(test.observed)]
    if not made:
        return NO_TEST
    return Test(
        max(test.observed for test in made),
        np.stack([test.maxima for test in made]).max(axis=0),
        min(test.least for test in made),
        sum(test.tries for test in made),
    )


@dataclass(frozen=True)
class Estimate:
    """``value`` (..., times), with ``draws`` (draws, ..., times) of it. There may be no draws.

    They scatter about ``center``, which is the value but in calibrated results of formats 1 and 2.
    ``df`` counts the units' degrees of freedom, and an interval's variance is multiplied by
    ``inflation``. In the nested bootstrap each draw has an ``inner_sd`` to be standardised by.
    Bands take Student's tails too if the units are ``unequal``, as clusters and weights are.
    The ``pooled`` share of the variance at one time rests on all the times.
    Where the value is the mean of several imputations', ``imputed`` (m, ..., times) has those.
    """

    value: Floats
    center: Floats
    draws: Floats
    df: float = math.inf
    inflation: float = 1.0
    inner_sd: Floats | None = None
    unequal: bool = False
    pooled: float = 0.0
    imputed: Floats | None = None

    def map(self, function: Callable[[Floats], Any]) -> "Estimate":
        """Any function of the value, which must leave leading axes alone."""
        value, center, draws = (
            np.asarray(function(a)) for a in (self.value, self.center, self.draws)
        )
        imputed = None if self.imputed is None else np.asarray(function(self.imputed))
        return replace(self.alike(value, draws), center=center, imputed=imputed)

    def linearised(self, function: Callable[[Floats], Floats]) -> "Estimate":
        """As ``map``, to first order, so that no stray draw near a singularity blunts a band.

        The new draws can be many, so they are in single precision.
        """
        value = function(self.value)
        draws = np.empty((len(self.draws), *value.shape), dtype=np.float32)
        for i in range(0, len(draws), _DRAWS_AT_ONCE):
            nudged = self.value + _NUDGE * (self.draws[i : i + _DRAWS_AT_ONCE] - self.value)
            draws[i : i + _DRAWS_AT_ONCE] = value + (function(nudged) - value) / _NUDGE
        return self.alike(value, draws)

    def among(self, units: Units, terms: int) -> "Estimate":
        """A variance between units is too small by the share of them that the terms use up."""
        df = units.degrees_of_freedom(terms)
        return replace(self, df=df, inflation=units.n / df)

    def resting_on(self, df: float, calibrated: bool) -> "Estimate":
        """On unequal units, for which its draws already allow, with these degrees of freedom."""
        pooled = POOLED_SHARE if calibrated else 0.0
        return replace(self, df=df, inflation=1.0, unequal=True, pooled=pooled)

    def alike(self, value: Floats, draws: Floats) -> "Estimate":
        """Another quantity, from the same units."""
        return replace(self, value=value, center=value, draws=draws, inner_sd=None, imputed=None)

    def __getitem__(self, i: int) -> "Estimate":
        found = replace(self, value=self.value[i], center=self.center[i], draws=self.draws[:, i])
        return found if self.imputed is None else replace(found, imputed=self.imputed[:, i])

    def __sub__(self, other: "Estimate") -> "Estimate":
        found = self.alike(self.value - other.value, self.draws - other.draws)
        if self.imputed is not None and other.imputed is not None:
            found = replace(found, imputed=self.imputed - other.imputed)
        return replace(found, center=self.center - other.center, df=min(self.df, other.df))

    def at(self, chosen: Bools) -> "Estimate":
        """At some of its times."""
        return self.map(lambda values: values[..., chosen])

    def mean(self) -> "Estimate":
        """Over the times."""
        return self.map(lambda values: values.mean(axis=-1))

    @cached_property
    def se(self) -> Floats:
        if not len(self.draws):
            return np.nan * self.value
        deviations = self.draws - self.draws.mean(axis=0)
        return np.sqrt(np.einsum("d...,d...->...", deviations, deviations) / (len(deviations) - 1))

    @property
    def imputed_share(self) -> Floats:
        """Of the variance, that which is between imputations."""
        return 0 * self.value if self.imputed is None else rubin.share(self.imputed, self.se)

    @cached_property
    def student(self) -> tuple[float, float]:
        """An interval's ``df`` and ``inflation``, once any imputations are allowed for."""
        if self.imputed is None:
            return self.df, self.inflation
        return rubin.student(self.imputed_share, len(self.imputed), self.df, self.inflation)

    def critical(self, level: float) -> Floats:
        """(...): the quantile of each curve's largest standardised deviation, the paper's T."""
        if not len(self.draws):
            return np.nan * self.value[..., 0]
        place = max(math.ceil(level * len(self.draws) - 1e-9), 1) - 1
        return self._widened(np.sort(self._maxima, axis=0)[place])

    def band(self, level: float) -> Band:
        """The paper's section 3.3: simultaneous over each curve's times."""
        critical, pointwise = self.critical(level), self.pointwise(level)
        return band_about(self.value, self.center, self.se, critical, pointwise)

    def pointwise(self, level: float) -> float:
        """In standard errors, half the width of a band that holds at one time."""
        width = stdtrit(self.df, (1 + level) / 2) if self.unequal else ndtri((1 + level) / 2)
        return float(self._widened(width))

    def interval(self, level: float, limit: float = math.inf) -> Interval:
        """For one number: Student's, within ``+-limit``."""
        value, center = float(self.value), float(self.center)
        margin = float(stdtrit(self.student[0], (1 + level) / 2)) * self._inflated_se
        lower, upper = np.clip([center - margin, center + margin], [-limit, value], [value, limit])
        return Interval(value, float(lower), float(upper), self.p)

    @property
    def p(self) -> float:
        """For one number: of "it is zero". At most ``1 - level`` just when zero is excluded."""
        if math.isnan(se := self._inflated_se):
            return math.nan
        if self.center * self.value <= 0:
            return 1.0
        return float(2 * stdtr(self.student[0], -abs(self.center) / se)) if se else 0.0

    def number_test(self) -> Test:
        """``p``, as a member of a family."""
        if math.isnan(p := self.p):
            return NO_TEST
        deviations = np.abs(self.draws - self.draws.mean()) / (float(self.se) or math.inf)
        # The draws are normal, so t is turned into the z that has the same p-value.
        return Test(float(-ndtri(p / 2)), deviations, p, 1)

    def band_test(self, change: bool) -> Test:
        """Of "zero at all times": it rejects at just the levels whose band ever excludes zero.

        For ``change``, the same is asked of each curve less its mean.
        """
        if not len(self.draws) or np.isnan(self.center).all():
            return NO_TEST
        if change:
            found = self.map(lambda values: values - values.mean(axis=-1, keepdims=True))
            # A straight line meets its mean at one time, where only rounding error is left.
            se = np.maximum(found.se, 1e-6 * found.se.max())
            observed = _largest(found.center, se)
            maxima = self._as_student(_largest(found.draws - found.center, se))
        else:
            observed = _largest(self.center * (self.center * self.value > 0), self.se)
            maxima = self._maxima
        return Test(float(observed.max()), maxima.reshape(len(maxima), -1).max(axis=1))

    def cosine_test(self, change: bool) -> Test:
        """For unsmoothed curves (curves, cosines): of "all are zero", or of "none changes".

        The draws of ``imputed`` curves must have only the variance within imputations.
        """
        if not len(self.draws) or not len(self.value) or np.isnan(self.value).any():
            return NO_TEST
        tests = []
        for axes, ahead in self.cosine_tries(change):
            test = self._chi_square_test(axes)
            if ahead:
                test = Test(test.observed + ahead, test.maxima + ahead, test.least, tries=2)
            tests.append(test)
        return any_of(tests)

    def cosine_tries(self, change: bool) -> list[tuple[Floats, float]]:
        """Each try's axes (size, d), along which the draws are standard, and its head start.

        Each try fits the first few cosines by generalised least squares, and tests them together.
        A try at "zero" also takes in the level, and one more looks for an effect that grows from
        nothing, as a treatment's does after the baseline.
        """
        (curves, k), whiten = self.value.shape, _whitening(self._deviations)

        def span(shapes: Floats, known: Floats) -> Floats:
            columns = whiten.T @ np.kron(np.eye(curves), shapes)
            lengths = np.linalg.norm(columns, axis=0)
            columns = _axes(columns / np.where(lengths > 0, lengths, 1.0))
            return _axes(columns - known @ (known.T @ columns))

        unit, none = np.eye(k), np.empty((whiten.shape[1], 0))
        tries = [unit[:, : m + 1] for m in (*(m for m in LEADING if 2 * m < k), k - 1)]
        if not change and k > 1:
            growing = cosines(k, 2)[0, 1] * unit[:, :1] - unit[:, 1:2]
            tries += [unit[:, :1], growing]
        known = span(unit[:, :1], none) if change else none
        spans = [whiten @ axes for shapes in tries if (axes := span(shapes, known)).shape[1]]
        ahead = _TREND_AHEAD if change and len(spans) > 1 and k <= _FEW_COSINES else 0.0
        return [(axes, 0.0 if i else ahead) for i, axes in enumerate(spans)]

    @cached_property
    def _deviations(self) -> Floats:
        return (self.draws - self.center).reshape(len(self.draws), -1).astype(float)

    def _chi_square_test(self, axes: Floats) -> Test:
        score, draws = self.value.ravel() @ axes, self._deviations @ axes
        d, statistic, curves = len(score), float(score @ score), len(self.value)
        # Each of the d variances rests on the subjects, which gives an F.
        scale, rest = _hotellings(d, curves, self.df) if self.unequal else (1.0, d * self.df)
        if self.imputed is not None:
            imputed = self.imputed.reshape(len(self.imputed), -1) @ axes
            statistic, rest = rubin.wald(statistic, imputed, rest)
        finite = math.isfinite(self.df)
        p = float(fdtrc(d, rest, scale * statistic / d) if finite else chdtrc(d, statistic))
        return Test(float(-ndtri(p)), as_normal((draws**2).sum(axis=1), d), p, 1)

    @property
    def _inflated_se(self) -> float:
        return float(self.se) * math.sqrt(self.student[1])

    def _widened(self, width: Floats) -> Floats:
        if self.imputed is None:
            return width
        return rubin.widened(width, self.imputed_share, len(self.imputed))

    @cached_property
    def _maxima(self) -> Floats:
        scale = self.se if self.inner_sd is None else self.inner_sd
        return self._as_student(_largest(self.draws - self.center, scale))

    def _as_student(self, maxima: Floats) -> Floats:
        """Each draw's, as if its standard errors had been estimated too."""
        if not self.unequal:
            return maxima
        white = np.moveaxis(
            np.nan_to_num(_scaled(self.draws[:_SOME] - self.center, self.se)), 0, -1
        )
        products = (white @ white.mT).reshape(-1, white.shape[-2], white.shape[-2])
        # As many variances are pooled as there are directions in which the curve varies.
        alike = (products**2).sum() / ((np.einsum("cii->c", products) ** 2).sum() or 1.0)
        own = (1 - self.pooled) ** 2
        df = self.df / (own + (1 - own) * (alike or 1.0))
        chi_squares = chdtri(df, (np.arange(_SCALES) + 0.5) * _GOLDEN % 1)
        return (maxima.T / np.resize(np.sqrt(chi_squares / df), len(maxima))).T


def band_about(
    value: Floats, center: Floats, se: Floats, critical: Floats, pointwise: float
) -> Band:
    """``center +- critical * se``. One that is off its value is stretched to hold it."""
    most = np.asarray(critical)[..., None]
    edges = [
        edge
        for width in (most, np.minimum(most, pointwise))
        for edge in (np.minimum(center - width * se, value), np.maximum(center + width * se, value))
    ]
    return Band(value, se, edges[0], edges[1], edges[2], edges[3], critical)


def as_normal(chi_square: Floats, d: int) -> Floats:
    """Wilson and Hilferty's cube root puts any chi-square on the normal scale."""
    return (np.cbrt(chi_square / d) - 1 + 2 / (9 * d)) / math.sqrt(2 / (9 * d))


def cosines(n: int, k: int) -> Floats:
    """(n, k): the level, then k - 1 cosines in the ranks of n times.

    Ranks close any gap, and give a trial's close early waves the same room as its late ones.
    """
    return np.cos(np.pi * np.outer(np.arange(n) + 0.5, np.arange(k)) / n)


def onto_cosines(n: int, shapes: int, share: float) -> Floats:
    """(n, cosines): the least-squares weights, for n times that are this share of a fit's.

    That fit has so many ``shapes``, and part of its times can tell apart only part of them.
    """
    return np.linalg.pinv(cosines(n, min(n, shapes, max(round(shapes * share), 2)))).T


def fisher(rho: Floats) -> Floats:
    """atanh, finite even where tanh has rounded to 1."""
    return np.arctanh(np.clip(rho, -1 + 1e-15, 1 - 1e-15))


def _hotellings(d: int, curves: int, df: float) -> tuple[float, float]:
    """The scale and the denominator of an F, for a sum over cosines of Hotelling's statistics.

    With few degrees of freedom each is too large on average, which their sum does not even out.
    The F has the sum's mean and variance, where those exist.
    """
    left = max(df - curves + 1, 1.0)
    scale, rest = (
        left / (left + curves - 1),
        left + max(d - curves, 0) * max(left - 4, 0) / (curves + 2),
    )
    return scale * (rest / (rest - 2) * (left - 2) / left if left > 4 else 1.0), rest


def _whitening(deviations: Floats) -> Floats:
    """(size, rank): what gives them the identity's covariance, in the directions that vary."""
    covariance = deviations.T @ deviations / (len(deviations) - 1)
    sd = np.sqrt(np.diag(covariance))
    units = np.where(sd > _ROUNDING * sd.max(), sd, np.inf)
    variances, axes = np.linalg.eigh(covariance / np.outer(units, units))
    kept = variances > _ROUNDING * variances[-1]
    return axes[:, kept] / np.sqrt(variances[kept]) / units[:, None]


def _axes(columns: Floats) -> Floats:
    """An orthonormal basis of columns whose lengths are at most 1, less their rounding error."""
    axes, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return axes[:, lengths > 1e-7]


def _largest(distance: Floats, scale: Floats) -> Floats:
    """The maximum over time of ``|distance| / scale``; a curve that cannot vary counts as zero."""
    ratio = _scaled(distance, scale)
    return np.abs(ratio, out=ratio).max(axis=-1)


def _scaled(distance: Floats, scale: Floats) -> Floats:
    return distance / np.where(scale > 0, scale, np.inf)
