"""The paper's model: visits are independent. The bands allow for it if they are not."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from tivac_pm.design.dependence import Checks, Dependence, Thetas
from tivac_pm.design.design import Design
from tivac_pm.errors import option
from tivac_pm.families.latent import Latent
from tivac_pm.results import repetition
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats

if TYPE_CHECKING:
    from tivac_pm.compiler.jit import Kernel
    from tivac_pm.frequentist.problem import Problem


class Independent(Dependence):
    """Its likelihood is the sum over the rows, on which every other builds."""

    shortfall = "A subject's visits are correlated, and the posterior ignores that dependence."

    def problem(self) -> "type[Problem]":
        from tivac_pm.frequentist.problem import Problem

        return Problem

    def log_posterior(self) -> "Kernel[Any, float]":
        from tivac_pm.bayesian.density import of_rows

        return of_rows

    def latent(self, design: Design, theta: Thetas) -> Latent:
        return Latent(design, theta)

    def check(self, latent: Latent, z: Floats) -> Checks:
        """The mean product of a visit's residual with those of the subject's other visits."""
        design, found = latent.design, []
        for values, seen in zip(z, ~np.isnan(design.y.T), strict=True):
            own, subject = values[seen] / values[seen].std(), design.subject[seen]
            others = np.bincount(subject)[subject] - 1.0
            products = own * (np.bincount(subject, own)[subject] - own) / others.clip(1)
            found.append(repetition.ratio(products, 1.0 * (others > 0), design.unit[seen]))
        return {"residual_icc": found}

    def warnings(self, checks: xr.Dataset) -> Iterator[Remark]:
        if marked := repetition.predicts_leaving(checks):
            gaps = ((self.spec.outcomes[j], float(checks["leaving_gap"][j])) for j in marked)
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
