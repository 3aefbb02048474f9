"""One of several fits that share their resamples, as lags and a network hold them; their tests."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tivac_pm.design.spec import Spec
from tivac_pm.design.spline import Basis
from tivac_pm.results import joint, profiles
from tivac_pm.results.estimate import NO_TEST, Estimate, Test, any_of, onto_cosines
from tivac_pm.results.support import Support
from tivac_pm.support.types import Bools, Floats

JOINT_DRAWS = 1000
ENDS = ("", "_lower", "_upper")
_STRIDE = 4


@dataclass(frozen=True)
class Member:
    """Fisher's z, as ``smoothed`` (profiles, basis) and as ``unsmoothed`` (profiles, shapes).

    ``shapes`` is (shapes, basis). The draws of all the members are joint.
    """

    basis: Basis
    smoothed: Estimate
    unsmoothed: Estimate
    shapes: Floats

    @classmethod
    def without_draws(cls, basis: Basis, theta: Floats) -> "Member":
        found = Estimate(theta, theta, np.empty((0, *theta.shape)))
        return cls(basis, found, found, np.eye(basis.size))

    def at(self, times: Floats) -> Estimate:
        """(profiles, times)."""
        b = self.basis.matrix(times).T
        return self.smoothed.map(lambda theta: theta @ b)

    def unsmoothed_at(self, times: Floats) -> Estimate:
        b = self.shapes @ self.basis.matrix(times).T
        return self.unsmoothed.map(lambda weights: weights @ b)


@dataclass(frozen=True)
class Sampled:
    """A result's ``grid``, and the fewer ``times`` at which its curves' draws are looked at."""

    grid: Floats
    times: Floats

    @classmethod
    def of(cls, grid: Floats, basis: Basis, overall: Support) -> "Sampled":
        """The waves; or else enough of the grid for two times or more on each segment."""
        if overall.waves is not None and len(overall.waves):
            return cls(grid, overall.waves)
        return cls(grid, grid[:: _STRIDE if basis.segments <= 25 else 1])

    def margin(self, curves: Estimate, has_data: Bools, level: float) -> Floats:
        """(profiles, grid): half the width of each curve's band, which holds where it has data."""
        found = []
        for i, own in enumerate(or_all(has_data)):
            critical = curves[i].at(own).critical(level)
            found.append(np.interp(self.grid, self.times, critical * curves[i].se))
        return np.array(found)


def or_all(has_data: Bools) -> Bools:
    """A curve with no data anywhere, which the fit warns of, is taken at all its times."""
    return has_data | ~has_data.any(axis=-1, keepdims=True)


@dataclass(frozen=True)
class Tested:
    """``curves`` (profiles, times), and which times have data in each profile.

    They are unsmoothed, of so many ``shapes``; or, if that is 0, are judged by their bands.
    The profiles that are ``absent`` have no estimate, and their curves are zero.
    """

    curves: Estimate
    has_data: Bools
    shapes: int
    absent: tuple[int, ...] = ()

    def zero(self, profile: int) -> Test:
        return self._test(np.eye(len(self.has_data))[[profile]], change=False)

    def on_average(self) -> Test:
        """Of "the mean over the profiles and the times is zero"."""
        return self._test(self._present.mean(axis=0, keepdims=True), False, 1)

    def anywhere(self, change: bool) -> Test:
        """In any profile, or in their mean, which shows best what they share."""
        own = self._present
        rows = [*own, *([own.mean(axis=0)] if len(own) > 1 else [])]
        return any_of([self._test(each[None], change) for each in rows])

    def effects(self, spec: Spec) -> Iterator[Test]:
        """For each covariate: of "its profiles never differ"."""
        x = np.array(list(profiles.profiles_of(spec.coding).values()))
        varies = [not term.constant for term in spec.coding.terms]
        for every in profiles.comparisons(spec.coding).values():
            pairs = every[~every[:, self.absent].any(axis=1)]
            mean_only = not (pairs @ x * varies).any()
            yield self._test(_spanning(pairs, x), False, 1 if mean_only else None)

    @property
    def _present(self) -> Floats:
        return np.delete(np.eye(len(self.has_data)), self.absent, axis=0)

    def _test(self, contrasts: Floats, change: bool, most: int | None = None) -> Test:
        used = or_all(self.has_data)[contrasts.any(axis=0)]
        # One small group must not hide most of the study from the others.
        shared, anyone = used.all(axis=0), used.any(axis=0)
        times = np.flatnonzero(
            shared if len(used) < 3 or 2 * shared.sum() > anyone.sum() else anyone
        )
        if not len(contrasts) or len(times) < 1 + change:
            return NO_TEST
        found = self.curves.map(lambda values: contrasts @ values[..., times])
        if not self.shapes:
            return found.band_test(change)
        share = len(times) / or_all(self.has_data).any(axis=0).sum()
        weights = onto_cosines(len(times), most or self.shapes, share)
        return found.map(lambda values: values @ weights).cosine_test(change)


def _spanning(pairs: Floats, x: Floats) -> Floats:
    """Those of the differences between profiles, widest first, that the others do not imply."""
    kept: list[Floats] = []
    for pair in sorted(pairs, key=lambda each: -np.ptp(np.flatnonzero(each)) if each.any() else 0):
        if (pair @ x).any() and len(joint.independent(np.array([*kept, pair]) @ x)) > len(kept):
            kept.append(pair)
    return np.reshape(kept, (-1, len(x)))
