"""Each subject's own correlation, in a second step. This is not in the paper.

A subject's Fisher's z and log SDs are the fit's plus their own *shifts*, which are normal over
subjects. Each one's likelihood in their shifts is replaced by the quadratic that has the same mean
gradient and curvature over their posterior (Opper and Archambeau, 2009). With few visits that is
far less biased than taking it at the peak. Those quadratics give a step of Fisher's scoring for
the shifts' distribution, and the two alternate.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from tivac_pm.dependence.people.beliefs import Gaussian, Site, Update
from tivac_pm.dependence.people.buffers import Found
from tivac_pm.dependence.people.filter import ROUGH
from tivac_pm.dependence.people.likelihood import MarginalLikelihood
from tivac_pm.dependence.people.lines import BELIEF
from tivac_pm.design.design import Design
from tivac_pm.design.margins import ETA, LOG_SD
from tivac_pm.design.spec import LINK_SLOPE
from tivac_pm.design.units import Units
from tivac_pm.support.gaussian import exact_draws, matrix_power
from tivac_pm.support.small_matrices import triangle
from tivac_pm.support.types import Bools, Floats
from tivac_pm.support.workers import share_out

_START_SD, _LEAST_SPREAD = 0.25, 1e-4
# A squared step, in standard errors; and any subject's move.
_SETTLED, _SETTLED_SHIFT = 0.02, 0.05
_FULL_ROUNDS, _ROUNDS = 8, 100
# A squared step that will do after the last round.
_NEAR_ENOUGH = 1.0
# Few visits can give a likelihood that curves upwards. It may widen a prior only so far.
_LEAST_PRECISION, _LONGEST_MOVE = 0.3, 0.7
# They can also leave the covariance almost no information, so its steps are kept short.
_LONGEST_STEP = 0.04
# The scores' own variance replaces the expected one as the subjects outnumber these.
_FEW_SUBJECTS = 30
_DRAWS = 100


@dataclass(frozen=True)
class Population:
    """The shifts' ``mean`` (k,) and ``covariance``; Fisher's z comes first.

    A subject's log-likelihood is about ``pull @ shift - shift @ precision @ shift / 2``. It is
    nothing for those who are not ``counted``. ``weight`` has the subjects' own.
    """

    mean: Floats
    covariance: Floats
    pull: Floats
    precision: Floats
    weight: Floats
    counted: Bools

    @cached_property
    def posterior(self) -> tuple[Floats, Floats]:
        """Each subject's shifts: their means (subjects, k) and covariances (subjects, k, k)."""
        root = matrix_power(self.covariance, 0.5)
        whitened = np.eye(len(root)) + root @ self.precision @ root
        variance = root @ matrix_power(whitened, -1.0, _LEAST_PRECISION) @ root
        return self.mean + (variance @ self._excess[..., None])[..., 0], variance

    @property
    def parameters(self) -> Floats:
        """The mean, and then the covariance's weights on ``_axes``."""
        return np.append(self.mean, np.tensordot(_axes(len(self.mean)), self.covariance, 2))

    def at(self, parameters: Floats) -> "Population":
        """With the nearest covariance that is one."""
        k = len(self.mean)
        covariance = matrix_power(np.tensordot(parameters[k:], _axes(k), 1), 1.0)
        return replace(self, mean=parameters[:k], covariance=covariance)

    @cached_property
    def evidence(self) -> tuple[Floats, Floats]:
        """The subjects' scores (subjects, parameters), and their expected information."""
        (mean, variance), k, axes = self.posterior, len(self.mean), _axes(len(self.mean))
        slope = self.pull - (self.precision @ mean[..., None])[..., 0]
        curvature = self.precision - self.precision @ variance @ self.precision
        excess = slope[:, :, None] * slope[:, None] - curvature
        scores = np.column_stack([slope, np.tensordot(excess, axes, ([1, 2], [1, 2])) / 2])
        flat, expected = curvature.reshape(len(slope), -1), np.zeros((scores.shape[1],) * 2)
        pairs = ((self.weight * flat.T) @ flat).reshape(k, k, k, k)
        expected[:k, :k] = np.tensordot(self.weight, curvature, 1)
        expected[k:, k:] = np.einsum("ijkl,ajk,bli->ab", pairs, axes, axes) / 2
        return self.weight[:, None] * scores, matrix_power(expected, 1.0, 1e-3)

    @cached_property
    def uncertainty(self) -> Floats:
        """The covariance of the ``parameters``."""
        (scores, expected), n = self.evidence, self.counted.sum()
        scores = scores - scores.mean(axis=0)
        return np.linalg.inv(
            (n * scores.T @ scores + _FEW_SUBJECTS * expected) / (n + _FEW_SUBJECTS)
        )

    def variances(self, units: Units) -> Floats:
        """Of the ``parameters``, with an allowance for any clusters and weights."""
        own, scores = np.diag(self.uncertainty), self.evidence[0]
        if units.is_plain:
            return own
        pulls = units.totals(scores - scores.mean(axis=0)) @ self.uncertainty
        return np.maximum(own, (pulls**2).sum(axis=0) * units.n / (units.n - 1))

    def errors(self) -> Floats:
        """(subjects,): the mean square error of each one's shift in Fisher's z.

        It allows for the error in the population itself, or a spread of zero would leave none.
        """
        draws = exact_draws(self.uncertainty, _DRAWS, np.random.default_rng(0))
        others = (self.at(self.parameters + each).posterior for each in draws)
        own = self.posterior[0][:, 0]
        squares = [(mean[:, 0] - own) ** 2 + variance[:, 0, 0] for mean, variance in others]
        return np.mean(squares, axis=0)

    @property
    def _excess(self) -> Floats:
        return self.pull - self.precision @ self.mean


