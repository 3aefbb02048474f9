"""Residuals centred on each subject's own level or line, and what that takes from their products.

Centring removes what lasts exactly, but with it part of the swings: a short series then seems to
have less inertia than it has (Nickell, 1981). With the centring M and the swings' covariance C,
the centred residuals have the covariance M C M. Least squares on that, for a C that is a step
function of the lag, is unbiased at any length (it is Rao's MINQUE). C - M C M is then put back.

C can be told from the level only by visits so far apart that the swings have all but faded. From
a quarter of the follow-up on, C is therefore held to an exponential tail. None of this is in the
paper.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from tivac_pm.design.lags import Series
from tivac_pm.design.pair_sums import Bins, PairDesign
from tivac_pm.support.types import Floats, Ints

# As a share of the usual follow-up: where the tail starts, and the slowest that it may fade.
FAR, SLOWEST = 1 / 4, 1 / 2
# The ratio of one step's lags to the last one's, before the tail and within it.
_COARSE, _FINE = 1.6, 1.2
# Whatever is fast has mostly faded after this many visits.
_FAST_STEPS = 3.5
# In pairs. It only keeps finite a step that some group has no pairs in.
_RIDGE = 1e-3
_PASSES, _FADES, _NUDGE = 8, 30, 1e-4
# The outcome of a pair's first visit and of its second, in each part of C.
_PARTS = ((0, 0), (0, 1), (1, 1))


@dataclass(frozen=True)
class Swings:
    """C's coefficients (parts, regressors), each subject's pull on them, and a fade time.

    The tail takes at least that long to fade.
    """

    theta: Floats
    influence: Floats
    fade: float


class Centring:
    """For residuals (rows, 2), whose covariance may depend on x (rows, terms).

    x has a column of ones, and others with means of zero. ``slow`` allows for swings that outlast
    one visit's effect on the next.
    """

    def __init__(
        self, series: Series, residuals: Floats, x: Floats, slopes: bool, slow: bool = False
    ) -> None:
        self.follow_up, self._slow = float(np.median(series.spans)), slow
        self._starts = np.flatnonzero(np.diff(series.subject, prepend=-1))
        self._sizes = np.diff(self._starts, append=len(x))
        self.axes = self._own_axes(series.time, slopes)
        self.centred = residuals - sum(
            q[:, None] * self._spread(self.totals(q[:, None] * residuals)) for q in self.axes
        )
        far, shortest = FAR * self.follow_up, 1e-3 * series.gap
        if slow:  # its rate must be seen in the tail itself, which therefore starts sooner
            far = min(far, max(far / _COARSE**2, _FAST_STEPS * series.gap))
        steps = np.ceil(np.log(far / series.gap * 2) / np.log(_COARSE))
        near, tail = (
            far / _COARSE ** np.arange(steps, 0, -1),
            far * _FINE ** np.arange(np.log(self.follow_up / far) / np.log(_FINE) + 1),
        )
        # Off the round numbers that lags take, so that rounding cannot split a lag.
        edges = np.hstack([shortest, near, tail, np.inf]) * (1 + 1e-4)
        self.bins, self.is_far = (bins := Bins.of(series, edges, every=True)), bins.lag > far
        next_row = (bins.start == np.arange(1, len(x) + 1)[:, None]) & (bins.count > 0)
        self._next = int((next_row.sum(axis=0) * (bins.lag > series.gap / 2)).argmax())
        both = np.eye(len(bins.lag) + 2)[[0, 1, *range(1, len(bins.lag) + 2)]]
        self._forward = PairDesign(Bins.at_once(series, shortest) + bins, both, x)
        self._backward = PairDesign(bins, np.eye(len(bins.lag)), x)
        self._terms = x.shape[1]

        # C - M C M is the sum over the axes q of ``q (left @ theta)' + (right @ theta) q'``.
        self.left = [self._times(q, transposed=True) for q in self.axes]
        self.right = [self._times(q) for q in self.axes]
        for each in self.right:
            for q in self.axes:
                each -= q[:, None] * self._spread(self.totals(q[:, None] * each))
        self._normal = linalg.block_diag(self._forward.gram(), self._backward.gram())
        for each in (*self.left, *self.right):
            self._normal -= each.T @ each
        self._products = np.stack(
            [
                self.totals(self.centred[:, [a]] * self._times(self.centred[:, b]))
                for a, b in _PARTS
            ],
            axis=1,
        )

    def totals(self, by_row: Floats) -> Floats:
        """(subjects, ...), from (rows, ...)."""
        return np.add.reduceat(by_row, self._starts)

    def swings(self) -> Swings:
        """The tail fades as one step's autoregression implies.

        If it may be ``slow``, it takes any slower rate that fits it better.
        """
        own, slowest = 0.0, SLOWEST * self.follow_up
        for _ in range(_PASSES):
            own = min(float(self._fade(self._solved(own))), slowest)
        fade = max(own, self._best_fade(own, slowest)) if self._slow else own
        solver, theta = self._solver(fade), self._solved(fade)
        scores, moved = self._scores(theta), (self._solved(fade * (1 + _NUDGE)) - theta) / _NUDGE
        influence = scores @ solver
        # Each subject's pull on the logarithm of the fade time, which is an estimate too.
        if fade > own:
            pull = np.tensordot(scores, moved, 2) / (moved @ self._normal * moved).sum()
            # Past the slowest that is allowed, the pulls sum to how much slower it would be.
            least = fade * np.exp(min(pull.sum() - np.linalg.norm(pull), 0))
        else:  # a slower tail raises the autocorrelation, and so slows the tail again
            pull, echo = (
                np.log(self._fade(theta + _NUDGE * each) / self._fade(theta)) / _NUDGE
                for each in (influence, moved)
            )
            pull, least = pull / max(1 - float(echo), 0.2), fade
        pull -= pull.mean()
        return Swings(theta, influence + pull[:, None, None] * moved, max(own, float(least)))

    def lingering(self, swings: Swings, noise: Floats) -> tuple[Floats, Floats]:
        """For each outcome: its autocorrelation's bias if the tail were slow; and the evidence.

        That is by how many standard errors it lingers, just short of the tail, beyond what the
        first step implies. Scores that round a latent value have this much ``noise`` (2,), by which
        their first step understates that.
        """
        last = int(np.argmax(self.bins.lag * ~self.is_far))

        def kept(theta: Floats, step: int) -> Floats:
            now, then = (np.einsum("...ii->...i", each) for each in self._blocks(theta, step))
            return then / now

        def excess(theta: Floats) -> Floats:
            steps = self.bins.lag[last] - self.bins.lag[self._next]
            fading = np.exp(-max(steps, 0) / self._fade(theta))[..., None]
            return kept(theta, last) - kept(theta, self._next).clip(0) * fading

        clean = swings.theta.copy()
        clean[::2, 0] -= np.minimum(noise, clean[::2, 0] / 2)
        slow, found = self._solved(max(swings.fade, FAR * self.follow_up)), excess(clean)
        se = np.linalg.norm(excess(clean + _NUDGE * swings.influence) - found, axis=0)
        bias = kept(slow, self._next) - kept(swings.theta, self._next)
        return bias, found / np.where(se > 0, se / _NUDGE, np.inf)

    def lost(self, theta: Floats, a: int, b: int) -> list[tuple[Floats, Floats]]:
        """Rows u and v whose products u[i] v[l] sum to what centring takes from a[i] b[l]."""
        own = theta[_PARTS.index((a, b))]
        return [
            pair
            for q, left, right in zip(self.axes, self.left, self.right, strict=True)
            for pair in ((q, left @ own), (right @ own, q))
        ]

    def _own_axes(self, time: Floats, slopes: bool) -> list[Floats]:
        """Orthonormal within each subject: their level, and any slope."""
        sizes = self._spread(self._sizes)
        if not slopes:
            return [sizes**-0.5]
        time = time - self._spread(time[self._starts])
        time = time - self._spread(self.totals(time)) / sizes
        length = self._spread(np.sqrt(self.totals(time**2)))
        return [sizes**-0.5, time / np.where(length > 0, length, np.inf)]

    def _spread(self, by_subject: Floats | Ints) -> Floats:
        return np.repeat(by_subject, self._sizes, axis=0).astype(float)

    def _times(self, values: Floats, transposed: bool = False) -> Floats:
        ahead, back = self._forward, self._backward
        if transposed:
            return np.hstack([ahead.transposed_times(values), back.times(values)])
        return np.hstack([ahead.times(values), back.transposed_times(values)])

    def _solver(self, fade: float) -> Floats:
        """From the sums of products to the coefficients, with the far steps tied to a tail."""
        far = self.bins.lag[self.is_far]
        tail = np.zeros(len(self.is_far))
        tail[self.is_far] = np.exp((far.min() - far) / max(fade, 1e-9 * self.follow_up))
        shapes = np.column_stack([np.eye(len(tail))[:, ~self.is_far], tail])
        tied = np.kron(linalg.block_diag(np.eye(2), shapes, shapes), np.eye(self._terms))
        normal = tied.T @ self._normal @ tied
        return tied @ np.linalg.solve(normal + _RIDGE * np.eye(len(normal)), tied.T)

    def _solved(self, fade: float) -> Floats:
        return self._sums @ self._solver(fade)

    @cached_property
    def _sums(self) -> Floats:
        return self._products.sum(axis=0)

    def _best_fade(self, fastest: float, slowest: float) -> float:
        """By least squares."""
        fades = np.geomspace(fastest, slowest, _FADES)
        fit = np.array([(self._solved(each) * self._sums).sum() for each in fades])
        return float(fades[fit.argmax()])

    def _scores(self, theta: Floats) -> Floats:
        """(subjects, parts, regressors)."""
        scores, split = self._products.copy(), self._forward.shapes.shape[1] * self._terms
        for part, own in enumerate(theta):
            designs = zip((self._forward, self._backward), np.split(own, [split]), strict=True)
            fitted = np.hstack([each.by_row(each.fitted(half)) for each, half in designs])
            for each in (*self.left, *self.right):
                fitted -= each * (each @ own)[:, None]
            scores[:, part] -= self.totals(fitted)
        return scores

    def _blocks(self, theta: Floats, step: int) -> tuple[Floats, Floats]:
        """Over everyone: the covariance (..., 2, 2) at one visit, and at one step of the lag."""
        steps = theta[..., :: self._terms]
        now, ahead, back = (steps[..., k] for k in (0, 2 + step, 2 + step + len(self.is_far)))
        then = np.concatenate([ahead, back], axis=-1)
        return now[..., [[0, 1], [1, 2]]], then[..., [[0, 1], [4, 2]]]

    def _fade(self, theta: Floats) -> Floats:
        """Of the slowest part of the autoregression: the time in which it falls by e."""
        now, then = self._blocks(theta, self._next)
        kept = np.abs(np.linalg.eigvals(np.linalg.pinv(now) @ then)).max(axis=-1)
        return -self.bins.lag[self._next] / np.log(kept.clip(1e-6, 1 - 1e-6))
