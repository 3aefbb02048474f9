"""One fit's coefficients, and the estimates, bands and tests that they give at any covariates."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from tivac_pm.design import mean_rows
from tivac_pm.design.freedom import Freedom
from tivac_pm.design.spec import LINK_SLOPE, Spec
from tivac_pm.design.units import Units
from tivac_pm.errors import TivacError, option
from tivac_pm.results import joint, nested, rubin
from tivac_pm.results.estimate import (
    NO_TEST,
    Band,
    Estimate,
    Interval,
    Test,
    any_of,
    band_about,
    fisher,
    onto_cosines,
)
from tivac_pm.results.schema import SPREAD, UNSMOOTHED, spec_of
from tivac_pm.results.support import Support, support_in
from tivac_pm.support.choices import Others
from tivac_pm.support.gaussian import exact_draws
from tivac_pm.support.types import Floats

_TIMES_AT_ONCE = 500
_TEST_DRAWS = 10_000


@dataclass(frozen=True)
class Spread:
    """The uncertainty of theta: ``draws`` (draws, terms, basis) about ``center`` (terms, basis).

    In the nested bootstrap each draw is standardised by its own ``inner_covariance``.
    """

    center: Floats
    draws: Floats
    inner_covariance: Floats | None = None


@dataclass(frozen=True)
class Unsmoothed:
    """The curves without a penalty, as ``weights`` (terms, shapes) of ``shapes`` (shapes, basis).

    The weights' covariance sums the outer products of the lines of ``root`` (lines, terms, shapes).
    """

    weights: Floats
    root: Floats
    shapes: Floats


@dataclass(frozen=True)
class Profile:
    """A row of the design, x (terms,), and the times at which its subjects were seen."""

    x: Floats
    support: Support


@dataclass(frozen=True)
class Fitted:
    """A model's spec with its estimate, ``theta`` (terms, basis).

    Of ``fit`` it needs only the attributes and the counts of subjects.
    """

    # The variable with each imputation's theta, in a fit that pools them.
    imputed_name: ClassVar[str] = "theta_imputed"

    fit: xr.Dataset
    spec: Spec
    theta: Floats
    spread: Spread | None
    level: float
    unsmoothed: Unsmoothed | None = None

    def support(self, codes: Mapping[str, float] | None = None) -> Support:
        """Of the groups that these encoded values name, or of everyone."""
        own = [(c, codes[c.name]) for c in self.spec.coding.covariates if codes and c.name in codes]
        return support_in(self.fit, self.spec, own)

    def profile(self, codes: Mapping[str, float], others: Others = "reference") -> Profile:
        """At these encoded values. ``others`` says where the remaining covariates stand."""
        coding = self.spec.coding
        if others == "reference" or len(codes) == len(coding.covariates):
            whole = {each.name: each.typical for each in coding.covariates} | dict(codes)
            return Profile(coding.row(whole), self.support(whole))
        if not self.spec.mean_rows:
            raise TivacError(
                f"This result was saved without its groups' averages, so it cannot give "
                f"{option('others', others)}. Fit it again."
            )
        x = mean_rows.row(coding, self.spec.mean_rows, codes, own=others == "average")
        return Profile(x, self.support(codes))

    @property
    def is_former(self) -> bool:
        """Whether it is of format 1 or 2, whose answers must stay as they were."""
        return int(self.fit.attrs["format_version"]) < 3

    def band_times(self, support: Support) -> Floats:
        """The times over which a band holds, and at which a test looks."""
        grid = self.spec.basis.grid
        return grid if self._has_whole_bands or not len(own := support.times(grid)) else own

    def is_at_waves(self, support: Support) -> bool:
        """Whether those times are scheduled waves."""
        return not self._has_whole_bands and support.waves is not None and len(support.waves) > 0

    def averaging_times(self, support: Support) -> Floats:
        """The times with data. If there are none, which the fit warns of, everyone's; or all."""
        grid, everyone = self.spec.basis.grid, self.support()
        candidates = [everyone] if self.is_former else [support, everyone]
        return next((own for each in candidates if len(own := each.times(grid))), grid)

    @cached_property
    def coefficients(self) -> Estimate:
        """Theta itself."""
        if self.spread is None:
            return Estimate(self.theta, self.theta, np.empty((0, *self.theta.shape)))
        found, attrs = Estimate(self.theta, self.spread.center, self.spread.draws), self.fit.attrs
        if attrs["method"] == "nuts" and not attrs.get("robust"):
            return found
        if self.imputed_name in self.fit:
            found = replace(found, imputed=self.fit[self.imputed_name].to_numpy())
        units = Units.each_of(int(attrs.get("n_units", attrs["n_subjects"])))
        return found.among(units, len(self.spec.coding.terms))

    def bearing_on(self, comparisons: Floats, found: Estimate | None = None) -> Estimate:
        """The coefficients, or what was ``found`` from them, for (comparisons, terms) of x.

        Unequal clusters or weights leave each comparison degrees of freedom of its own.
        """
        found = self.coefficients if found is None else found
        if self._freedom is None or not comparisons.any():
            return found
        df = min(self._freedom.of_all(np.atleast_2d(comparisons)), self._most_df)
        # The nested band is studentised already, and its draws are plain refits.
        if (band := self.fit.attrs["band"]) == "nested":
            return replace(found, df=df)
        return found.resting_on(df, calibrated=band != "sandwich")

    def linear(self, x: Floats, times: Floats) -> Estimate:
        """``x' beta(t)``, for x of shape (terms,)."""
        found = self.etas(x[None], times)[0]
        return self._standardised(found, x[None], times, np.ones((1, 1, 1)))

    def rho(self, x: Floats, times: Floats) -> Estimate:
        return self.etas(LINK_SLOPE[self.spec.link] * x[None], times)[0].map(np.tanh)

    def scaled(self, x: Floats, times: Floats) -> Estimate:
        """rho on the scale on which its bands are built: Fisher's z, whatever the link."""
        return self.linear(LINK_SLOPE[self.spec.link] * x, times)

    def to_scale(self, rho: Floats) -> Floats:
        return fisher(rho)

    def from_scale(self, values: Floats) -> Floats:
        return np.tanh(values)

    def difference(self, a: Floats, b: Floats, times: Floats) -> Estimate:
        """rho at one x less rho at another."""
        first, second = self.rho(a, times), self.rho(b, times)
        gap = self.bearing_on(a - b, first - second)
        if self.spread is None or self.spread.inner_covariance is None:
            return gap
        slopes = np.stack([1 - first.draws**2, second.draws**2 - 1], axis=1)
        x = LINK_SLOPE[self.spec.link] * np.array([a, b])
        return self._standardised(gap, x, times, slopes)

    def correlation(self, at: Profile, times: Floats) -> Band:
        """rho, with a band that is symmetric on its scale."""
        return self.band(partial(self.scaled, at.x), at.support, times).through(self.from_scale)

    def average(self, at: Profile) -> Interval:
        """rho over the times with data, with an interval that is built on the band's scale."""
        rho = self.rho(at.x, self.averaging_times(at.support)).mean()
        z = rho.map(self.to_scale).interval(self.level)
        lower, upper = self.from_scale(np.array([z.lower, z.upper])).tolist()
        return Interval(float(rho.value), lower, upper, z.p)

    def mean_difference(self, a: Profile, b: Profile) -> Estimate:
        """Of rho at ``a`` less rho at ``b``, over the times at which both have data."""
        times = self.averaging_times(a.support & b.support)
        return self.bearing_on(a.x - b.x, self.rho(a.x, times).mean() - self.rho(b.x, times).mean())

    def average_difference(self, a: Profile, b: Profile) -> Interval:
        return self.mean_difference(a, b).interval(self.level, limit=2)

    def contrast(self, a: Profile, b: Profile, times: Floats) -> Band:
        band = self.band(partial(self.difference, a.x, b.x), a.support & b.support, times)
        return band.through(lambda values: values.clip(-2, 2))

    def band(self, curve: Callable[[Floats], Estimate], support: Support, times: Floats) -> Band:
        """A curve at ``times``. The band is the same whichever are asked for."""
        over = self.band_times(support)
        whole = curve(over)
        if np.array_equal(times, over):
            return whole.band(self.level)
        blocks = map(curve, np.array_split(times, 1 + len(times) // _TIMES_AT_ONCE))
        value, center, se = np.hstack([(each.value, each.center, each.se) for each in blocks])
        if self.is_at_waves(support):  # a line between two waves is no surer than its ends
            se = np.maximum(se, np.interp(times, over, whole.se))
        widths = whole.critical(self.level), whole.pointwise(self.level)
        return band_about(value, center, se, *widths)

    def test(self, contrasts: Floats, support: Support, change: bool) -> Test:
        """Of "each ``c' beta(t)`` is zero at all times", or of "none changes"."""
        if change:
            contrasts = contrasts * [not term.constant for term in self.spec.coding.terms]
        contrasts, times = joint.distinct(contrasts), self.band_times(support)
        if self.spread is None or not len(contrasts) or (change and len(times) < 2):
            return NO_TEST
        if self.unsmoothed is None:
            return any_of([self.linear(c, times).band_test(change) for c in contrasts])
        shapes = self.unsmoothed.shapes @ self.spec.basis.matrix(times).T
        share = len(times) / len(self.band_times(self.support()))
        rows, columns = (
            joint.independent(contrasts),
            shapes @ onto_cosines(len(times), len(shapes), share),
        )
        return (
            self.bearing_on(rows, self._unsmoothed)
            .map(lambda w: np.einsum("ck,...ks->...cs", rows, w, optimize=True) @ columns)
            .cosine_test(change)
        )

    @property
    def _has_whole_bands(self) -> bool:
        """The paper's band holds over the whole range, with data or without."""
        paper = self.fit.attrs["band"] == "nested" and not self.spec.basis.waves
        return paper or self.is_former

    @cached_property
    def _freedom(self) -> Freedom | None:
        return Freedom.held_by(self.fit)

    @property
    def _most_df(self) -> float:
        return max(int(self.fit.attrs["n_units"]) - 1, 1)

    @cached_property
    def _unsmoothed(self) -> Estimate:
        assert self.unsmoothed is not None
        weights, root = self.unsmoothed.weights, self.unsmoothed.root
        rng, imputed = np.random.default_rng(int(self.fit.attrs["seed"])), None
        if m := self.fit.sizes.get("imputation"):
            root, imputed = root[:-m], weights + rubin.deviations(root[-m:])
        draws = np.tensordot(exact_draws(np.eye(len(root)), _TEST_DRAWS, rng), root, 1)
        return Estimate(weights, weights, weights + draws, self.coefficients.df, imputed=imputed)

    def etas(self, x: Floats, times: Floats) -> Estimate:
        """(profiles, times), for x of shape (profiles, terms). Terms that are zero are skipped."""
        used, b = np.flatnonzero(x.any(axis=0)), self.spec.basis.matrix(times)

        def of(theta: Floats) -> Floats:
            coefficients = x[:, used] @ theta[..., used, :]
            flat = coefficients.reshape(math.prod(coefficients.shape[:-1]), b.shape[1])
            return (flat @ b.T).reshape(*coefficients.shape[:-1], len(times))

        return self.bearing_on(x).map(of)

    def _standardised(self, found: Estimate, x: Floats, times: Floats, slopes: Floats) -> Estimate:
        if self.spread is None or (inner := self.spread.inner_covariance) is None:
            return found
        return replace(found, inner_sd=nested.inner_sd(inner, self.spec.basis, x, times, slopes))


def unpack(fit: Any, source: str = "This") -> Fitted:
    """Check that ``fit`` is one whole fit that this version can read."""
    spec = spec_of(fit, source)

    def arrays(dims: Mapping[str, tuple[str, ...]]) -> list[Floats]:
        return [fit[name].transpose(*own).to_numpy() for name, own in dims.items() if name in fit]

    spread, unsmoothed = arrays(SPREAD), arrays(UNSMOOTHED)
    return Fitted(
        fit,
        spec,
        fit["theta"].transpose("term", "basis").to_numpy(),
        Spread(*spread) if spread else None,
        float(fit.attrs["level"]),
        Unsmoothed(*unsmoothed) if unsmoothed else None,
    )
