"""A fitted model at its own rows: new outcomes, residuals, and the shares of the categories."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr

from tivac_pm.design.design import Design
from tivac_pm.design.intervals import POINT, THRESHOLDS, unbounded
from tivac_pm.design.margins import ETA, LOG_SD, MEAN
from tivac_pm.design.spec import LINK_SLOPE
from tivac_pm.families.choice import families_of
from tivac_pm.support.gaussian import truncated_normals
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

    def within_subject(self) -> tuple[Floats, Floats]:
        """``fisher_z`` and ``sd`` of the visits about whatever a subject has of their own."""
        return self.fisher_z, self.sd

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
        ).clip(*self.design.limits)

    def limits(self) -> Floats:
        """(2, outcomes, rows): the limits of each standardised value, on the normal scale.

        They are equal for a point, and infinite where nothing bounds it.
        """
        intervals = self.design.intervals
        ends = np.where(intervals.category == POINT, self.design.y, intervals.bounds(self.cuts))
        z = (ends.swapaxes(1, 2) - self.mean) / self.sd
        return np.where(np.isinf(z), z, self.families[0].as_normal(z, self.shared))

    def residuals(self) -> Floats:
        """(outcomes, rows): standard normal values of correlation rho, if the model holds.

        Where a value is only an interval, or is missing, it is drawn from there given the other
        outcome. These are randomised quantile residuals (Dunn and Smyth, 1996), drawn together so
        that they keep their correlation.
        """
        return next(self.residual_draws())

    def residual_draws(self) -> Iterator[Floats]:
        """``residuals``, and then more such draws without end, by Gibbs sampling."""
        (lower, upper), rng = self.limits(), np.random.default_rng(0)
        coarse = ~self.design.intervals.points.T
        z = np.where(coarse, 0.0, lower)
        rows = list(map(np.flatnonzero, coarse))
        fitted = [(np.tanh(self.fisher_z[i]), 1 / np.cosh(self.fisher_z[i])) for i in rows]

        def sweep(ties: Sequence[tuple[Any, Any]]) -> None:
            for j, (i, (rho, spread)) in enumerate(zip(rows, ties, strict=True)):
                middle = rho * z[1 - j][i]
                low, high = ((each[j][i] - middle) / spread for each in (lower, upper))
                share = rng.uniform(1e-12, 1 - 1e-12, len(i))
                z[j][i] = middle + spread * truncated_normals(low, high, share)

        if coarse.all(axis=0).any():
            # Near a rho of 1, a value that starts outside its interval would strand the other.
            sweep([(0.0, 1.0)] * len(rows))
            for _ in range(_SWEEPS - 1):
                sweep(fitted)
        while True:
            sweep(fitted)
            yield z.copy()

    def shares(self, j: int) -> Floats:
        """(classes, rows): the probability of each class of one outcome that a figure shows."""
        cuts = self.families[j].shown_cuts(self.inner_cuts(j), self.design.limits[:, :, j])
        return np.diff(ndtr((cuts - self.mean[j]) / self.sd[j]), axis=0, prepend=0, append=1)


def cuts_in_units(design: Design, shifts: Floats) -> Floats:
    """(..., cuts): all the outcomes' cuts, from the free ones' shifts."""
    intervals = design.intervals
    (center, scale), cuts = design.standard[:, intervals.outcome], intervals.shifted(shifts)
    return center + scale * unbounded(cuts)


def correlated_normals(fisher_z: Floats, rng: np.random.Generator) -> Floats:
    """(2, ...): standard normal pairs whose correlation is ``tanh(fisher_z)``."""
    first, free = rng.standard_normal((2, *np.shape(fisher_z)))
    return np.array([first, np.tanh(fisher_z) * first + free / np.cosh(fisher_z)])
