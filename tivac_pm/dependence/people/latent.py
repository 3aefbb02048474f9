"""A fitted two-level model at its own rows."""

import copy
from collections.abc import Mapping

import numpy as np

from tivac_pm.dependence.people import process
from tivac_pm.dependence.people.beliefs import Gaussian
from tivac_pm.dependence.people.lines import BELIEF
from tivac_pm.dependence.people.process import Process
from tivac_pm.design.design import Design
from tivac_pm.families.latent import Latent, correlated_normals
from tivac_pm.support.gaussian import fading
from tivac_pm.support.small_matrices import Matrix, column
from tivac_pm.support.types import Floats


class LatentOfPeople(Latent):
    """Its ``sd`` and ``fisher_z`` are those of one visit of a new subject: the totals.

    The rest is for standardised outcomes: what multiplies v and w, and the ``momentary``
    covariance.
    """

    def __init__(self, design: Design, theta: Mapping[str, Floats]) -> None:
        super().__init__(design, theta)
        spec, self.scale = design.spec, design.standard[1][:, None]
        self.process, log_sds = Process.of(spec, self.at), list(np.log(self.sd / self.scale))
        self.within_z, self.lasting = (
            self.fisher_z,
            self.process.lasting(process.place(spec, design.time)),
        )
        self.momentary = self.within = process.as_covariance(self.within_z, log_sds)
        if spec.serial:
            self.slow, self.momentary = self.process.swings(self.within_z, log_sds)
        self.fisher_z, self.sd = self._spread(self.within + self.lasting @ self.lasting.T)

    def draw(self, rng: np.random.Generator, v: Floats | None = None) -> Floats:
        """For subjects with these levels and slopes, or else for new ones."""
        design = self.design
        v = rng.standard_normal((design.n_subjects, self.lasting.shape[1])) if v is None else v
        offsets = self.lasting @ column(list(v[design.subject].T))
        if design.spec.serial:
            kept = self.kept() * (np.diff(design.subject, prepend=-1) == 0)
            shocks = np.sqrt(1 - kept**2)[:, None] * rng.standard_normal(design.y.shape)
            offsets = offsets + self.slow @ column(list(fading(kept, shocks, design.subject).T))
        fisher_z, sd = self._spread(self.momentary)
        shared = self.scale * np.array(offsets[:, 0].tolist())
        return self.observe(self.mean + shared + sd * correlated_normals(fisher_z, rng))

    def within_subject(self) -> tuple[Floats, Floats]:
        return self._spread(self.within)

    def kept(self) -> Floats:
        """(rows,): the slow part's correlation with that at the subject's last visit."""
        design = self.design
        return self.process.kept(process.gaps(design.spec, design.time, design.subject))

    def residuals_given(self, beliefs: Floats) -> Floats:
        """An interval is filled given the subject's other visits, by ``Found.beliefs``."""
        cavity, alone = Gaussian.of(list(beliefs.T[BELIEF:])), copy.copy(self)
        alone.mean = self.mean + self.scale * np.array(cavity.mean[:, 0].tolist())
        alone.fisher_z, alone.sd = self._spread(self.momentary + cavity.variance)
        return (alone.mean + alone.sd * alone.residuals() - self.mean) / self.sd

    def _spread(self, covariance: Matrix) -> tuple[Floats, Floats]:
        fisher_z, log_sds = process.as_predictors(covariance)
        return fisher_z, self.scale * np.exp(log_sds)
