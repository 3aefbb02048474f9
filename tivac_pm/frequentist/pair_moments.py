"""The covariance of two outcomes at two visits, as a regression on the lag and the covariates.

All sixteen entries come from the same pairs. So their ratios are as sure as a regression on those
pairs, and do not depend on whether those who answer more often swing less.
"""

import numpy as np

from tivac_pm.design.pair_sums import PairDesign
from tivac_pm.design.units import sums_by
from tivac_pm.frequentist.centring import Centring, Swings
from tivac_pm.support.types import Floats, Ints

# The distinct entries. The earlier visit's outcomes are 0 and 1, and the later one's 2 and 3.
_ENTRIES = [(i, j) for i in range(4) for j in range(i, 4)]
_PLACES = np.array([[_ENTRIES.index((min(i, j), max(i, j))) for j in range(4)] for i in range(4)])


def as_matrices(entries: Floats) -> Floats:
    """(..., 4, 4), from (..., entries)."""
    return entries[..., _PLACES]


class PairMoments:
    """An estimate is coefficients (regressors, entries), and each subject's pull on them."""

    def __init__(self, design: PairDesign, penalty: Floats, subject: Ints) -> None:
        self.design, self._subject = design, subject
        terms = np.eye(design.x.shape[1])
        self.inverse = np.linalg.pinv(design.gram() + np.kron(penalty, terms), hermitian=True)

    def total(self, residuals: Floats, unit: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """Of residuals (rows, 2) as they are, in each bin's ``unit``."""
        return _stacked([self._regression(self._raw(residuals, *at) / unit) for at in _ENTRIES])

    def size_of_changes(self, residuals: Floats) -> Floats:
        """(bins,): their mean square, smoothed. It can be near 0 at the shortest lags."""
        bins = self.design.bins
        squares = sum(
            (self._raw(residuals, j, j) - 2 * self._raw(residuals, j, j + 2)).sum(axis=0)
            + self._raw(residuals, j + 2, j + 2).sum(axis=0)
            for j in range(2)
        )
        powers, weights = np.vander(np.log(bins.lag / bins.lag.mean()), 3), np.sqrt(bins.pairs)
        logs = np.log(np.maximum(squares / bins.pairs, 1e-4))
        return np.exp(powers @ np.linalg.lstsq(weights[:, None] * powers, weights * logs)[0])

    def shares(self) -> Floats:
        """(subjects, regressors): the weight of each one's pairs in the coefficients."""
        counts = self.design.by_row(self.design.bins.count)
        return sums_by(self._subject, counts) @ self.inverse

    def within(self, centring: Centring, swings: Swings) -> tuple[Floats, Floats]:
        """Of the swings alone. The pull includes that on what was put back for the centring."""
        design, centred, found = self.design, centring.centred, []
        own = sum(
            q[:, None] * (left + right)
            for q, left, right in zip(centring.axes, centring.left, centring.right, strict=True)
        )
        ones, axes = np.ones(len(centred)), centring.axes
        behind, ahead = [design.transposed_times(q) for q in axes], [design.times(q) for q in axes]

        def across(first: list[Floats], second: list[Floats]) -> Floats:
            """How the sums of one visit's outcome with the other's follow the swings."""
            parts = zip((*first, *second), (*centring.left, *centring.right), strict=True)
            return self.inverse @ sum(mine.T @ theirs for mine, theirs in parts)

        follows = {
            "earlier": self.inverse @ (design.times(ones).T @ own),
            "later": self.inverse @ (design.transposed_times(ones).T @ own),
            "forward": across(behind, ahead),
            "backward": across(ahead, behind),
        }
        for i, j in _ENTRIES:
            a, b = sorted((i % 2, j % 2))
            products = [(centred[:, a], centred[:, b]), *centring.lost(swings.theta, a, b)]
            kind = "earlier" if j < 2 else "later" if i > 1 else "forward"
            if i % 2 > j % 2:
                products, kind = [(v, u) for u, v in products], "backward"
            value, influence = self._regression(self._sums(products, i, j))
            found.append((value, influence + swings.influence[:, a + b] @ follows[kind].T))
        return _stacked(found)

    def _raw(self, residuals: Floats, i: int, j: int) -> Floats:
        return self._sums([(residuals[:, i % 2], residuals[:, j % 2])], i, j)

    def _sums(self, products: list[tuple[Floats, Floats]], i: int, j: int) -> Floats:
        """(rows, bins): over each row's pairs, the sum of u at visit i's times v at visit j's."""
        bins = self.design.bins
        if i < 2 <= j:
            return np.asarray(sum(u[:, None] * bins.later(v) for u, v in products))
        at_once = np.asarray(sum(u * v for u, v in products))
        return bins.count * at_once[:, None] if j < 2 else bins.later(at_once)

    def _regression(self, sums: Floats) -> tuple[Floats, Floats]:
        design = self.design
        value = self.inverse @ ((sums @ design.shapes).T @ design.x).ravel()
        scores = sums_by(self._subject, design.by_row(sums - design.fitted(value)))
        return value, (scores - scores.mean(axis=0)) @ self.inverse


def _stacked(found: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    values, influence = zip(*found, strict=True)
    return np.stack(values, axis=-1), np.stack(influence, axis=-1)
