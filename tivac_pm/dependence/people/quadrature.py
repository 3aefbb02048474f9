"""Correcting the filter by quadrature, where many subjects' scores all lie at one end.

Such a subject's posterior is skewed, and expectation propagation then finds too little variance
between subjects. The first two states carry the levels. Given those, what is left is nearly or
exactly right, so they are integrated out by the Gauss-Hermite rule about their posterior. That
costs a hundred runs. So it is done at a fit, and each subject's error there, as a value and a
gradient, is added to all later runs.
"""

import numpy as np

from tivac_pm.dependence.people.filter import Filter
from tivac_pm.design.design import Design
from tivac_pm.support.types import Floats

# Nodes a side, in turn, until one moves no estimate by this many standard errors.
ORDERS, CLOSE = (7, 11, 15, 21), 0.1
# The share of the subjects who may be at one end throughout. docs/validation.md gives the errors.
_FEW_AT_AN_END = 0.15
# Of a node, as a share of the heaviest.
_LIGHTEST = 1e-12


def is_needed(design: Design) -> bool:
    """Whether many subjects have all their values of an outcome in one open interval."""
    first = np.searchsorted(design.subject, np.arange(design.n_subjects))
    for sides, y in zip(design.intervals.is_open.T, design.y.T, strict=True):
        at_an_end = np.logical_and.reduceat(sides, first).sum(axis=1) > 0
        if at_an_end[np.logical_or.reduceat(~np.isnan(y), first)].mean() > _FEW_AT_AN_END:
            return True
    return False


def correct(own: Filter, local: Floats, order: int) -> None:
    """Make the filter give the rule's value and gradient at these local parameters."""
    own.visits.offset[:], own.visits.tilt[:], own.visits.anchor[:] = 0.0, 0.0, 0.0
    found = own.run(local)
    mean, root = own.first_state(found, 2)
    nodes, weights = np.polynomial.hermite_e.hermegauss(order)
    weights = np.outer(weights, weights) / weights.sum() ** 2
    mass, slope = np.zeros(len(mean)), np.zeros(len(local))
    for i, j in np.argwhere(weights > _LIGHTEST * weights.max()):
        v = mean + root @ (z := nodes[[i, j]])
        given = own.run(local, levels=v)
        ratio = np.exp(given.values - found.values + (z @ z - (v**2).sum(axis=1)) / 2)
        share = np.nan_to_num(weights[i, j] * ratio)
        mass += share
        slope += share[own.owner] * np.nan_to_num(given.slope)
    own.visits.tilt[:] = slope / mass[own.owner] - found.slope
    own.visits.offset[:] = np.log(mass * np.linalg.det(root))
    own.visits.anchor[:] = np.bincount(own.owner, own.visits.tilt * local)
