"""Takeuchi's information criterion, which holds however a unit's rows depend on each other.

Left out of the fit, a unit with the score g would have a log-likelihood lower by about ``g' K g``.
Their sum is ``tr(K J)``: the effective degrees of freedom if the model is right, and more where it
takes dependent rows for independent ones. This is not in the paper.
"""

import numpy as np
from scipy import linalg

from tivac_pm.design.design import Design
from tivac_pm.frequentist.problem import Problem
from tivac_pm.likelihood.core import Mode
from tivac_pm.support.types import Floats


def by_unit(design: Design, problem: Problem, mode: Mode) -> tuple[Floats, Floats]:
    """(units,): each one's log-likelihood, and by how much the fit flatters that."""
    units, factor = (
        design.units,
        linalg.cholesky(mode.information + problem.penalty(mode.smoothing)),
    )
    white = problem.influence(mode.theta, linalg.lapack.dtrtri(factor)[0])
    white -= white.mean(axis=0)
    optimism = np.einsum("up,up->u", white, white)
    if not design.spec.margin_kind.estimated:
        optimism += _of_sample_moments(design)
    optimism *= units.n / units.degrees_of_freedom(design.x.shape[1])
    return units.totals(problem.subject_loglik(mode.theta)), optimism


def _of_sample_moments(design: Design) -> Floats:
    """The same for the paper's two means and two SDs, which are no parameters of its fit."""
    z, weight = ((design.y - design.standard[0]) / design.standard[1]).T, design.weight
    scores = (np.bincount(design.unit, weight * each) for each in (*z, *(z**2 - 1) / np.sqrt(2)))
    return sum(each**2 for each in scores) / weight.sum()
