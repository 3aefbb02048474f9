"""Draws that keep the dependence between several fits of the same subjects.

Each fit takes one Newton step on the same resamples of the subjects. That gives the dependence, but
not the fit's own covariance, with its allowance for smoothing. So the steps are then matched to it.
"""

import numpy as np

from tivac_pm.design.spline import Basis
from tivac_pm.design.units import Units
from tivac_pm.frequentist import bootstrap
from tivac_pm.frequentist.random_streams import Stream, generator
from tivac_pm.frequentist.uncertainty import Uncertainty
from tivac_pm.results.estimate import Estimate
from tivac_pm.results.members import JOINT_DRAWS, Member
from tivac_pm.support.gaussian import alternating, matrix_power
from tivac_pm.support.types import Floats, Ints
from tivac_pm.support.workers import Workers

# Where the steps have less than this share of the variance, independent noise adds the rest.
_LEAST_SHARE = 0.1


def member(
    found: Uncertainty,
    basis: Basis,
    x: Floats,
    places: Ints,
    everyone: Units,
    seeds: tuple[int, int],
    workers: Workers,
    df: float | None,
) -> Member:
    """One fit at the profiles x (profiles, terms). ``places`` puts its units among ``everyone``.

    The first of the ``seeds`` is shared by all the fits, and the second is this one's own.
    ``df`` is that of unequal units, if they are.
    """
    spread, free, rng = (
        found.spread,
        found.unsmoothed,
        generator(seeds[0], Stream.JOINT_DRAWS, seeds[1]),
    )
    influence = (x @ found.influence).reshape(len(places), -1)
    pulls = np.zeros((everyone.n, influence.shape[1] + len(found.pulls.shape)))
    pulls[places] = np.hstack([influence, found.pulls.scores])
    steps, sums = np.hsplit(
        bootstrap.steps(pulls, everyone, JOINT_DRAWS, seeds[0], workers), influence.shape[1:]
    )

    def estimate(value: Floats, deviations: Floats) -> Estimate:
        plain = Estimate(value, value, value + deviations)
        if df:
            return plain.resting_on(df, calibrated=True)
        return plain.among(Units.each_of(len(places)), x.shape[1])

    # The band's draws lie in turn on either side of the estimate, and so do these.
    own = x @ (spread.draws - spread.center)
    signs = alternating(len(own))[:, None, None]
    offset = (signs * own).mean(axis=0)
    own = (own - signs * offset).reshape(len(own), -1)
    smoothed = matched(steps.reshape(-1, len(x), basis.size), np.cov(own, rowvar=False), rng)
    smoothed += alternating(JOINT_DRAWS)[:, None, None] * offset
    root = (x @ free.root).reshape(len(free.root), -1)
    unsmoothed = matched(x @ found.pulls.weights(sums), root.T @ root, rng)
    return Member(
        basis,
        estimate(x @ spread.center, smoothed),
        estimate(x @ free.weights, unsmoothed),
        free.shapes,
    )


def matched(steps: Floats, covariance: Floats, rng: np.random.Generator) -> Floats:
    """``steps`` (draws, ...), turned as little as will give their flattened values this covariance.

    In coordinates that make it the identity, each of their principal axes gets a variance of 1.
    """
    covariance = np.atleast_2d(covariance)
    units = np.sqrt(np.diag(covariance).clip(1e-16 * covariance.max()))
    variances, axes = np.linalg.eigh(covariance / np.outer(units, units))
    kept = variances > 1e-12 * variances[-1]
    axes, sd = axes[:, kept], np.sqrt(variances[kept])
    flat = steps.reshape(len(steps), -1) / units
    white = (flat - flat.mean(axis=0)) @ axes / sd
    shares, turn = np.linalg.eigh(white.T @ white / (len(white) - 1))
    # Drawn before it is turned, so that the axes' arbitrary signs cannot change it.
    noise = rng.standard_normal(flat.shape) @ axes
    white += (
        (noise - noise.mean(axis=0)) @ (turn * np.sqrt((_LEAST_SHARE - shares).clip(0))) @ turn.T
    )
    white = white @ matrix_power(white.T @ white / (len(white) - 1), -0.5, _LEAST_SHARE / 100)
    return ((white * sd) @ axes.T * units).reshape(steps.shape)
