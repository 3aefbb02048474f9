"""The regressors of the within-subject curves: over the lag, or at one lag over the study's time.

They are few and all but unpenalised, so their bands need no allowance for smoothing.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from tivac_pm.design.lags import ROUNDING, Series
from tivac_pm.design.pair_sums import Bins, PairDesign, whitening
from tivac_pm.design.spline import Basis
from tivac_pm.support.types import Bools, Floats

# So few lags each get a value of their own.
_FEW_LAGS = 12
# In the log of the lag: the width of a bin, and of a spline's segment if it has this many pairs.
_BIN, _SEGMENT, _PAIRS_A_SEGMENT = 0.1, 0.5, 150
# A curve is fitted this far past its longest lag, where it would otherwise be least sure.
_BEYOND = 1.5
# Where visits keep no schedule, those within this share of a lag speak for it.
_WINDOW, _AT_THE_LAG = 0.4, 0.02
# A curve over time gains a knot at each of these numbers of pairs for a term.
_PAIRS_FOR_KNOTS = (600, 2000, 6000, 20_000)


@dataclass(frozen=True)
class LagDesign:
    """A regression on pairs, with its ``penalty`` on the shapes.

    ``rows`` gives its regressors (points, regressors) at one x (terms,) and some lags or times.
    """

    pairs: PairDesign
    penalty: Floats
    rows: Callable[[Floats, Floats], Floats]


def over_the_lag(series: Series, x: Floats, seen: Floats) -> LagDesign:
    """For the lags that were ``seen``: a value at each of a few, or else a spline in their log."""
    lags, white = np.unique(seen), whitening(x)
    ends = lags[0] * (1 - ROUNDING), lags[-1] * (1 + ROUNDING)
    if len(lags) <= _FEW_LAGS and len(seen) >= 10 * len(lags):
        bins = Bins.of(series, np.hstack([ends[0], (lags[1:] + lags[:-1]) / 2, ends[1]]))
        size, stiffness = len(lags), 0.0

        def shapes(lag: Floats) -> Floats:
            return np.column_stack([np.interp(lag, lags, each) for each in np.eye(len(lags))])

    else:
        offset, longest = series.gap / 2, min(_BEYOND * ends[1], series.spans.max() * 1.001)
        start, end = np.log([ends[0] + offset, longest + offset])
        edges = np.exp(np.linspace(start, end, 2 + int((end - start) / _BIN))) - offset
        bins = Bins.of(series, edges)
        afforded = float(bins.pairs.sum()) / x.shape[1] / _PAIRS_A_SEGMENT
        segments = max(int(min((end - start) / _SEGMENT, afforded)), 1)
        basis = Basis(start, end, (end - start) / segments, segments, 3, 2)
        size, stiffness = basis.size, 1.0

        def shapes(lag: Floats) -> Floats:
            return basis.matrix(np.log(lag + offset))

    # In pairs. It carries a curve across the lags that a group has none at.
    first, second = (np.diff(np.eye(size), order, axis=0) for order in (1, 2))
    penalty = 1e-3 * first.T @ first + stiffness * second.T @ second
    return LagDesign(
        PairDesign(bins, shapes(bins.lag), x @ white),
        penalty,
        lambda at, lag: np.kron(shapes(lag), at @ white),
    )


def bins_at(series: Series, lag: float) -> Bins | None:
    """The pairs at this lag, or else those around it; None if it is not among theirs."""
    exact = Bins.of(series, lag * np.array([1 - _AT_THE_LAG, 1 + _AT_THE_LAG]))
    around = Bins.of(series, lag * (1 + _WINDOW * np.linspace(-1, 1, 9)))
    if exact.pairs.sum() > around.pairs.sum() / 6:
        return exact
    shorter = around.pairs[around.lag < lag].sum() / (around.pairs.sum() or 1.0)
    is_between_steps = len(around.lag) <= 2 and not exact.pairs.sum()
    return around if 0.1 < shorter < 0.9 and not is_between_steps else None


def subjects_in(series: Series, bins: Bins) -> int:
    return len(np.unique(series.subject[bins.count.any(axis=1)]))


def knots_for(series: Series, bins: Bins, terms: int, most: int | None) -> Floats:
    """As many as the pairs bear, at the quantiles of their earlier visits' times."""
    n = most or 2 + int(np.searchsorted(_PAIRS_FOR_KNOTS, bins.pairs.sum() / terms))
    times = series.time[bins.count.any(axis=1)]
    return np.unique(np.quantile(times, np.linspace(0, 1, n), method="nearest"))


def over_time(
    series: Series, x: Floats, varies: Bools, bins: Bins, lag: float, knots: Floats
) -> LagDesign:
    """At one lag. The terms that ``varies`` marks have a natural spline in the earlier time."""
    spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural") if len(knots) > 1 else None

    def expanded(at: Floats, time: Floats) -> Floats:
        at = np.broadcast_to(at, (len(time), len(varies)))
        if spline is None:
            return at
        inside = time.clip(knots[0], knots[-1])
        curves = spline(inside) + spline(inside, 1) * (time - inside)[:, None]
        return np.hstack([at, (at[:, varies, None] * curves[:, None, 1:]).reshape(len(time), -1)])

    white = whitening(expanded(x, series.time))
    powers = 2 if np.ptp(bins.lag) > _AT_THE_LAG * lag else 1
    shapes = np.vander(bins.lag / lag - 1, powers, increasing=True)
    return LagDesign(
        PairDesign(bins, shapes, expanded(x, series.time) @ white),
        1e-3 * np.eye(powers),
        lambda at, time: np.kron(np.eye(1, powers), expanded(at, time) @ white),
    )
