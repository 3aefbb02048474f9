"""What the calibrated band adds to a bootstrap.

Smoothing hides a bias that no resample shows. So the draws are those of the roughest fit that the
data do not rule out, and the band takes their root mean square about the estimate: its variance,
and how far the estimate is from it. This is not in the paper.

With the information I, the penalty S and ``K = (I + S)^-1``, a fit's error is about
``K g - K S theta``, where g is the score at the true theta. The first part has the variance
``K J K``. The second is the bias. Over curves from the prior ``S theta`` has the variance S, so the
bias has the mean square ``K S K`` (Nychka, 1988). That is the allowance where the user fixed
lambda, and so the prior. The constants were chosen by simulation; docs/validation.md gives the
coverage on other data sets.
"""

import numpy as np
from scipy.special import chdtri

from tivac_pm.frequentist.covariance import of_added
from tivac_pm.frequentist.problem import Problem
from tivac_pm.frequentist.score_variance import Evidence
from tivac_pm.frequentist.search import Choice, Range
from tivac_pm.likelihood.core import Mode
from tivac_pm.results.estimate import POOLED_SHARE
from tivac_pm.support.types import Floats

# A lambda is ruled out once REML's criterion is this far below its peak. The larger the bend that
# a lambda allows, the more harm in ruling it out wrongly, and the more evidence it takes.
_LEAST_DROP, _DROP_A_BEND, _MOST_DROP = 0.7, 11.0, 5.0
_WILD = 0.001


def lowest_plausible(problem: Problem, within: Range, peak: Choice) -> Floats:
    """(curves,): the smallest lambda that REML, at its ``peak``, does not rule out."""
    assert peak.profiles
    highest = np.log(problem.finite(peak.mode.smoothing).clip(1e-300))
    grid = np.linspace(within.low, highest, 400, axis=1)
    # In Fisher's z, for a term of typical size: free of the link and of the covariate's units.
    sizes = np.sqrt([problem.unit[0] * curve.mean_square for curve in problem.curves])
    bends = (sizes * problem.bends())[:, None] * np.exp(-grid / 2)
    drop = np.minimum(_LEAST_DROP + _DROP_A_BEND * bends, _MOST_DROP)
    excess = peak.profiles(grid) + drop
    lowest = grid[:, 0].copy()
    for c, j in enumerate((excess >= 0).argmax(axis=1)):
        if j > 0:
            lowest[c] = np.interp(0, excess[c, j - 1 : j + 1], grid[c, j - 1 : j + 1])
    # A lambda that a factor's terms share suits their mean roughness, and one may have all of it.
    shared = np.log([len(curve.terms) for curve in problem.curves])
    return np.exp(np.maximum(lowest - shared, grid[:, 0]))


def covariance(problem: Problem, mode: Mode, evidence: Evidence, thetas: Floats) -> Floats:
    """Of the flattened theta, from its subjects' scores and resamples (resamples, terms, basis)."""
    places, inverse = evidence.places.ravel(), evidence.inverse
    expected = inverse @ evidence.variance() @ inverse
    moves = np.empty((len(thetas), len(inverse)))
    moves[:, places] = (thetas - mode.theta[problem.eta]).reshape(len(thetas), -1)
    resampled = np.atleast_2d(np.cov(_tamed(moves, expected, evidence.information), rowvar=False))
    mixed = POOLED_SHARE * expected + (1 - POOLED_SHARE) * resampled
    return mixed[np.ix_(places, places)] + (1 - POOLED_SHARE) * of_added(problem, mode)


def squared_bias(problem: Problem, mode: Mode, evidence: Evidence) -> Floats:
    """``K S K`` for the flattened theta, with ``S = R'R``."""
    own = problem.of_eta[problem.owner]
    roots, terms = problem.objective(mode.smoothing).roots[own], problem.index[own]
    index = np.searchsorted(np.unique(problem.eta), terms)
    bias = (roots @ evidence.inverse[index]).reshape(-1, len(evidence.inverse))
    return (bias.T @ bias)[np.ix_(evidence.places.ravel(), evidence.places.ravel())]


def _tamed(moves: Floats, expected: Floats, information: Floats) -> Floats:
    """The resamples' moves, with any that is longer than one in a thousand should be cut to that.

    Where two items nearly always agree, a resample can lack every disagreement of some stretch.
    Its Fisher's z then runs off to infinity, which says nothing of how low rho may be.
    """
    with np.errstate(all="ignore"):
        product = expected @ information
        mean, square = np.trace(product), (product * product.T).sum()
    if not np.isfinite(square):
        raise np.linalg.LinAlgError("the fit has all but reached a correlation of 1")
    # A squared length is about a multiple of a chi-square (Satterthwaite, 1946).
    longest = square / mean * chdtri(mean**2 / square, _WILD)
    lengths = (moves @ information * moves).sum(axis=1)
    return moves * np.sqrt(longest / np.maximum(lengths, longest))[:, None]
