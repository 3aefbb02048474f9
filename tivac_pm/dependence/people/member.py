"""The two-level model, as the rest of the package sees it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from tivac_pm.data.visits import Visits
from tivac_pm.dependence.people import process, requirements, roots, variables, verdicts
from tivac_pm.dependence.people.latent import LatentOfPeople
from tivac_pm.design.dependence import Dependence, Review, Thetas
from tivac_pm.design.design import Design, Predictor
from tivac_pm.design.spec import Spec
from tivac_pm.errors import TivacError, joined, option
from tivac_pm.results.dataset import COMPONENT_DRAWS
from tivac_pm.results.fitted import Fitted, Profile
from tivac_pm.results.joint import sources
from tivac_pm.support.remarks import Remark
from tivac_pm.support.types import Floats

if TYPE_CHECKING:
    from tivac_pm.compiler.jit import Kernel
    from tivac_pm.compiler.printer import Program
    from tivac_pm.dependence.people.newton import MarginalProblem
    from tivac_pm.frequentist.problem import Problem
    from tivac_pm.graph.declare import Graph
    from tivac_pm.likelihood.core import Mode


class People(Dependence):
    """Given a subject's hidden states, their visits are independent. ``process`` has the model."""

    joins_times = True
    allows_shared_roles = False
    shortfall = "Subjects differ in more ways than the model allows."

    @property
    def description(self) -> str:
        slopes = " and slopes" if self.spec.slopes else ""
        serial = ", and serial dependence" if self.spec.serial else ""
        return f"two levels, with a pair of random intercepts{slopes} for each subject{serial}"

    @property
    def components(self) -> tuple[str, ...]:
        slopes = ("slopes",) if self.spec.slopes else ()
        serial = ("slow1", "slow2") if self.spec.serial else ()
        return "between", *slopes, "total", "icc1", "icc2", *serial

    @property
    def prior_names(self) -> tuple[str, ...]:
        return ("between_sd", "rho_between", "slope_sd", "rho_slopes")[
            : 4 if self.spec.slopes else 2
        ]

    def learn(self, visits: Visits) -> Spec:
        requirements.require_repeated_visits(self.spec, visits)
        between = requirements.between_terms(self.spec.coding, visits)
        return replace(self.spec, between=between, pace=requirements.pace(visits))

    def predictors(self) -> list[Predictor]:
        return [
            Predictor(name, None, (), self.spec.between if name in process.ROOTS else (0,))
            for name in process.names(self.spec)
        ]

    def declare(
        self, model: Any, design: Design, predictors: Mapping[str, Any], visit: list[Any]
    ) -> tuple[list[Any], dict[str, list[Any]]]:
        from tivac_pm.dependence.people.declaration import declare

        return declare(model, design, predictors, visit)

    def own_prior(self, model: Any, design: Design, priors: Mapping[str, Any]) -> list[Any]:
        from tivac_pm.dependence.people.priors import log_density

        return [log_density(model, design, priors)] if priors.keys() & self.prior_names else []

    def prior_draws(
        self, design: Design, priors: Mapping[str, Any], n: int, sd: float, rng: np.random.Generator
    ) -> dict[str, Floats]:
        from tivac_pm.dependence.people.priors import draws

        return draws(design, priors, n, sd, rng)

    def hidden_draws(
        self, problem: "MarginalProblem", parameters: Floats, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """The levels and any slopes. Slow swings pass, so they are drawn afresh."""
        mean, root = problem.filter.first_state(
            problem.found_at(parameters), 2 + 2 * self.spec.slopes
        )
        return {"v": mean + (root @ rng.standard_normal((*mean.shape, 1)))[..., 0]}

    def programs(self, graph: "Graph", design: Design) -> "list[Program]":
        from tivac_pm.dependence.people.programs import programs

        return programs(graph, design)

    def problem(self, edited: bool = False) -> "type[Problem]":
        from tivac_pm.dependence.people.newton import MarginalProblem

        return MarginalProblem

    def log_posterior(self) -> "Kernel[Any, float]":
        from tivac_pm.dependence.people.posterior import of_subjects

        return of_subjects

    def latent(self, design: Design, theta: Thetas) -> LatentOfPeople:
        return LatentOfPeople(design, theta)

    def review(
        self,
        design: Design,
        problem: "MarginalProblem",
        mode: "Mode",
        theta: Thetas,
        fitted: Fitted,
    ) -> Review:
        from tivac_pm.dependence.people import additions, own, subjects

        latent, parameters = self.latent(design, theta), problem.parameters(dict(theta))
        z = latent.residuals_given(problem.found_at(parameters).beliefs)
        found = subjects.variables(design, own.Shifted(design, problem, parameters), fitted)
        return Review(
            latent, z, found | additions.variables(design, problem, mode), problem.accuracy
        )

    def warnings(self, fit: xr.Dataset) -> Iterator[Remark]:
        return verdicts.model_warnings(fit, self.spec)

    def doubt(self, fit: xr.Dataset) -> str:
        return verdicts.doubt(fit, self.spec)

    def variables(
        self,
        design: Design,
        fitted: Fitted,
        thetas: Thetas,
        draws: Thetas | None,
        profiles: Sequence[Profile],
    ) -> dict[str, Any]:
        return variables.of_fit(design, fitted, thetas, draws, profiles)

    def required(self, has_draws: bool) -> tuple[str, ...]:
        return ("level_theta", "level_center", "level_draws")[: 3 if has_draws else 1]

    def component(self, fitted: Fitted, name: str) -> Fitted:
        if name not in self.components:
            raise TivacError(
                f"This result has no slopes, so it has no {option('component', name)}. "
                f"Fit it with {option('slopes', True)}."
            )
        return variables.component(fitted.fit, fitted, name)

    def between_sd(self, fit: xr.Dataset, x: Floats, times: Floats) -> Floats:
        return variables.between_sd(fit, self.spec, x, times)

    def subjects(
        self, design: Design, problem: "MarginalProblem", fit: xr.Dataset
    ) -> dict[str, Floats]:
        from tivac_pm.dependence.people.subjects import table

        return table(design, problem, fit)

    def derived_draws(self, design: Design, draws: Thetas, x: Floats) -> dict[str, Floats]:
        return variables.of_draws(design, draws, x)

    def posterior_means(self, design: Design, draws: Thetas) -> dict[str, Floats]:
        """A root's sign has no meaning, so it is taken from the mean of its squares."""
        terms = {each.name: list(each.constant) for each in self.predictors()}
        step = 1 + (len(draws["eta"]) - 1) // COMPONENT_DRAWS
        given = {name: draws[name][::step, own, 0] for name, own in terms.items()}
        profiles, found = np.unique(design.x[:, self.spec.between], axis=0), dict[str, Floats]()
        for name, coefficients in roots.proper(given, profiles).items():
            found[name] = np.zeros(draws[name].shape[1:])
            found[name][terms[name]] = coefficients[:, None]
        return found

    def methods(self, fit: xr.Dataset) -> Iterator[str]:
        spec = self.spec
        terms = (spec.coding.terms[k] for k in spec.between[1:])
        names = dict.fromkeys(spec.label(name) for term in terms for name in sorted(sources(term)))
        varying = f", whose covariance depended on {joined(names)}" if names else ""
        effects = "random intercepts and slopes" if spec.slopes else "random intercepts"
        yield f"Each subject had jointly normal {effects} for the two outcomes{varying}."
        if spec.serial:
            yield (
                "Swings within a subject had a slow part, an Ornstein-Uhlenbeck process in "
                "continuous time, and a momentary part; the within-subject correlation is of "
                "their sum."
            )
        how, nodes = "exactly", fit.attrs["quadrature_nodes"]
        if nodes or fit.attrs.get("quadrature_error") != 0:
            how, rule = (
                "by expectation propagation",
                f"adaptive Gauss-Hermite quadrature with {nodes} nodes",
            )
            how = f"{how}, corrected by {rule}" if nodes else how
            how = how if spec.pace else f"by {rule}"  # an earlier release's fit
        yield f"These random effects were integrated out {how}."
        if "own_sd" in fit and not fit["own_sd"].isnull():
            yield (
                "In a second step, each subject's Fisher's z and log SDs were given normal random "
                "shifts, by a variational approximation, to estimate how far subjects' own "
                "correlations differed."
            )
