"""What the calibrated band adds to a bootstrap.

Smoothing hides a bias that no resample shows. So the band is built around the roughest fit that
the data do not rule out, and widened by the bias that remains there. The constants were chosen by
simulation; docs/validation.md gives the coverage.
"""

import numpy as np

from tivac_pm._types import Floats
from tivac_pm.frequentist.problem import Problem
from tivac_pm.frequentist.reml import Criterion
from tivac_pm.frequentist.search import Range
from tivac_pm.likelihood.core import Mode

# A lambda is ruled out once REML's criterion is this far below its peak. The least is a one-sided
# likelihood-ratio test at 5%. The larger the bend that a lambda allows, the more harm in ruling
# it out wrongly, and the more evidence it takes.
_LEAST_DROP, _DROP_A_BEND, _MOST_DROP = 1.35, 10.0, 6.0
# The rough fit's prior is rougher than the truth, so it overstates the bias.
_BIAS_SHARE = 0.25


def lowest_plausible(problem: Problem, within: Range, peak: Mode) -> Floats:
    """(curves,): the smallest lambda that REML, at its ``peak``, does not rule out."""
    grid = np.linspace(within.low, np.log(np.maximum(peak.smoothing, 1e-300)), 400, axis=1)
    # In Fisher's z, for a term of typical size: free of the link and of the covariate's units.
    sizes = np.sqrt([problem.unit[0] * curve.mean_square for curve in problem.curves])
    bends = (sizes * problem.bends())[:, None] * np.exp(-grid / 2)
    drop = np.minimum(_LEAST_DROP + _DROP_A_BEND * bends, _MOST_DROP)
    excess = Criterion(problem, peak).profiles(grid) + drop
    lowest = grid[:, 0].copy()
    for c, j in enumerate((excess >= 0).argmax(axis=1)):
        if j > 0:
            lowest[c] = np.interp(0, excess[c, j - 1 : j + 1], grid[c, j - 1 : j + 1])
    return np.exp(lowest)


def remaining_bias(problem: Problem, rough: Mode) -> Floats:
    """A share of ``K S K``, the mean square of the penalty's bias over curves from the prior."""
    inverse = problem.inverse(rough)[:, problem.eta.ravel()]
    objective = problem.objective(rough.smoothing)
    roots = (objective.roots @ inverse[objective.curves]).reshape(-1, inverse.shape[1])
    return _BIAS_SHARE * roots.T @ roots
