"""The paper's model: visits are independent. The bands allow for it if they are not."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from tivac_pm.design.dependence import Dependence, Review, Thetas
from tivac_pm.design.design import Design
from tivac_pm.errors import option
from tivac_pm.families.latent import Latent
from tivac_pm.results import repetition
from tivac_pm.results.fitted import Fitted
from tivac_pm.support.remarks import Code, Remark

if TYPE_CHECKING:
    from tivac_pm.compiler.jit import Kernel
    from tivac_pm.compiler.printer import Program
    from tivac_pm.frequentist.problem import Problem
    from tivac_pm.graph.declare import Graph
    from tivac_pm.likelihood.core import Mode


class Independent(Dependence):
    """Its likelihood is the sum over the rows, on which every other builds."""

    shortfall = "A subject's visits are correlated, and the posterior ignores that dependence."

    def programs(self, graph: "Graph", design: Design) -> "list[Program]":
        from tivac_pm.likelihood.from_graph import row_programs

        return row_programs(graph, design)

    def problem(self, edited: bool = False) -> "type[Problem]":
        from tivac_pm.frequentist.dense import DenseProblem
        from tivac_pm.frequentist.problem import Problem

        return DenseProblem if edited else Problem

    def log_posterior(self) -> "Kernel[Any, float]":
        from tivac_pm.bayesian.density import of_rows

        return of_rows

    def latent(self, design: Design, theta: Thetas) -> Latent:
        return Latent(design, theta)

    def review(
        self, design: Design, problem: "Problem", mode: "Mode", theta: Thetas, fitted: Fitted
    ) -> Review:
        """With the mean product of a visit's residual and those of the subject's other visits."""
        latent, found = self.latent(design, theta), []
        z = latent.residuals()
        for values, seen in zip(z, ~np.isnan(design.y.T), strict=True):
            own, subject = values[seen] / values[seen].std(), design.subject[seen]
            others = np.bincount(subject)[subject] - 1.0
            products = own * (np.bincount(subject, own)[subject] - own) / others.clip(1)
            weight = design.weight[seen]
            found.append(repetition.ratio(products, 1.0 * (others > 0), subject, weight))
        return Review(latent, z, repetition.by_outcome("residual_icc", found))

    def warnings(self, fit: xr.Dataset) -> Iterator[Remark]:
        # Visits' weights are the other remedy for drop-out, and rule out two levels.
        if (marked := repetition.predicts_leaving(fit)) and not self.spec.sampling.of_visits:
            gaps = ((self.spec.outcomes[j], float(fit["leaving_gap"][j])) for j in marked)
            said = (
                f"{name!r} was {abs(gap):.2f} SD {'higher' if gap > 0 else 'lower'}"
                for name, gap in gaps
            )
            yield Remark(
                Code.DROP_OUT,
                f"Drop-out depends on the scores: at a subject's last visit, {' and '.join(said)} "
                "than in those who stayed. The later correlations then describe only the kind of "
                "subject who stays, and can drift for that reason alone. "
                f"{option('multilevel', True)} allows for drop-out that earlier scores predict.",
                multilevel=True,
            )
