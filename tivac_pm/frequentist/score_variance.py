"""What the subjects say of eta, with the margins profiled out, and how much that varies.

The variance J is taken between subjects, which allows for dependence and heavy tails. The plain
sum of their scores' outer products has two faults, and both make tests reject too often.

- A fit bends towards each subject, and so shrinks that subject's score. ``leaving_out`` puts
  that back.
- It has too many entries for the subjects. In cosines of time, dependence and heavy tails change
  each cosine's variance, but leave different cosines all but uncorrelated. So those correlations
  are mostly dropped.

None of this is in the paper. docs/validation.md gives the error rates that result.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from tivac_pm.design.spline import Basis
from tivac_pm.design.units import effective
from tivac_pm.frequentist.problem import Problem
from tivac_pm.frequentist.search import ROWS_A_SHAPE
from tivac_pm.likelihood import leaving_out
from tivac_pm.likelihood.core import Mode
from tivac_pm.likelihood.quadratic import positive
from tivac_pm.results.estimate import LEADING, cosines
from tivac_pm.results.fitted import Unsmoothed
from tivac_pm.support.gaussian import matrix_power, root
from tivac_pm.support.types import Floats, Ints

_FEWEST_SHAPES, _MISFIT = 3, 0.05
_LEFT_OUT = 0.5
# A test steps from a smoothed fit to the unsmoothed one, and the error in that step adds variance.
LEFT_OUT_OF_SMOOTHED = 0.75
KEPT_CORRELATION = 1 / 3
# The most that the noise in those correlations may add to a variance, with clusters or weights.
_MOST_NOISE = 0.02
# As a share of a coefficient's usual information. It only keeps finite what no row bears on.
_RIDGE = 1e-4


def shapes_over(basis: Basis, times: Floats, rows_a_term: float) -> Floats:
    """(shapes, basis): the splines nearest to as many cosines as the rows and knots bear."""
    afforded = max(int(rows_a_term / ROWS_A_SHAPE), _FEWEST_SHAPES)
    wanted = cosines(len(times), min(afforded, LEADING[-1] + 1, len(times), basis.size))
    # Lightly, the lines between the times count too, or a spline could swing freely there.
    between = np.column_stack([np.interp(basis.grid, times, each) for each in wanted.T])
    design = np.vstack([basis.matrix(times), 0.02 * basis.matrix(basis.grid)])
    found = np.linalg.lstsq(design, np.vstack([wanted, 0.02 * between]))[0].T
    found[0] = 1.0
    # Past the first cosine that is too quick for the knots, the splines only repeat one another.
    misfit = ((basis.matrix(times) @ found.T - wanted) ** 2).sum(axis=0) / (wanted**2).sum(axis=0)
    found = found[: max(np.cumprod(misfit < _MISFIT).sum(), 2)]
    if basis.waves and len(found) == len(times):  # a wave without data must not speak for others
        return np.vstack([found, np.eye(basis.size)[~np.isin(basis.waves, times)]])[: basis.size]
    return found


def spared_shapes(problem: Problem) -> Floats:
    """(shapes, basis): the level, and whatever else the penalty leaves free."""
    penalty = problem.curves[0].penalty
    free = penalty.vectors[:, : penalty.nullity]
    others = np.linalg.svd(free - free.mean(axis=0))[0][:, : penalty.nullity - 1]
    return np.vstack([np.ones(len(free)), others.T])


@dataclass(frozen=True)
class Pulls:
    """Each unit's ``scores`` (units, axes), and each axis's ``shape``.

    The ``step`` (axes, terms, shapes) leads from scores to the unsmoothed weights.
    """

    scores: Floats
    shape: Ints
    step: Floats

    def weights(self, resampled: Floats) -> Floats:
        """(draws, terms, shapes), from the resamples' sums of the scores, (draws, axes).

        Each shape takes most of its sum from a resample of its own. That drops the correlations
        between shapes, and keeps those with another fit that does the same.
        """
        draws = (np.arange(len(resampled))[:, None] + 1 + self.shape) % len(resampled)
        apart = np.take_along_axis(resampled, draws, axis=0)
        mixed = np.sqrt(KEPT_CORRELATION) * resampled + np.sqrt(1 - KEPT_CORRELATION) * apart
        return np.tensordot(mixed, self.step, 1)


@dataclass(frozen=True)
class Evidence:
    """At one mode, in eta's distinct parameters. ``places`` (terms, basis) locates those.

    ``scores`` is (units, parameters). ``leak`` is the mean square that the margins' smoothing,
    and any potential, add to their sum. ``metric`` is the information that the design alone would
    suggest.
    """

    places: Ints
    theta: Floats
    gradient: Floats
    information: Floats
    metric: Floats
    inverse: Floats
    scores: Floats
    leak: Floats
    scale: Floats
    shapes: Floats
    # The effective number, if they are unequal; and otherwise infinite.
    units: float

    @classmethod
    def at(
        cls, problem: Problem, mode: Mode, shapes: Floats, left_out: float = _LEFT_OUT
    ) -> "Evidence":
        own, places = np.unique(problem.eta, return_inverse=True)
        inverse, information = (
            problem.inverse(mode),
            positive(mode.information, problem.scale, problem.layout),
        )
        rest = np.setdiff1d(np.arange(problem.size), own)
        # How every parameter follows eta's, when the others are fitted again.
        follow = np.eye(problem.size)[:, own]
        others = (information + problem.penalty(mode.smoothing))[np.ix_(rest, rest)]
        if len(rest):
            crossed = information[np.ix_(rest, own)]
            follow[rest] = -linalg.cho_solve(linalg.cho_factor(others), crossed)
        leak = problem.roughness(np.where(problem.of_eta, 0.0, mode.smoothing), follow)
        leak = np.vstack([leak, problem.added_root(mode.theta) @ follow])
        profiled = information[own] @ follow
        found = leaving_out.scores(problem, mode, inverse, follow, left_out)
        return cls(
            places.reshape(problem.eta.shape),
            mode.theta[own],
            mode.gradient[own],
            (profiled + profiled.T) / 2,
            problem.layout.unpack(problem.metric)[np.ix_(own, own)],
            inverse[np.ix_(own, own)],
            found,
            leak.T @ leak,
            problem.scale[own],
            shapes,
            np.inf if problem.units.is_plain else effective(problem.shares),
        )

    @property
    def influence(self) -> Floats:
        """(units, terms, basis): how far one more of each unit moves the mode."""
        return (self.scores @ self.inverse)[:, self.places]

    def variance(self) -> Floats:
        """J: the information, stretched along each shape as the subjects' scores are."""
        information = self.information
        axes, shape = self._axes(information + self._ridge)
        stretch = self._variance_along(axes) * (shape[:, None] == shape)
        # Finer shapes than these are stretched as the finer half of these are.
        rest = np.diag(stretch)[shape >= len(self.shapes) // 2].mean()
        loadings = information @ axes
        return rest * information + loadings @ (stretch - rest * np.eye(len(shape))) @ loadings.T

    def unsmoothed(self) -> tuple[Unsmoothed, Pulls]:
        """One Newton step to the shapes' fit without a penalty; and each subject's pull on it.

        The observed information is too noisy to say which directions are uncorrelated.
        """
        axes, shape = self._axes(self.metric + self._ridge)
        information = self.information + self._ridge
        variance = self._variance_along(axes)
        kept = min(KEPT_CORRELATION, np.sqrt(_MOST_NOISE * self.units / len(shape)))
        variance *= np.where(shape[:, None] == shape, 1.0, kept)
        # From the scores along the axes to the weights of the shapes, (axes, terms, shapes).
        step = np.linalg.solve(axes.T @ information @ axes, axes.T)[:, self.places]
        step = step @ np.linalg.pinv(self.shapes)
        step[:, np.ptp(self.places, axis=1) == 0, 1:] = 0.0
        score = (self.gradient + information @ self.theta) @ axes
        weights, lines = (np.tensordot(each, step, 1) for each in (score, root(variance)))
        return Unsmoothed(weights, lines, self.shapes), Pulls(self.scores @ axes, shape, step)

    @property
    def _ridge(self) -> Floats:
        return np.diag(_RIDGE * self.scale**2)

    def _variance_along(self, axes: Floats) -> Floats:
        along = self.scores @ axes
        return along.T @ along + axes.T @ (self.leak + self._ridge) @ axes

    def _axes(self, metric: Floats) -> tuple[Floats, Ints]:
        """Each term's shapes, made orthonormal one shape after another; and each axis's shape."""
        axes, shape = np.empty((len(metric), 0)), []
        for j, values in enumerate(self.shapes):
            terms = [own for own in self.places if j == 0 or np.ptp(own)]
            block = np.zeros((len(metric), len(terms)))
            for k, own in enumerate(terms):
                block[own, k] = values / self.scale[own]
            block -= axes @ (axes.T @ (metric @ block))
            block = block @ matrix_power(block.T @ metric @ block, -0.5, floor=1e-12)
            axes = np.hstack([axes, block])
            shape += [j] * len(terms)
        return axes, np.array(shape)
