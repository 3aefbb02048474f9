"""Units' scores without the shrinkage that comes of the fit's having bent towards each of them.

Each is taken at a fit that has moved part of the way to leaving the unit out. For a linear model,
half of the way is about the bias-reduced sandwich known as CR2, and the whole way is the jackknife.
"""

import numpy as np

from tivac_pm.likelihood.core import Likelihood, Mode
from tivac_pm.support.types import Floats, Ints

_FOLDS, _FOLDS_OF_UNEQUAL = 10, 50
# With clusters or weights, where CR2 rejects too often if a few units are large. A correlation's
# scores have heavy tails, so this much already gives about the variance of the real jackknife.
_LEAST_OF_UNEQUAL = 0.6
# A unit with this share of the weight is left out by more than one step.
_LARGE, _STEPS = 0.02, 3


def scores(
    likelihood: Likelihood, mode: Mode, inverse: Floats, directions: Floats, left_out: float
) -> Floats:
    """(units, directions), about their mean, with so much of each one's fold ``left_out``.

    Units are dealt into folds by their influence, so neither their ids nor a seed can matter.
    """
    is_plain, moves = likelihood.units.is_plain, likelihood.influence(mode.theta, inverse)
    # At a penalised mode the scores do not sum to zero, and each unit has its share of the sum.
    usual = moves.mean(axis=0) if is_plain else np.outer(likelihood.shares, moves.sum(axis=0))
    moves -= usual
    order = np.argsort(np.argsort(_lengths(moves, mode), kind="stable"))
    fold = order % (_FOLDS if is_plain else _FOLDS_OF_UNEQUAL)
    left_out = left_out if is_plain else max(left_out, _LEAST_OF_UNEQUAL)
    steps = left_out * _by_fold(likelihood, moves, fold)
    # No leverage is over 1, so a longer step than this has left the quadratic behind.
    longest = _lengths(steps, mode) / (1 - left_out) ** 2
    with np.errstate(all="ignore"):
        for _ in range(0 if is_plain or likelihood.shares.max() < _LARGE else _STEPS - 1):
            moves = likelihood.influence(mode.theta - steps, inverse, fold) - usual
            further = left_out * _by_fold(likelihood, moves, fold)
            steps = np.where((_lengths(further, mode) <= longest)[:, None], further, steps)
        found = likelihood.influence(mode.theta - steps, directions, fold)
    if (wild := ~np.isfinite(found).all(axis=1)).any():  # a step has left the likelihood's domain
        found[wild] = likelihood.influence(mode.theta, directions)[wild]
    if is_plain:
        return found - found.mean(axis=0)
    return found - np.outer(likelihood.shares, mode.gradient @ directions)


def pulls(likelihood: Likelihood, mode: Mode, directions: Floats) -> Floats:
    """The same for a sandwich, which leaves subjects of equal weight as they are."""
    if likelihood.units.is_plain:
        found = likelihood.influence(mode.theta, directions)
        return found - found.mean(axis=0)
    return scores(likelihood, mode, likelihood.inverse(mode), directions, _LEAST_OF_UNEQUAL)


def sandwich(likelihood: Likelihood, mode: Mode, directions: Floats) -> Floats:
    """(directions, directions): the variance of the units' summed scores."""
    found = pulls(likelihood, mode, directions)
    return found.T @ found * len(found) / (len(found) - likelihood.units.is_plain)


def _by_fold(likelihood: Likelihood, moves: Floats, fold: Ints) -> Floats:
    """The thresholds stay, as a step could put them out of order."""
    steps = (np.arange(fold.max() + 1)[:, None] == fold) @ moves
    steps[:, likelihood.thresholds] = 0.0
    return steps


def _lengths(moves: Floats, mode: Mode) -> Floats:
    return (moves @ mode.information * moves).sum(axis=1)