class Shifted:
    """The fit at ``theta``, with any shifts for each subject."""

    def __init__(self, design: Design, likelihood: MarginalLikelihood, theta: Floats) -> None:
        own, self.filter = likelihood.filter, likelihood.filter
        self.local, self.weight = own.of_parameters @ theta, design.units.weight
        shifted = [p for p, each in enumerate(design.predictors) if each.role in (ETA, LOG_SD)]
        self.k, index = len(shifted), np.flatnonzero(np.isin(own.level, shifted))
        place = own.owner[index] * self.k + np.searchsorted(shifted, own.level[index])
        factor = np.where(own.level[index] == 0, 1 / LINK_SLOPE[design.spec.link], 1.0)
        shape = len(self.local), design.n_subjects * self.k
        self.moves = sparse.csr_array((factor, (index, place)), shape)
        self.counted = _varies(design)
        used = self.counted[design.subject] & ~np.isnan(design.y).any(axis=1)
        self.points = np.flatnonzero(used & design.intervals.points.all(axis=1))
        self.n_used = max(int(used.sum()), 1)

    def found(self, shifts: Floats) -> Found:
        return self.filter.run(self.local + self.moves @ shifts.ravel(), tolerance=ROUGH / 10)

    def population(self) -> Population | None:
        """None if it does not settle."""
        n, k = len(self.counted), self.k
        nothing = np.zeros((n, k)), np.zeros((n, k, k))
        found = Population(
            np.zeros(k), _START_SD**2 * np.eye(k), *nothing, self.weight, self.counted
        )
        (mean, variance), pace, last = found.posterior, 0.2, 0 * found.parameters
        for done in range(_ROUNDS):
            pull, precision = self._quadratics(mean, variance, found.covariance)
            if not np.isfinite(pull).all():
                return None
            # Averaging ends the cycle that one subject's odd likelihood can start.
            new = min(_FULL_ROUNDS / (1 + done), 1.0)
            pull, precision = (
                old + new * (each - old)
                for old, each in ((found.pull, pull), (found.precision, precision))
            )
            found = replace(found, pull=pull, precision=precision)
            step, expected = _scoring_step(found), found.evidence[1]
            pace = max(pace / 2, 0.1) if step @ expected @ last < 0 else min(1.5 * pace, 1.0)
            length = max(np.abs(pace * step[k:]).max() / _LONGEST_STEP, 1.0)
            found, last = found.at(found.parameters + pace * step / length), step
            moved = (found.posterior[0] - mean).clip(-_LONGEST_MOVE, _LONGEST_MOVE)
            if step @ expected @ step < _SETTLED and np.abs(moved).max() < _SETTLED_SHIFT:
                return found
            mean, variance = mean + moved, found.posterior[1]
        return found if last @ expected @ last < _NEAR_ENOUGH else None

    def _quadratics(self, mean: Floats, variance: Floats, prior: Floats) -> tuple[Floats, Floats]:
        """From the gradients at the ends of each posterior's axes."""
        k = self.k
        axes = matrix_power(k * (variance + _LEAST_SPREAD * np.eye(k)), 0.5)

        def at(step: Floats) -> tuple[Floats, float]:
            with np.errstate(all="ignore"):
                found = self.found(mean + step)
                return found.slope @ self.moves, self._excess_variance(found.beliefs[self.points])

        slope, excess = zip(
            *share_out(at, [*axes.swapaxes(0, 1), *-axes.swapaxes(0, 1)]), strict=True
        )
        slopes, tails = np.reshape(slope, (2, k, -1, k)).swapaxes(1, 2), float(np.mean(excess))
        precision = np.linalg.solve(axes, (slopes[1] - slopes[0]) / 2)
        precision = _tamed((precision + precision.swapaxes(1, 2)) / 2, prior)
        pull = slopes.mean(axis=(0, 2)) + (precision @ mean[..., None])[..., 0]
        # Heavy tails scatter subjects' correlations too, so each visit then counts for less.
        share = self.counted / (1 + max(tails, 0.0))
        return share[:, None] * pull, share[:, None, None] * precision

    def _excess_variance(self, beliefs: Floats) -> float:
        """How much more than the model expects a row's score for Fisher's z varies."""
        found = Update(Gaussian.of(list(beliefs.T[BELIEF:])), Site.of(list(beliefs.T[:BELIEF])))
        slope, (first, both, second) = found.slope[:, 0], triangle(found.curvature)
        a, b, r = (
            slope[0] / np.sqrt(first),
            slope[1] / np.sqrt(second),
            both / np.sqrt(first * second),
        )
        score = ((a + b) ** 2 / (1 + r) - (a - b) ** 2 / (1 - r)) / 4
        return float((score**2 - 1).sum()) / self.n_used


