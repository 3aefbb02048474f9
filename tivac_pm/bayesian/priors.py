"""The user's choice of priors, and the units that make it mean the same in any model."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from tivac_pm.design import smoothing as lambdas
from tivac_pm.design.design import Design
from tivac_pm.errors import option
from tivac_pm.support.options import NutsOptions
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats

if TYPE_CHECKING:
    from tivac_pm.likelihood.core import Likelihood


@dataclass(frozen=True)
class Priors:
    """How each lambda is treated, and the prior on eta's null space.

    ``fixed`` maps a predictor to its lambdas (terms,), NaN for REML's. The other predictors' are
    sampled. For eta, ``bend`` is then a number or a PyMC distribution, unless ``on_lambda`` holds
    a distribution for lambda itself. ``own`` has distributions for other quantities, by name.
    """

    fixed: dict[str, Floats]
    bend: Any = NutsOptions.bend
    on_lambda: Any = None
    null_sd: float | None = None
    setup: lambdas.Setup = field(default_factory=lambdas.Setup)
    own: dict[str, Any] = field(default_factory=dict)

    @property
    def labels(self) -> dict[str, str]:
        """Of each distribution that the user gave, but for lambda's."""
        return {name: label_of(each) for name, each in self._distributions.items()}

    @property
    def by_label(self) -> dict[str, Any]:
        return {label_of(each): each for each in self._distributions.values()}

    @property
    def _distributions(self) -> dict[str, Any]:
        return ({} if isinstance(self.bend, float) else {"bend": self.bend}) | self.own

    def option_warnings(self, design: Design) -> Iterator[Remark]:
        """Warn of each argument that was set but has nothing to act on."""
        if "eta" in self.fixed:
            yield from lambdas.ignored_lambda_warnings(design, self.fixed["eta"])
        unused = "eta" in self.fixed or self.on_lambda is not None
        if unused and not (isinstance(self.bend, float) and self.bend == NutsOptions.bend):
            yield Remark(
                Code.IGNORED_OPTION,
                f"{option('bend')} is ignored except with {option('smoothing', 'prior')}.",
                "bend",
            )

    def given(self, likelihood: "Likelihood") -> Floats:
        """(curves,): the fixed lambdas, and NaN for the others."""
        return np.array(
            [
                self.fixed[curve.predictor][curve.terms[0]]
                if curve.predictor in self.fixed
                else np.nan
                for curve in likelihood.curves
            ]
        )


def label_of(distribution: Any) -> str:
    """Such as "halfnormal(0, 0.3)": the name and the parameters that PyTensor gives it."""
    shown = (" ".join(f"{x:.4g}" for x in each.ravel()) for each in parameters_of(distribution))
    return f"{(distribution.owner.op.name or 'custom').lower()}({', '.join(shown)})"


def parameters_of(distribution: Any) -> list[Floats]:
    """As PyTensor holds them, which is not always as PyMC takes them."""
    from tivac_pm.graph.building import building

    node = distribution.owner
    with building():
        return [np.asarray(each.eval(), dtype=float) for each in node.op.dist_params(node)]


def bend_units(likelihood: "Likelihood") -> Floats:
    """(curves,): the bend at lambda = 1 in the effect of a typical change in each term."""
    return likelihood.change[[curve.terms[0] for curve in likelihood.curves]] * likelihood.bends()


def null_coordinates(likelihood: "Likelihood") -> Floats:
    """(free directions, parameters): the unpenalised part of each of eta's terms.

    Each coordinate is the root mean square over time of one orthogonal polynomial in the effect
    of a typical change in the term. A constant effect has one coordinate.
    """
    basis, sizes = likelihood.basis.matrix(likelihood.basis.grid), likelihood.change
    curves = {k: c for c in likelihood.curves if c.predictor == "eta" for k in c.terms}
    blocks = []
    for k, index in enumerate(likelihood.eta):
        block = np.zeros((curves[k].penalty.nullity if k in curves else 1, likelihood.size))
        if k in curves:
            free = np.linalg.qr(basis @ curves[k].penalty.vectors[:, : len(block)])[0]
            block[:, index] = free.T @ basis / np.sqrt(len(basis))
        else:
            block[:, index[0]] = 1.0
        blocks.append(sizes[k] * block)
    return np.vstack(blocks)
