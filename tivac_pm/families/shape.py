"""A quick look at an outcome's shape, before any fit, for the automatic choice of its family."""

import numpy as np
from scipy.special import stdtr

from tivac_pm.data.visits import Visits
from tivac_pm.families.base import Recorded
from tivac_pm.support.gaussian import truncated_normals
from tivac_pm.support.types import Bools, Floats, Ints

# Residuals are cut at so many SDs, or one extreme row would hide the skew in its own error.
_CUT, _MEAN_SQUARE = 2.5, 0.978
_ROUNDS, _MOST_ROWS, _ROWS_A_COLUMN, _MOST_CATEGORIES = 15, 20_000, 10, 30
# A needless transform costs almost nothing, so any skew that is clear or large will do.
_NEGLIGIBLE, _MARKED, _FALSE_ALARMS = 0.15, 1.0, 0.01
# A pile hides a tail, and most of the evidence with it. A slight skew in the rest then decides.
_FAR, _SLIGHT = 5.0, 0.2
_GOLDEN = (np.sqrt(5) - 1) / 2


class Shape:
    """An outcome's at a given time and given covariates, beyond its being ``censored``.

    Normal groups that differ in level and in spread are skewed and heavy-tailed when pooled.
    """

    def __init__(self, visits: Visits, recorded: Recorded, censored: Bools) -> None:
        used = slice(None, None, 1 + len(recorded.y) // _MOST_ROWS)
        rows, self.has_pile = np.flatnonzero(recorded.seen)[used], censored.any()
        self.z = _residuals(recorded.y[used], censored[:, used], _columns(visits, rows))
        self.subject = np.unique(visits.subject[rows], return_inverse=True)[1]

    @property
    def is_skewed(self) -> bool:
        z, cut = self.z, self.z.clip(-_CUT, _CUT)
        if self.has_pile:
            return abs(_moment(z.clip(-_FAR, _FAR), 3)) > _SLIGHT
        # Less this multiple of the residual, the cube does not move with an error in the mean.
        skew = cut**3 - 3 * np.mean(cut**2 * (z == cut)) / np.mean(z == cut) * cut
        size, sums = abs(skew.mean()), np.bincount(self.subject, skew - skew.mean())
        error = np.sqrt(sums @ sums * len(sums) / max(len(sums) - 1, 1)) / len(skew)
        is_clear = 2 * stdtr(len(sums) - 1, -size / error) < _FALSE_ALARMS
        return bool(size > _MARKED or (size > _NEGLIGIBLE and is_clear))

    @property
    def heavy_tails(self) -> float:
        """The excess kurtosis, if it is over 1 and beyond chance; or else 0."""
        excess = _moment(self.z.clip(-1e6, 1e6), 4) - 3
        return excess if excess > max(1.0, 4 * np.sqrt(24 / len(self.z))) else 0.0


def _moment(z: Floats, power: int) -> float:
    return float((((z - z.mean()) / z.std()) ** power).mean())


def _columns(visits: Visits, rows: Ints) -> Floats:
    """An orthonormal basis of a curve in time and a line for each covariate, as the rows afford."""
    place = np.unique(visits.time[rows], return_inverse=True)[1]
    trend = np.polynomial.legendre.legvander(2 * place / max(int(place.max()), 1) - 1, 5).T
    x: list[Floats] = []
    for column in visits.covariates.values():
        values = column.values[rows]
        if column.categories is None:
            x.append((values - values.mean()) / (values.std() or 1))
        elif len(column.categories) <= _MOST_CATEGORIES:
            x += [1.0 * (values == code) for code in np.unique(values)[1:]]
    wanted = [*trend[:2], *x, *trend[2:], *(each * trend[k] for k in (1, 2) for each in x)]
    axes, sizes, _ = np.linalg.svd(
        np.transpose(wanted[: max(len(rows) // _ROWS_A_COLUMN, 1)]), full_matrices=False
    )
    return axes[:, sizes > 1e-8 * sizes[0]]


def _residuals(y: Floats, censored: Bools, axes: Floats) -> Floats:
    """From robust regressions of the mean and the log SD. A censored one is spread evenly."""
    middle, rows = np.median(y), censored.any(axis=0)
    mean = np.full(len(y), middle)
    sd = np.full(len(y), 1.5 * np.median(np.abs(y - middle)[y != middle]))
    shares = (np.arange(1, rows.sum() + 1) * _GOLDEN) % 1
    for _ in range(_ROUNDS):
        z = (y - mean) / sd
        ends = np.where(censored, [[-np.inf], [np.inf]], z)[:, rows]
        z[rows] = truncated_normals(ends[0], ends[1], shares)
        cut = z.clip(-_CUT, _CUT)
        mean = mean + axes @ (axes.T @ (sd * cut))
        sd = sd * np.exp((axes @ (axes.T @ (cut**2 - _MEAN_SQUARE)) / 2).clip(-1, 1))
    return z