def _tamed(precision: Floats, prior: Floats) -> Floats:
    """With any upward curvature that would undo the prior's reflected, so that steps stay short."""
    root = matrix_power(prior, 0.5, _LEAST_SPREAD)
    values, axes = np.linalg.eigh(np.nan_to_num(root @ precision @ root))
    axes, excess = np.linalg.inv(root) @ axes, (_LEAST_PRECISION - 1 - values).clip(0)
    return precision + (axes * 2 * excess[:, None]) @ axes.swapaxes(1, 2)


def _varies(design: Design) -> Bools:
    """(subjects,): false for one whose repeated values of an outcome are all one and the same.

    Their likelihood has no end as that SD nears zero.
    """
    first, found = np.searchsorted(design.subject, np.arange(design.n_subjects)), []
    for y, points in zip(design.y.T, design.intervals.points.T, strict=True):
        same = np.fmax.reduceat(y, first) == np.fmin.reduceat(y, first)
        found.append(same & (np.bincount(design.subject, points) > 1))
    return ~np.any(found, axis=0)


def _scoring_step(found: Population) -> Floats:
    """To the quadratic approximation's peak among covariances, by projected gradients."""
    (scores, expected), here, k = found.evidence, found.parameters, len(found.mean)
    score = scores.sum(axis=0)
    step = np.linalg.solve(expected, score)
    there = found.at(here + step).parameters
    if not np.allclose(there, here + step):
        rate: Floats = np.append(
            np.zeros(k), np.full(len(here) - k, 1 / np.linalg.norm(expected[k:, k:], 2))
        )
        for _ in range(60):
            there = found.at(there + rate * (score - expected @ (there - here))).parameters
    return there - here


def _axes(k: int) -> Floats:
    """(k (k + 1) / 2, k, k): an orthonormal basis of the symmetric matrices."""
    i, j = np.tril_indices(k)
    axes = np.eye(k)[i, :, None] * np.eye(k)[j, None]
    axes = axes + axes.swapaxes(1, 2)
    return axes / np.linalg.norm(axes, axis=(1, 2), keepdims=True)
