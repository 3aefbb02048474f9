"""What the calibrated band adds to a bootstrap.

Smoothing hides a bias that no resample shows. So the band is built around the roughest fit that
the data do not rule out, and widened by the bias that remains there. This is not in the paper.

With the information I, the penalty S and ``K = (I + S)^-1``, the estimate's error is about
``K g - K S theta``, where g is the score at the true theta. The first part has the variance
``K I K`` under the model, which the bootstrap corrects. The second is the bias. Over curves from
the prior ``S theta`` has the variance S, so the bias has the mean square ``K S K`` (Nychka, 1988).
The band's covariance is the corrected variance plus a share of that. The constants were chosen by
simulation; docs/validation.md gives the coverage on other data sets.
"""

import numpy as np
from scipy import linalg

from tivac_pm.frequentist.problem import Problem
from tivac_pm.frequentist.search import Choice, Range
from tivac_pm.likelihood.core import Mode
from tivac_pm.likelihood.quadratic import positive
from tivac_pm.support.types import Floats

# A lambda is ruled out once REML's criterion is this far below its peak. The larger the bend that
# a lambda allows, the more harm in ruling it out wrongly, and the more evidence it takes.
_LEAST_DROP, _DROP_A_BEND, _MOST_DROP = 0.7, 11.0, 6.0
# The rough fit's prior is rougher than the truth, so it overstates the bias.
_BIAS_SHARE = 0.3
# The bootstrap's variance at one time rests on few rows. Used alone, it is too small by chance
# somewhere, and the band misses there.
_MODEL_SHARE = 2 / 3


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
    return np.exp(lowest)


def covariance(problem: Problem, rough: Mode, thetas: Floats) -> Floats:
    """The flattened theta's mean squared error, from its resamples (resamples, terms, basis)."""
    inverse = problem.inverse(rough)[:, problem.eta.ravel()]
    resampled = np.atleast_2d(np.cov(thetas.reshape(len(thetas), -1), rowvar=False))
    modelled = inverse.T @ positive(rough.information, problem.scale) @ inverse
    stretch = np.kron(_stretch(problem, modelled, resampled), np.eye(problem.basis.size))
    variance = _MODEL_SHARE * stretch @ modelled @ stretch.T + (1 - _MODEL_SHARE) * resampled
    # K S K, the mean square of the penalty's bias over curves from the prior, with S = R'R.
    objective = problem.objective(rough.smoothing)
    bias = (objective.roots @ inverse[objective.curves]).reshape(-1, inverse.shape[1])
    return variance + _BIAS_SHARE * bias.T @ bias


def _stretch(problem: Problem, modelled: Floats, resampled: Floats) -> Floats:
    """(terms, terms): what widens the model's covariance to the bootstrap's, averaged over time.

    It carries dependence within subjects and heavy tails. It never narrows, and it keeps constant
    effects apart from curves, so that they stay constant.
    """
    b, shape = problem.basis.matrix(problem.basis.grid), problem.eta.shape * 2
    by_model, by_bootstrap = (
        np.einsum("ti,kimj,tj->tkm", b, each.reshape(shape), b, optimize=True)
        for each in (modelled, resampled)
    )
    # Weighted by precision, or the ends would decide.
    weight = 1 / np.einsum("km,tmk->t", np.linalg.inv(by_model.sum(axis=0)), by_model)
    by_model, by_bootstrap = (
        np.tensordot(weight, by_model, 1),
        np.tensordot(weight, by_bootstrap, 1),
    )
    varies, stretch = problem.eta[:, 0] != problem.eta[:, -1], np.zeros_like(by_model)
    for block in (np.ix_(kind, kind) for kind in (varies, ~varies) if kind.any()):
        ratios, axes = linalg.eigh(by_bootstrap[block], by_model[block])
        stretch[block] = by_model[block] @ (axes * np.sqrt(np.maximum(ratios, 1))) @ axes.T
    return stretch
