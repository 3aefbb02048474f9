"""A study that is only planned: how well its visits would measure each group's Fisher's z.

With a and b the standardised sum and difference of two normal outcomes, a visit's score for z is
``(a^2 - b^2) / 2``, whatever the means and SDs. Its variance is 1, and if each outcome has the
correlation r between two visits, their scores have the correlation ``r^2``.

In the two-level model a and b are independent series, each with a random level, and z is half the
difference of their log variances within a subject. With P the inverse of a subject's covariance of
either, in units of those variances, the information on their logs is ``P * P / 2``.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from tivac_pm.data import attendance
from tivac_pm.design.spline import Basis, Spline
from tivac_pm.design.waves import basis_for
from tivac_pm.frequentist.engine import FEW_WAVES, SUBJECTS_A_WAVE
from tivac_pm.frequentist.power import Outlook
from tivac_pm.frequentist.score_variance import KEPT_CORRELATION, shapes_over
from tivac_pm.support.types import Floats

_PATTERNS = 4000
# Fisher's z from n pairs has the variance 1 / (n - 3). A smoothed fit spends those at about two
# times in place of every wave. Measured on fits, the tests allow 1 + 2 / n times the true variance.
_ROWS_SPENT, _SMOOTHED_TIMES, _ALLOWANCE = 3, 2, 2
_RIDGE = 1e-6


@dataclass(frozen=True)
class Planned:
    """``rho`` (groups, times), and each group's ``share`` of the subjects.

    At each time a share is ``remaining``, of whom a share is ``attending``. ``autocorrelation`` is
    that of a subject's swings a usual gap apart. Variances are ``inflation`` times a normal pair's.
    """

    times: Floats
    rho: Floats
    share: Floats
    remaining: Floats
    attending: Floats
    icc: float
    autocorrelation: float
    multilevel: bool
    inflation: float = 1.0

    def outlook(self, subjects: int) -> Outlook | None:
        """None if no two times would have enough subjects."""
        n, seen, groups = subjects * self.share, self.remaining * self.attending, len(self.rho)
        times = self._supported(float(n.min()))
        if len(times) < 2:
            return None
        shapes = shapes_over(self._basis, times, subjects * seen.sum() / groups)
        at = shapes @ self._basis.matrix(self.times).T
        ridge = _RIDGE * np.eye(len(at))
        metric = (at * seen) @ at.T + ridge
        # A test keeps only part of the correlations along these axes.
        lower = np.linalg.cholesky(metric)
        kept = np.where(np.eye(len(at), dtype=bool), 1.0, KEPT_CORRELATION)
        true, assumed = [], []
        apart = len(seen) == 2 or (
            len(seen) <= FEW_WAVES and n.min() * seen.min() >= SUBJECTS_A_WAVE
        )
        spent = _ROWS_SPENT * (len(seen) if apart else _SMOOTHED_TIMES) / seen.sum()
        for g, size in enumerate(n):
            if self.multilevel:
                inverse = sum(np.linalg.inv(at @ e @ at.T + ridge) for e in self._of_levels[g]) / 4
                variance = np.linalg.inv(inverse)
            else:
                inverse, variance = np.linalg.inv(metric), at @ self._of_scores @ at.T + ridge
            along = np.linalg.solve(lower, np.linalg.solve(lower, variance).T)
            worth = max(size - spent, size / 4) / self.inflation
            true.append(inverse @ variance @ inverse / worth)
            allowed = (1 + _ALLOWANCE / (size * (seen.mean() if apart else 1))) / worth
            assumed.append(allowed * inverse @ lower @ (along * kept) @ lower.T @ inverse)
        # The ridge must not bend a flat curve, or a large study would find that.
        z = np.arctanh(self.rho)
        weights = np.linalg.solve(metric, (at * seen) @ (z - z[:, :1]).T).T
        weights += z[:, :1] * np.linalg.lstsq(shapes.T, np.ones(self._basis.size))[0]
        return Outlook(
            weights,
            shapes @ self._basis.matrix(times).T,
            linalg.block_diag(*true),
            linalg.block_diag(*assumed),
            max(subjects - groups, 1),
            np.eye(groups),
            self.share,
            np.ones(groups),
            None if apart else lower,
        )

    def _supported(self, subjects: float) -> Floats:
        """The times at which a group of this size would be tested."""
        schedule = self._schedule
        reached = [self._visits[:, own].any(axis=1).mean() for own in schedule.windows(self.times)]
        enough = schedule.enough((subjects * np.array(reached)).round().astype(int))
        if schedule.waves is not None:
            return schedule.waves.time[enough]
        grid, (start, end) = self._basis.grid, np.reshape(schedule.runs(enough), (-1, 2)).T
        return grid[((start <= grid[:, None]) & (grid[:, None] <= end)).any(axis=1)]

    @cached_property
    def _in_full(self) -> tuple[Floats, np.ndarray]:
        """The times and the subjects of a few who never miss a visit."""
        n = 2 * attendance.ENOUGH
        return np.tile(self.times, n), np.arange(n).repeat(len(self.times))

    @cached_property
    def _schedule(self) -> attendance.Schedule:
        return attendance.schedule(*self._in_full)

    @cached_property
    def _basis(self) -> Basis:
        return basis_for(Spline(), *self._in_full, "times", paper=False)

    @cached_property
    def _visits(self) -> Floats:
        """(patterns, times): 1 where each of many typical subjects is seen."""
        stays = (np.arange(_PATTERNS)[:, None] + 0.5) / _PATTERNS < self.remaining
        return 1.0 * stays * (np.random.default_rng(0).random(stays.shape) < self.attending)

    @cached_property
    def _of_scores(self) -> Floats:
        """(times, times): the covariance of a subject's scores, which are zero at missed visits."""
        gaps = np.abs(self.times - self.times[:, None]) / np.median(np.diff(self.times))
        alike = self.icc + (1 - self.icc) * self.autocorrelation**gaps
        both = np.outer(self.attending, self.attending)
        np.fill_diagonal(both, self.attending)
        return both * np.minimum.outer(self.remaining, self.remaining) * alike**2

    @cached_property
    def _of_levels(self) -> list[list[Floats]]:
        """For each group, a subject's information on the log variances of a, and of b.

        Subjects' levels have the group's average correlation.
        """
        odds = max(self.icc / (1 - self.icc), 1e-6)
        return [
            [self._information(odds * (1 + s * rho.mean()) / (1 + s * rho)) for s in (1, -1)]
            for rho in self.rho
        ]

    def _information(self, ratio: Floats) -> Floats:
        """(times, times), with the levels' variance profiled out, from its ``ratio`` to theirs."""
        own = self._visits * ratio
        shrunk = 1 / (1 + own.sum(axis=1, keepdims=True))
        shares = own * shrunk
        information = np.diag((self._visits - 2 * shares).sum(axis=0)) + shares.T @ shares
        crossed = (shares * shrunk).sum(axis=0)
        information -= np.outer(crossed, crossed) / (shares.sum(axis=1) ** 2).sum()
        return information / (2 * _PATTERNS)
