"""A fitted two-level model at its own rows."""

from collections.abc import Mapping

import numpy as np

from tivac_pm.dependence.intercepts.roots import ROOT_START, ROOTS, between_moments, intercepts
from tivac_pm.design.design import Design
from tivac_pm.design.intervals import POINT
from tivac_pm.families.latent import Latent, correlated_normals
from tivac_pm.results.repetition import ratio
from tivac_pm.support.types import Floats

# The intercept of a subject who is always at the floor moves slowly from sweep to sweep.
_SWEEPS = 80


class LatentWithIntercepts(Latent):
    """Its ``sd`` and ``fisher_z`` are those of one visit of a new subject: the totals.

    ``within_sd`` and ``between_sd`` are (outcomes, rows), in the outcomes' units.
    """

    def __init__(self, design: Design, theta: Mapping[str, Floats]) -> None:
        super().__init__(design, theta)
        self.scale = design.standard[1][:, None]
        self.root = np.array([self.at[name] for name in ROOTS]) + np.array(ROOT_START)[:, None]
        first, covariance, second = between_moments(self.root)
        self.within_sd, self.within_z = self.sd, self.fisher_z
        self.between_sd = self.scale * np.sqrt([first, second])
        self.sd = np.hypot(self.within_sd, self.between_sd)
        within = np.tanh(self.within_z) * self.within_sd.prod(axis=0)
        total = (within + covariance * self.scale.prod()) / self.sd.prod(axis=0)
        self.fisher_z = np.arctanh(total.clip(-1 + 1e-15, 1 - 1e-15))

    def draw(self, rng: np.random.Generator) -> Floats:
        """For new subjects."""
        offsets = self._offsets(rng.standard_normal((self.design.n_subjects, 2)))
        noise = self.within_sd * correlated_normals(self.within_z, rng)
        return self.observe(self.mean + offsets + noise)

    def residuals(self) -> Floats:
        """Intervals are filled by Gibbs sampling, in turn with each subject's intercepts."""
        coarse, rng = self.design.intervals.category.T != POINT, np.random.default_rng(0)
        deviations = super().residuals() * self.sd
        if not coarse.any():
            return deviations / self.sd
        # A row's whitened noise is ``whiten @ deviations - loading @ v``.
        rho, stretch = np.tanh(self.within_z), np.cosh(self.within_z)
        whiten = np.array([[1 + 0 * rho, 0 * rho], [-rho * stretch, stretch]]) / self.within_sd
        loading = np.einsum("ijr,jkr->ikr", whiten * self.scale, self.root[[[0, 1], [1, 2]]])
        first = np.searchsorted(self.design.subject, np.arange(self.design.n_subjects))
        gram = np.add.reduceat(np.einsum("ijr,ikr->rjk", loading, loading), first)
        variance = np.linalg.inv(np.eye(2) + gram)
        root, weights = np.linalg.cholesky(variance), np.einsum("ijr,ikr->jkr", loading, whiten)
        for _ in range(_SWEEPS):
            evidence = np.add.reduceat((weights * deviations).sum(axis=1).T, first)[..., None]
            v = variance @ evidence + root @ rng.standard_normal(evidence.shape)
            offsets = self._offsets(v[..., 0])
            z = (deviations - offsets) / self.within_sd
            self.redraw(z, self.mean + offsets, self.within_sd, self.within_z, rng)
            deviations = offsets + self.within_sd * z
        return deviations / self.sd

    def memory(self, z: Floats) -> list[tuple[float, float]]:
        """The correlation of each visit's surprise with the last one's departure from the usual.

        Both are taken given the earlier visits alone, so the model makes it zero even under
        drop-out. Close visits weigh most.
        """
        design = self.design
        subject, first = design.subject, np.searchsorted(design.subject, design.subject)
        later = np.flatnonzero(np.diff(subject) == 0) + 1
        gaps = design.time[later] - design.time[later - 1]
        weight, found = np.exp(-gaps / (np.median(gaps) or 1.0)), []

        def before(values: Floats) -> Floats:
            sums = np.cumsum(values) - values
            return (sums - sums[first])[later]

        for deviation, sd, tau in zip(z * self.sd, self.within_sd, self.between_sd, strict=True):
            variance = tau[later] ** 2 / (1 + tau[later] ** 2 * before(sd**-2.0))
            usual = variance * before(deviation / sd**2)
            surprise = (deviation[later] - usual) / np.sqrt(variance + sd[later] ** 2)
            departure = (deviation[later - 1] - usual) / sd[later - 1]
            departure /= np.sqrt(weight @ departure**2 / weight.sum())
            found.append(ratio(weight * surprise * departure, weight, design.unit[later]))
        return found

    def _offsets(self, v: Floats) -> Floats:
        return self.scale * np.array(intercepts(self.root, v[self.design.subject].T))
