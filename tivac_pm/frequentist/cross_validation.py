"""Choosing eta's lambdas by the held-out log-likelihood, with folds of whole subjects.

The criterion's exact gradient costs one more solve a fold, so a quasi-Newton search and a scan of
one lambda at a time replace a grid over all of them.
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import zip_longest
from typing import Any

import numpy as np
from scipy.optimize import minimize

from tivac_pm.frequentist.held_out import Score
from tivac_pm.frequentist.plan import MapPlan
from tivac_pm.frequentist.problem import FitFailed, Problem
from tivac_pm.frequentist.random_streams import Stream, generator
from tivac_pm.frequentist.search import Choice, Range
from tivac_pm.likelihood.core import Mode
from tivac_pm.support.types import Floats
from tivac_pm.support.workers import Workers

_SCAN_STEP = 1.5  # in log lambda
_WORTH_A_JUMP = 1e-3
# Overfitting that has cost this much log-likelihood only gets worse, and slower to fit.
_HOPELESS = 30.0
_ROUNDS = 4
_SHARE_OF_SHORTFALL, _LEAST_SLACK, _MOST_SLACK = 0.015, 1e-6, 0.01


def choose(
    problem: Problem,
    within: Range,
    pilot: Mode,
    plan: MapPlan,
    workers: Workers,
    tick: Callable[[int], None],
) -> tuple[Choice, dict[str, Any]]:
    """Maximise the criterion from the lambdas of ``pilot``. Also gives the last scans' values."""
    fold = problem.units.folds(plan.folds, generator(plan.seed, Stream.FOLDS))
    criterion = problem.held_out(problem, pilot, fold, workers)
    low, high = within.low[problem.of_eta], within.high[problem.of_eta]

    def score(log_smoothing: Floats, near: Score | None, *roughly: Any) -> Score:
        tick(1)
        return criterion.score(log_smoothing, near, *roughly)

    best = score(np.log(pilot.smoothing[problem.of_eta]), None)
    if best.value == -np.inf:
        best = score(high, None)
    if best.value == -np.inf:
        raise FitFailed(
            "Cross-validation failed: with some subjects held out, the rest cannot be fitted. "
            "A group or a stretch of time rests on very few subjects."
        )
    scans: list[list[Score]] = [[] for _ in low]
    for _ in range(_ROUNDS):
        best = peak = _climb(score, best, low, high)
        for k in range(len(low)):
            scans[k] = _scan(score, best, k, low[k], high[k], scans[k])
            highest = max(scans[k], key=lambda each: each.value)
            best = highest if highest.value > best.value + _WORTH_A_JUMP else best
        if best is peak:
            break
        best = score(best.log_smoothing, best)
    at = best.log_smoothing
    rising = np.where(best.slope > 0, at < high - 1e-9, at > low + 1e-9) * np.abs(best.slope)
    mode = problem.fit(criterion.smoothing(at), pilot.theta)
    return Choice(mode, bool(rising.max() < 0.05)), _profiles(problem, scans)


def _profiles(problem: Problem, scans: list[list[Score]]) -> dict[str, Any]:
    """Each term's lambdas and their held-out log-likelihoods, padded with NaN."""
    table = np.full((2, len(problem.eta), max(map(len, scans))), np.nan)
    for k, scan in enumerate(scans):
        points = sorted((np.exp(each.log_smoothing[k]), each.value) for each in scan)
        table[:, problem.curves[k].terms, : len(scan)] = np.transpose(points)[:, None]
    table[np.isinf(table)] = np.nan
    return {
        "cv_smoothing": (("term", "trial"), table[0]),
        "cv_loglik": (("term", "trial"), table[1]),
    }


# As ``HeldOutLikelihood.score``.
Scorer = Callable[..., Score]


def _climb(score: Scorer, start: Score, low: Floats, high: Floats) -> Score:
    """The nearest peak."""
    best = start

    def loss(log_smoothing: Floats) -> tuple[float, Floats]:
        nonlocal best
        found = best if (log_smoothing == best.log_smoothing).all() else score(log_smoothing, best)
        if found.value == -np.inf:
            raise FitFailed
        best = max(found, best, key=lambda each: each.value)
        return start.value - found.value, -found.slope

    # A fold without a fit ends the climb; the scan goes on from the best point so far.
    with suppress(FitFailed):
        minimize(
            loss,
            start.log_smoothing,
            jac=True,
            method="L-BFGS-B",
            bounds=list(zip(low, high, strict=True)),
            options={"gtol": 1e-4, "ftol": 0.0, "maxfun": 100},
        )
    return best


def _scan(
    score: Scorer, start: Score, k: int, low: float, high: float, earlier: list[Score]
) -> list[Score]:
    """``start`` and other points along one lambda: the criterion often has several peaks.

    From point to point, the folds' modes move much as they did in an ``earlier`` scan.
    """
    modes = {each.log_smoothing[k]: each.thetas for each in earlier if np.isfinite(each.value)}
    grid = np.linspace(low, high, 2 + int((high - low) / _SCAN_STEP))
    here, found = start.log_smoothing[k], [start]
    for side in (grid[grid > here], grid[grid < here][::-1]):
        near, points = start, np.tile(start.log_smoothing, (len(side), 1))
        points[:, k] = side
        for point, upcoming in zip_longest(points, points[1:]):
            slack, a, b = _slack(start, near), near.log_smoothing[k], point[k]
            moves = modes[b] - modes[a] if a in modes and b in modes else None
            near = score(point, near, slack, upcoming, moves)
            if _slack(start, near) < slack / 10:  # it has risen towards another peak
                near = score(point, near, _slack(start, near), upcoming)
            found.append(near)
            if near.value < max(each.value for each in found) - _HOPELESS and point[k] < here:
                break
            if near.value == -np.inf:
                near = start
    return found


def _slack(start: Score, point: Score) -> float:
    """For the folds' fits. A point far below the start need not be known closely."""
    shortfall = max(start.value - point.value, 0.0)
    return float(np.clip((_SHARE_OF_SHORTFALL * shortfall) ** 2, _LEAST_SLACK, _MOST_SLACK))
