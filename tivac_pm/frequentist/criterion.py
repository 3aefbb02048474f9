"""Takeuchi's information criterion, which holds however a unit's rows depend on each other.

Left out of the fit, a unit with the score g would have a log-likelihood lower by about ``g' K g``.
Their sum is ``tr(K J)``: the effective degrees of freedom if the model is right, and more where it
takes dependent rows for independent ones. Lambdas that the data chose add to it. This is not in the
paper.
"""

import numpy as np
from scipy import linalg

from tivac_pm.design.design import Design
from tivac_pm.frequentist.plan import MapPlan
from tivac_pm.frequentist.problem import Problem
from tivac_pm.likelihood.core import Mode
from tivac_pm.support.types import Floats

# A curvature below this is rounding error.
_FLAT = 1e-6


def by_unit(design: Design, problem: Problem, mode: Mode, plan: MapPlan) -> tuple[Floats, Floats]:
    """(units,): each one's log-likelihood, and by how much the fit flatters that."""
    factor = linalg.cholesky(mode.information + problem.penalty(mode.smoothing))
    units, root = design.units, linalg.lapack.dtrtri(factor)[0]
    white = problem.influence(mode.theta, root)
    white -= white.mean(axis=0)
    chosen = np.where(problem.of_eta, plan.method != "given", np.isnan(plan.margin_smoothing))
    through_lambdas = white @ _following(problem, mode, root)[:, chosen]
    optimism = np.einsum("up,up->u", white, white) + (through_lambdas**2).sum(axis=1)
    optimism += _at_boundaries(design, problem, white, root) * problem.shares
    if not design.spec.margin_kind.estimated:
        optimism += _of_sample_moments(design)
    optimism *= units.n / units.degrees_of_freedom(design.x.shape[1])
    return units.totals(problem.subject_loglik(mode.theta)), optimism


def _following(problem: Problem, mode: Mode, root: Floats) -> Floats:
    """(parameters, curves): what choosing each lambda adds to K, as lines in its ``root``'s axes.

    A score g moves the restricted likelihood's slope in a log lambda by ``-g' v``, with
    ``v = K S theta``, and theta follows that lambda by ``-v``. So K gains ``v v'`` over the
    curvature. Cross-validation's choice is taken to follow the data alike, but is not at that
    peak; there a lambda counts as two parameters at most, as James and Stein's shrinkage does.
    """
    rough = problem.roughness(mode.smoothing, np.column_stack([root, mode.theta]))
    owner = problem.owner.repeat(len(rough) // len(problem.owner))
    found = np.zeros((problem.size, len(problem.curves)))
    for c in np.flatnonzero(mode.smoothing):
        lines, bend = rough[owner == c, :-1], rough[owner == c, -1]
        pull, shrunk = bend @ lines, lines @ lines.T
        curvature = (np.trace(shrunk) + bend @ bend - (shrunk**2).sum()) / 2 - pull @ pull
        v = root @ pull
        found[:, c] = pull / np.sqrt(max(abs(curvature), v @ mode.information @ v / 2, _FLAT))
    return found


def _at_boundaries(design: Design, problem: Problem, white: Floats, root: Floats) -> float:
    """What the tails' and the dependence's parameters lack of counting as one each.

    At normal tails, or at a variance of zero, every score vanishes. The larger model would then be
    free, and would tie with the smaller one that it equals.
    """
    own = [p for p, each in enumerate(design.predictors) if p and each.outcome is None]
    index = np.unique(problem.layout.parameters[np.isin(problem.layout.slots[:, 0], own)])
    axes = np.linalg.qr(root[index].T)[0]
    return max(len(index) - float(((white @ axes) ** 2).sum()), 0.0)


def _of_sample_moments(design: Design) -> Floats:
    """The same for the paper's two means and two SDs, which are no parameters of its fit."""
    z, weight = ((design.y - design.standard[0]) / design.standard[1]).T, design.weight
    scores = (np.bincount(design.unit, weight * each) for each in (*z, *(z**2 - 1) / np.sqrt(2)))
    return np.asarray(sum(each**2 for each in scores) / weight.sum())
