"""The range in which lambda is searched, and its result.

The floor is not in the paper. With a predictor's design A, a row's information w and the penalty
S, row i has the leverage ``h_i = w a_i' (w A'A + S)^-1 a_i``: the share of its own fitted value
that it decides. As h_i nears 1 for a log SD or for eta, the fit can give that row an SD of 0 or a
rho of 1, where the likelihood is infinite. So all the predictor's lambdas are raised together
until ``h_i <= g_i + 0.3 (1 - g_i)`` in every row, where g_i is its leverage under straight lines.

Scores that nearly always agree have a floor of their own. Only their disagreements bear on eta, so
a flexible curve runs off towards a rho of 1 wherever a stretch has none.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tivac_pm.design.margins import ETA, LOG_SD
from tivac_pm.frequentist.problem import Problem
from tivac_pm.likelihood.core import Curve, Mode
from tivac_pm.support.types import Floats

# The share of its remaining leverage that a row may gain because a predictor's curves can bend.
_MOST_LEVERAGE = 0.3
# The information, in normal rows, that a curve needs for each degree of freedom.
ROWS_A_SHAPE = 15


@dataclass(frozen=True)
class Range:
    """The lowest, the starting and the highest log lambda, each (curves,)."""

    low: Floats
    start: Floats
    high: Floats


@dataclass(frozen=True)
class Choice:
    """The mode at the chosen lambdas.

    ``settled``: the search reached its optimum. ``held`` names the curves for which the data ask
    for clearly less smoothing than the range allows. ``profiles`` is REML's method of that name.
    """

    mode: Mode
    settled: bool
    held: tuple[str, ...] = ()
    profiles: Callable[[Floats], Floats] | None = None


def log_range(problem: Problem) -> Range:
    """Where to search."""
    low, start, high = np.log([_range(curve) for curve in problem.curves]).T
    if not problem.plug_in:
        # Estimated margins can put an isolated row on the mean, or on the diagonal. The likelihood
        # then grows without limit as the SD there shrinks, or as rho nears 1.
        roles = np.array([problem.roles[curve.predictor] for curve in problem.curves])
        for role in (ETA, LOG_SD):
            if role in roles:  # the predictors of one role have the same terms, so one will do
                first = problem.predictors.index(problem.curves[np.argmax(roles == role)].predictor)
                share = _safe_share(problem, first, low, high)
                low = np.where(roles == role, low + share * (high - low), low)
    if len(problem.layout.limits):
        low = np.where(problem.of_eta, np.clip(_floor_near_one(problem, high), low, high), low)
    return Range(low, np.maximum(start, low), high)


def _floor_near_one(problem: Problem, high: Floats) -> Floats:
    """(curves,): the log lambdas that leave each curve the degrees of freedom that it can bear.

    ``kept`` is the share of the rows' information at a rho of 0 that they keep at the fitted rho.
    It counts twice: there is less information, and what there is changes quickly with eta.
    """
    stiff = problem.fit(np.exp(high))
    own, at_zero = np.unique(problem.eta[0]), stiff.theta.copy()
    at_zero[problem.eta] = 0.0
    fitted, unrelated = (
        mode.information[np.ix_(own, own)].sum()
        for mode in (stiff, problem.at(stiff.smoothing, at_zero))
    )
    floor = np.full(len(high), -np.inf)
    if not 0 < (kept := fitted / unrelated) < 1 / 2:
        return floor
    borne = fitted * kept / len(problem.eta) / ROWS_A_SHAPE
    for c, curve in enumerate(problem.curves):
        grid = np.linspace(high[c], np.log(1e-4 * curve.information), 200)
        information = curve.information * fitted / (problem.unit[0] * problem.n_rows)
        freedom = (1 / (1 + np.outer(np.exp(grid), curve.penalty.values) / information)).sum(axis=1)
        floor[c] = np.interp(borne, freedom, grid)
    return floor


def _range(curve: Curve) -> tuple[float, float, float]:
    stiffness = curve.penalty.values[curve.penalty.nullity :]
    # A wave in the curve is halved where lambda times its eigenvalue equals the information.
    # So the ends leave the curve all but free and make it all but a polynomial, and the start
    # frees about three waves.
    high = min(1e4 * curve.information / stiffness[0], curve.ceiling)
    start = min(curve.information / stiffness[min(2, len(stiffness) - 1)], high)
    return 1e-4 * curve.information, start, high


def _safe_share(problem: Problem, predictor: int, low: Floats, high: Floats) -> float:
    """How far from ``low`` to ``high`` the lambdas must be for no row to bend a predictor alone."""
    own = np.unique(problem.layout.parameters[problem.layout.slots[:, 0] == predictor])
    gram = problem.layout.unpack(problem.metric)[np.ix_(own, own)]
    blocks = [(np.searchsorted(own, places), a) for places, a in problem.blocks(predictor)]

    def leverage(share: float) -> Floats:
        penalty = problem.penalty(np.exp(low + share * (high - low)))[np.ix_(own, own)]
        inverse = np.linalg.inv(gram + penalty) * problem.unit[predictor]
        return np.concatenate([(inverse[np.ix_(i, i)] @ a * a).sum(axis=0) for i, a in blocks])

    stiffest = leverage(1.0)
    allowed = stiffest + _MOST_LEVERAGE * np.maximum(1 - stiffest, 1e-3)
    if (leverage(0.0) <= allowed).all():
        return 0.0
    too_low, enough = 0.0, 1.0
    for _ in range(7):
        share = (too_low + enough) / 2
        too_low, enough = (
            (too_low, share) if (leverage(share) <= allowed).all() else (share, enough)
        )
    return enough
