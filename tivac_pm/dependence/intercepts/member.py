"""Random intercepts, as the rest of the package sees them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from tivac_pm.data.visits import Visits
from tivac_pm.dependence.intercepts import components, roots
from tivac_pm.dependence.intercepts.latent import LatentWithIntercepts
from tivac_pm.design.dependence import Checks, Dependence, Thetas
from tivac_pm.design.design import Design, Predictor
from tivac_pm.design.margins import MEAN
from tivac_pm.design.spec import Spec
from tivac_pm.errors import joined
from tivac_pm.families.choice import latent_name
from tivac_pm.results import repetition
from tivac_pm.results.fitted import Fitted, Profile
from tivac_pm.results.joint import sources
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats

if TYPE_CHECKING:
    from tivac_pm.compiler.jit import Kernel
    from tivac_pm.frequentist.problem import Problem

# A correlation between one visit and the next.
_NEGLIGIBLE_MEMORY = 0.05


class RandomIntercepts(Dependence):
    """Given a subject's intercepts, their visits are independent."""

    description = "two levels, with a pair of random intercepts for each subject"
    components = ("between", "total", "icc1", "icc2")
    joins_times = True
    allows_shared_roles = False
    shortfall = "Subjects differ in more ways than the model's two intercepts allow."

    def learn(self, visits: Visits) -> Spec:
        roots.require_repeated_visits(self.spec, visits)
        return replace(self.spec, between=roots.between_terms(self.spec.coding, visits))

    def predictors(self) -> list[Predictor]:
        return [Predictor(role, None, (), self.spec.between) for role in roots.ROOTS]

    def declare(self, model: Any, design: Design, predictors: dict[str, Any]) -> dict[str, Any]:
        """Add each subject's ``A v`` to the means, which then stand for the root's predictors."""
        import pymc as pm

        model.add_coord("subject", length=design.n_subjects)
        v = pm.Normal("v", 0.0, 1.0, dims=("subject", "outcome"))
        starts = zip(roots.ROOTS, roots.ROOT_START, strict=True)
        root = [np.float64(start) + predictors.pop(name) for name, start in starts]
        means = [p.name for p in design.predictors if p.role == MEAN]
        offsets = zip(means, roots.intercepts(root, v[design.subject].T), strict=True)
        return predictors | {name: predictors[name] + u for name, u in offsets}

    def problem(self) -> "type[Problem]":
        from tivac_pm.dependence.intercepts.newton import MarginalProblem

        return MarginalProblem

    def log_posterior(self) -> "Kernel[Any, float]":
        from tivac_pm.dependence.intercepts.posterior import of_subjects

        return of_subjects

    def latent(self, design: Design, theta: Thetas) -> LatentWithIntercepts:
        return LatentWithIntercepts(design, theta)

    def check(self, latent: LatentWithIntercepts, z: Floats) -> Checks:
        return {"serial_correlation": latent.memory(z)}

    def warnings(self, checks: xr.Dataset) -> Iterator[Remark]:
        if marked := repetition.marked(checks, "serial_correlation", _NEGLIGIBLE_MEMORY):
            sizes, names = checks["serial_correlation"].to_numpy(), self.spec.outcomes
            said = " and ".join(f"{sizes[j]:.2f} in {names[j]!r}" for j in marked)
            yield Remark(
                Code.SERIAL_DEPENDENCE,
                "There is serial dependence: a subject's close visits are more alike than their "
                f"distant ones (a leftover correlation of {said}). The model counts part of such "
                "slow swings as differences between subjects, so the intraclass correlations are "
                "too high, and both correlations can be a little off. Read the intraclass "
                "correlations as upper limits. The total correlation is not affected.",
            )

    def variables(
        self,
        design: Design,
        fitted: Fitted,
        thetas: Thetas,
        draws: Thetas | None,
        profiles: Sequence[Profile],
    ) -> dict[str, Any]:
        return components.variables(design, fitted, thetas, draws, profiles)

    def required(self, has_draws: bool) -> tuple[str, ...]:
        return ("level_theta", "level_center", "level_draws")[: 3 if has_draws else 1]

    def component(self, fitted: Fitted, name: str) -> Fitted:
        return components.component(fitted.fit, fitted, name)

    def between_sd(self, fit: xr.Dataset, x: Floats) -> Floats:
        return components.between_sd(fit, x)

    def derived_draws(self, design: Design, draws: Thetas, x: Floats) -> dict[str, Floats]:
        return components.between_draws(design, draws, x)

    def posterior_means(self, design: Design, draws: Thetas) -> dict[str, Floats]:
        """A root's sign has no meaning, so it is taken from the mean of the covariances."""
        return components.mean_root(design, draws)

    def methods(self, attributes: Mapping[Any, Any]) -> Iterator[str]:
        spec = self.spec
        terms = (spec.coding.terms[k] for k in spec.between[1:])
        names = dict.fromkeys(spec.label(name) for term in terms for name in sorted(sources(term)))
        varying = f", whose SDs and correlation depended on {joined(names)}" if names else ""
        how = f"by adaptive Gauss-Hermite quadrature with {attributes['quadrature_nodes']} nodes"
        yield (
            f"Each subject had a bivariate normal pair of random intercepts{varying}. They were "
            f"integrated out {how if latent_name(spec) else 'exactly'}."
        )
