"""How far the posterior, which takes visits as independent, understates the uncertainty."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tivac_pm.design.design import Design
from tivac_pm.errors import option
from tivac_pm.likelihood import leaving_out
from tivac_pm.likelihood.core import Likelihood, Mode
from tivac_pm.support.gaussian import matrix_power
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats, Ints

# A variance a quarter too small makes a 95% band about a 90% one.
_MATTERS = 1.25
_MISFIT_MATTERS = 2.0


@dataclass(frozen=True)
class Narrowness:
    """Variance ratios (terms,), and covariances of the parameters that are widened, ``own``.

    ``design_effect`` compares subjects' scores with the same rows taken as independent. ``misfit``
    compares the independent rows' scores with what the normal model expects of them.
    """

    design_effect: Floats
    misfit: Floats
    own: Ints
    laplace: Floats
    robust: Floats

    def widen(self, parameters: Floats) -> Floats:
        """Draws (draws, parameters) with those stretched by the ratio of the two covariances.

        No direction is narrowed: a sandwich that is smaller than the model's is mostly noise.
        """
        sd = np.sqrt(np.diag(self.laplace))
        # Stiff curves leave directions with almost no variance, which need no correction.
        laplace, robust = (
            m / np.outer(sd, sd) + 1e-9 * np.eye(len(sd)) for m in (self.laplace, self.robust)
        )
        whiten, colour = matrix_power(laplace, -0.5), matrix_power(laplace, 0.5)
        stretch = whiten @ matrix_power(whiten @ robust @ whiten, 0.5, floor=1.0) @ colour
        widened, center = parameters.copy(), parameters[:, self.own].mean(axis=0)
        widened[:, self.own] = center + ((parameters[:, self.own] - center) / sd) @ stretch * sd
        return widened

    def narrowness_warnings(self, design: Design) -> Iterator[Remark]:
        """Warn where an uncorrected posterior is too narrow."""
        remedy = f"Pass {option('robust', True)} to correct its spread."
        names = design.spec.coding.names
        chance = 1 + 3 * np.sqrt(2 / design.units.n)  # three SEs of a variance ratio
        if self.design_effect.max() > max(_MATTERS, chance):
            k = int(self.design_effect.argmax())
            cause = design.spec.dependence.shortfall
            if not design.spec.dependence.components:
                remedy += f" Or model the dependence, with {option('multilevel', True)}."
            yield Remark(
                Code.NARROW_POSTERIOR,
                f"{cause} The design effect is {self.design_effect[k]:.1f} for {names[k]!r}, so "
                f"its bands are too narrow. {remedy}",
                robust=True,
            )
        elif self.misfit.max() > max(_MISFIT_MATTERS, chance):
            k = int(self.misfit.argmax())
            yield Remark(
                Code.NARROW_POSTERIOR,
                "The posterior is too narrow for these data, as happens with heavy tails: "
                f"{names[k]!r} has {self.misfit[k]:.1f} times the variance expected. {remedy}",
                robust=True,
            )


def measure(likelihood: Likelihood, mode: Mode) -> Narrowness:
    """Compare the sandwich ``K (J + S) K`` with the Laplace approximation ``K``."""
    # A dependence allows for a subject's visits, but not for clusters or weights.
    others = () if likelihood.units.is_plain else getattr(likelihood, "of_dependence", ())
    own = np.union1d(likelihood.eta, others).astype(np.int64)
    places = np.searchsorted(own, likelihood.eta.ravel())
    inverse = likelihood.inverse(mode)[:, own]
    added = likelihood.added_root(mode.theta) @ inverse
    expected: Floats = inverse.T @ mode.information @ inverse - added.T @ added

    def outer(influence: Floats) -> Floats:
        return np.atleast_2d(np.cov(influence, rowvar=False)) * len(influence)

    def variance(covariance: Floats) -> Floats:
        """Of each curve, summed over the grid."""
        basis = likelihood.basis.matrix(likelihood.basis.grid)
        picks = np.eye(len(own))[:, places].reshape(len(own), *likelihood.eta.shape)
        curves = (likelihood.as_user(picks) @ basis.T).transpose(1, 2, 0)
        return (curves @ covariance * curves).sum(axis=(1, 2))

    by_subject = leaving_out.sandwich(likelihood, mode, inverse)
    rows = likelihood.row_influence(mode.theta, inverse)
    by_row = expected if rows is None else outer(rows)
    return Narrowness(
        variance(by_subject) / variance(by_row),
        variance(by_row) / variance(expected),
        own,
        inverse[own],
        inverse[own] + by_subject - expected,
    )
