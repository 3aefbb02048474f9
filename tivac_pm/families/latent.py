"""A fitted model at its own rows: new outcomes, residuals, and the shares of the categories."""

from collections.abc import Mapping

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from tivac_pm.design.design import Design
from tivac_pm.design.intervals import OPEN, POINT, THRESHOLDS
from tivac_pm.design.margins import ETA, LOG_SD, MEAN
from tivac_pm.design.spec import LINK_SLOPE
from tivac_pm.families.choice import families_of
from tivac_pm.support.types import Floats

_SWEEPS = 20


class Latent:
    """``fisher_z`` (rows,); the latent ``mean`` and ``sd`` (outcomes, rows), and the ``cuts``.

    All are in the outcomes' units.
    """

    def __init__(self, design: Design, theta: Mapping[str, Floats]) -> None:
        self.design, self.families = design, families_of(design.spec)
        at, (center, scale) = design.linear_predictors(theta), design.standard[:, :, None]
        mean, log_sd = (np.array(design.by_outcome(r, at, 0 * at[ETA])) for r in (MEAN, LOG_SD))
        self.fisher_z = LINK_SLOPE[design.spec.link] * at[ETA]
        self.mean, self.sd = center + scale * mean, scale * np.exp(log_sd)
        self.at, self.shared = at, {role: at[role] for role in self.families[0].shared_roles}
        self.cuts = cuts_in_units(design, theta[THRESHOLDS])

    def inner_cuts(self, j: int) -> Floats:
        """One outcome's cuts, without the two infinities."""
        return self.cuts[self.design.intervals.outcome == j][1:-1]

    def draw(self, rng: np.random.Generator) -> Floats:
        """(rows, outcomes): new outcomes at the rows' times and covariates."""
        z = correlated_normals(self.fisher_z, rng) * self.families[0].noise_scale(self.shared, rng)
        return self.observe(self.mean + self.sd * z)

    def observe(self, latent: Floats) -> Floats:
        """(rows, outcomes): what would be recorded of these latent values (outcomes, rows)."""
        return np.column_stack(
            [f.observe(latent[j], self.inner_cuts(j)) for j, f in enumerate(self.families)]
        )

    def limits(self) -> Floats:
        """(2, outcomes, rows): the limits of each standardised value, on the normal scale.

        They are equal for a point, and infinite where nothing bounds it.
        """
        intervals = self.design.intervals
        category = intervals.category.T
        ends = np.moveaxis(self.cuts[intervals.ends[category]], -1, 0)
        z = (np.where(category == POINT, self.design.y.T, ends) - self.mean) / self.sd
        return np.where(np.isinf(z), z, self.families[0].as_normal(z, self.shared))

    def residuals(self) -> Floats:
        """(outcomes, rows): standard normal values of correlation rho, if the model holds.

        Where a value is only an interval, or is missing, it is drawn from there given the other
        outcome, by Gibbs sampling. These are randomised quantile residuals (Dunn and Smyth, 1996),
        drawn together so that they keep their correlation.
        """
        intervals, rng = self.design.intervals, np.random.default_rng(0)
        z, coarse = (self.design.y.T - self.mean) / self.sd, intervals.category.T != POINT
        z = np.where(coarse, 0.0, self.families[0].as_normal(np.nan_to_num(z), self.shared))
        if both := coarse.all(axis=0).any():
            # Near a rho of 1, a value that starts outside its interval would strand the other.
            self.redraw(z, self.mean, self.sd, 0 * self.fisher_z, rng)
        for _ in range(_SWEEPS if both else 1):
            self.redraw(z, self.mean, self.sd, self.fisher_z, rng)
        return z

    def redraw(
        self, z: Floats, mean: Floats, sd: Floats, fisher_z: Floats, rng: np.random.Generator
    ) -> None:
        """One sweep: draw each z that is an interval, given the other outcome's."""
        intervals = self.design.intervals
        for j, category in enumerate(intervals.category.T):
            i = np.flatnonzero(category != POINT)
            middle, spread = np.tanh(fisher_z[i]) * z[1 - j, i], 1 / np.cosh(fisher_z[i])
            limits = (self.cuts[intervals.ends[category[i]]].T - mean[j, i]) / sd[j, i]
            lower, upper = (limits - middle) / spread
            z[j, i] = middle + spread * _between(lower, upper, rng)

    def shares(self, j: int) -> Floats:
        """(cells, rows): the probability of each stretch between one outcome's cuts."""
        cuts = self.cuts[self.design.intervals.outcome == j]
        return np.diff(ndtr((cuts[:, None] - self.mean[j]) / self.sd[j]), axis=0)


def cuts_in_units(design: Design, shifts: Floats) -> Floats:
    """(..., cuts): all the outcomes' cuts, from the free ones' shifts."""
    intervals = design.intervals
    (center, scale), cuts = design.standard[:, intervals.outcome], intervals.shifted(shifts)
    return np.where(np.abs(cuts) < OPEN, center + scale * cuts, np.copysign(np.inf, cuts))


def correlated_normals(fisher_z: Floats, rng: np.random.Generator) -> Floats:
    """(2, ...): standard normal pairs whose correlation is ``tanh(fisher_z)``."""
    first, free = rng.standard_normal((2, *np.shape(fisher_z)))
    return np.array([first, np.tanh(fisher_z) * first + free / np.cosh(fisher_z)])


def _between(lower: Floats, upper: Floats, rng: np.random.Generator) -> Floats:
    """Standard normals within limits, by inversion in the lower tail."""
    sign = np.where(lower > -upper, -1.0, 1.0)
    low, high = log_ndtr(np.sort([sign * lower, sign * upper], axis=0))
    share = rng.uniform(1e-12, 1 - 1e-12, len(lower))
    return sign * ndtri_exp(high + np.log(share + (1 - share) * np.exp(low - high)))
