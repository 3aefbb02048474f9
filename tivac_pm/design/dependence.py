"""What every kind of dependence between a subject's visits provides.

The members are in ``dependence/``. They build on the engines, so they are loaded by name, and every
other layer reaches them through ``Spec.dependence`` alone.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from tivac_pm.errors import TivacError, option
from tivac_pm.support.remarks import Remark
from tivac_pm.support.types import Floats

if TYPE_CHECKING:
    import xarray as xr

    from tivac_pm.compiler.jit import Kernel
    from tivac_pm.compiler.printer import Program
    from tivac_pm.data.visits import Visits
    from tivac_pm.design.design import Design, Predictor
    from tivac_pm.design.spec import Spec
    from tivac_pm.families.latent import Latent
    from tivac_pm.frequentist.problem import Problem
    from tivac_pm.graph.declare import Graph
    from tivac_pm.likelihood.core import Mode
    from tivac_pm.results.fitted import Fitted, Profile

Thetas = Mapping[str, Floats]

MEMBERS = {
    "independent": "tivac_pm.dependence.independent:Independent",
    "people": "tivac_pm.dependence.people.member:People",
}


@dataclass(frozen=True)
class Review:
    """A fit at its rows, its residuals ``z`` (outcomes, rows), and what it adds to a result."""

    latent: "Latent"
    z: Floats
    variables: dict[str, Any]
    attributes: dict[str, float] = field(default_factory=dict)


def member(multilevel: bool) -> type["Dependence"]:
    """The one that these options ask for."""
    return resolve_name(MEMBERS["people" if multilevel else "independent"])


class Dependence(ABC):
    """The defaults are those of a dependence that has no parameters."""

    # Whether a subject's likelihood ties together all the times at which they were seen.
    joins_times: ClassVar[bool] = False
    # Whether a family may have predictors of the pair, as Student's has.
    allows_shared_roles: ClassVar[bool] = True
    # Why subjects can vary more than this model expects.
    shortfall: ClassVar[str]

    def __init__(self, spec: "Spec") -> None:
        self.spec = spec

    @property
    def description(self) -> str:
        """For the summary's line on the model; empty if there is nothing to say."""
        return ""

    @property
    def components(self) -> tuple[str, ...]:
        """What it estimates besides rho. If there is anything, rho is within subjects."""
        return ()

    @property
    def prior_names(self) -> tuple[str, ...]:
        """Those of its variables that can be given a prior."""
        return ()

    def learn(self, visits: "Visits") -> "Spec":
        """Refuse rows and options that it cannot work with, and fill in what they decide."""
        return self.spec

    def predictors(self) -> "list[Predictor]":
        """Its parameters. They come last, and are constant in time."""
        return []

    def declare(
        self, model: Any, design: "Design", predictors: Mapping[str, Any], visit: list[Any]
    ) -> tuple[list[Any], dict[str, list[Any]]]:
        """Add its part to the PyMC model. From a plain ``visit``, gives the ``Graph``'s own two."""
        return visit, {}

    def own_prior(self, model: Any, design: "Design", priors: Mapping[str, Any]) -> list[Any]:
        """The log-density in the graph that gives these of its ``prior_names`` their priors."""
        return []

    def prior_draws(
        self,
        design: "Design",
        priors: Mapping[str, Any],
        n: int,
        sd: float,
        rng: np.random.Generator,
    ) -> dict[str, Floats]:
        """Its predictors' coefficients (n, terms, basis). What is flat gets about this SD."""
        return {}

    def hidden_draws(
        self, problem: Any, parameters: Floats, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """By their names in the graph, one draw of what each subject has of their own."""
        return {}

    @abstractmethod
    def programs(self, graph: "Graph", design: "Design") -> "list[Program]":
        """What its likelihood needs printed of the graph."""

    @abstractmethod
    def problem(self, edited: bool = False) -> "type[Problem]":
        """Its likelihood, with Newton's method for it. An ``edited`` one takes what is added."""

    @abstractmethod
    def log_posterior(self) -> "Kernel[Any, float]":
        """For NUTS. It takes a ``Posterior``, a ``State``, ``Likelihood.records()``, a point, and a
        gradient to fill.
        """

    @abstractmethod
    def latent(self, design: "Design", theta: Thetas) -> "Latent":
        """The fitted model at its rows."""

    @abstractmethod
    def review(
        self, design: "Design", problem: Any, mode: "Mode", theta: Thetas, fitted: "Fitted"
    ) -> "Review":
        """Examine the estimate ``theta`` of its ``problem``, whose mode is at or near it."""

    @abstractmethod
    def warnings(self, fit: "xr.Dataset") -> Iterator[Remark]:
        """From a result, with the variables of that review and of the check of drop-out."""

    def doubt(self, fit: "xr.Dataset") -> str:
        """For the summary: what the data cannot tell apart, under any model."""
        return ""

    def variables(
        self,
        design: "Design",
        fitted: "Fitted",
        thetas: Thetas,
        draws: Thetas | None,
        profiles: "Sequence[Profile]",
    ) -> dict[str, Any]:
        """What it adds to a result. ``draws`` are of ``thetas``."""
        return {}

    def required(self, has_draws: bool) -> tuple[str, ...]:
        """Those of its variables that a result cannot do without."""
        return ()

    def component(self, fitted: "Fitted", name: str) -> "Fitted":
        """The fit, with one of the ``components`` in the place of rho."""
        raise TivacError(
            f"This result has one level, so it has no {option('component', name)}. "
            f"Fit it with {option('multilevel', True)}."
        )

    def between_sd(self, fit: "xr.Dataset", x: Floats, times: Floats) -> Floats:
        """(outcomes, times): how far subjects differ at x, beyond the fitted SDs."""
        return np.zeros((len(self.spec.outcomes), len(times)))

    def subjects(self, design: "Design", problem: Any, fit: "xr.Dataset") -> dict[str, Floats]:
        """The columns of ``Model.subjects``."""
        raise TivacError(
            "This model has one level, so its subjects have no values of their own. "
            f"Fit it with {option('multilevel', True)}."
        )

    def derived_draws(self, design: "Design", draws: Thetas, x: Floats) -> dict[str, Floats]:
        """A posterior's draws of those of its variables that are diagnosed and exported."""
        return {}

    def posterior_means(self, design: "Design", draws: Thetas) -> dict[str, Floats]:
        """For those of its predictors whose draws cannot simply be averaged."""
        return {}

    def methods(self, fit: "xr.Dataset") -> Iterator[str]:
        """Its sentences in the methods paragraph."""
        yield from ()
