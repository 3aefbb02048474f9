"""The variance that the calibrated draws of formats 1 and 2 lack for an average over time.

Their covariance is ``C = a s M + (1 - a) R``, where R is the bootstrap's, M is the model's, and s
stretches M until it matches R at single times. What persists within subjects adds the same
variance c at every time, so it weighs more in an average than at one time, and s falls short there.

A result holds C alone, but c shows in it. Weight the times by their rows. Then M gives a curve's
level and its slope per SD of time the same variance m, and c adds to the level's only:

    C_level = a s m + (1 - a) (m + c),    C_slope = a s m + (1 - a) m.

So ``c = (C_level - C_slope) / (1 - a)``, and C lacks at most ``a c`` of it. This is not in the
paper.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from tivac_pm.results import occupancy
from tivac_pm.results.fitted import Fitted
from tivac_pm.support.types import Floats

# a, with which those results were made.
_MODEL_SHARE = 2 / 3


def with_persistence(fitted: Fitted) -> Fitted:
    """The fit with each draw's curves shifted by constants that supply the missing variance."""
    spread, counts = fitted.spread, occupancy.counts(fitted.fit)
    lacks = fitted.is_former and fitted.fit.attrs["band"] == "calibrated"
    if spread is None or counts is None or not lacks:
        return fitted
    time = (counts.time_edges[1:] + counts.time_edges[:-1]) / 2
    weight = counts.rows[0] / counts.rows[0].sum()
    centred = time - weight @ time
    weights = np.array([weight, weight * centred / np.sqrt(weight @ centred**2)])
    deviations = spread.draws - spread.draws.mean(axis=0)
    mean, slope = np.moveaxis(deviations @ (weights @ fitted.spec.basis.matrix(time)).T, 2, 0)

    # Constant effects are stretched apart from the curves, and exactly. Taking them out of the
    # curves' levels also frees those levels from the origins of their covariates.
    varies = np.array([not term.constant for term in fitted.spec.coding.terms])
    steady, mean = mean[:, ~varies], mean[:, varies]
    mean = mean - steady @ np.linalg.lstsq(steady, mean)[0]
    shift = np.zeros(deviations.shape[:2])
    shift[:, varies] = _widened(mean, slope[:, varies]) - mean
    return replace(fitted, spread=replace(spread, draws=spread.draws + shift[:, :, None]))


def _widened(mean: Floats, slope: Floats) -> Floats:
    """The levels (draws, terms), widened along the axes on which they vary more than the slopes."""
    white, root = np.linalg.qr(mean)
    _, ratios, axes = np.linalg.svd(linalg.solve_triangular(root, slope.T, trans="T").T, False)
    excess = np.maximum(1 - ratios**2, 0)
    factors = np.sqrt(1 + excess * _MODEL_SHARE / (1 - _MODEL_SHARE))
    return np.asarray(white @ (axes.T * factors) @ axes @ root)
