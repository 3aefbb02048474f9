"""How often a fit's tests would reject, from the distribution of its unsmoothed curves.

Those curves are nearly normal, and the tests are functions of them alone. So drawing them stands in
for drawing and fitting whole studies. This is not in the paper.
"""

import itertools
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import fdtri, ndtr

from tivac_pm.results import joint
from tivac_pm.results.estimate import Estimate, as_normal, onto_cosines
from tivac_pm.support.gaussian import exact_draws, root
from tivac_pm.support.types import Bools, Floats

DRAWS = 20_000
# A smoothed curve's average varies about as that of so many shapes does.
_SMOOTH_SHAPES = 5


@dataclass(frozen=True)
class Outlook:
    """Fisher's z in a study of one size: ``weights`` (terms, shapes) of ``shapes`` (shapes, times).

    The weights' estimates have the ``covariance``, but the tests take them to have the ``assumed``
    one, on ``df`` degrees of freedom. ``groups`` (groups, terms) and ``everyone`` (terms,) are rows
    of the design, and the terms that are not ``varying`` are constant in time. Where the fit is
    smoothed, ``axes`` (shapes, shapes) lead to the weights of shapes orthonormal in the rows.
    """

    weights: Floats
    shapes: Floats
    covariance: Floats
    assumed: Floats
    df: float
    groups: Floats
    everyone: Floats
    varying: Floats
    axes: Floats | None

    def power(self, test: str, alpha: float, seed: int) -> float:
        """NaN if such a study has no such test. Every size meets the same random numbers."""
        if test == "average":
            tries, maxima = self._of_average(seed)
        else:
            rows = self.everyone[None] if test == "change" else self.groups[1:] - self.groups[0]
            rows = joint.distinct(rows * self.varying)
            if not len(rows) or self.shapes.shape[1] < 2:
                return np.nan
            tries, maxima = self._of_change(joint.independent(rows), seed)
        # Each study estimates its variances. Scores have heavier tails than the tests' F supposes.
        rng, df = np.random.default_rng([seed, 1]), self.df / 2
        noise = {d: d * df / rng.chisquare(d * df, DRAWS) for d in sorted({t.d for t in tries})}
        tries = [replace(each, squares=each.squares * noise[each.d]) for each in tries]
        return float(rejected(tries, maxima, self.df, alpha).mean())

    def _of_average(self, seed: int) -> tuple[list["Try"], Floats]:
        """Of one group's average, of two's difference in rho, or of any two's in Fisher's z."""
        z = self.groups @ self.weights @ self.shapes
        values, slopes = z.mean(axis=1), np.ones_like(z)
        if len(z) <= 2:
            values, slopes = np.tanh(z).mean(axis=1), 1 - np.tanh(z) ** 2
        if len(z) == 1:
            values, slopes = np.arctanh(values), slopes / (1 - values**2)
        means = slopes @ self.shapes.T / z.shape[1]
        if self.axes is not None:  # fine shapes swing freely where no one is seen, as at night
            means = (means @ np.linalg.inv(self.axes).T)[:, :_SMOOTH_SHAPES]
            means = means @ self.axes.T[:_SMOOTH_SHAPES]
        along = (self.groups[:, :, None] * means[:, None]).reshape(len(z), -1)
        unit = np.eye(len(z))
        pairs = np.array([a - b for a, b in itertools.combinations(unit, 2)] or unit)
        # A fit's averages come from its bands' draws, which assume nothing of the covariance.
        lines = root(along @ self.covariance @ along.T) @ pairs.T
        errors, se = _white(len(z), seed) @ lines, np.linalg.norm(lines, axis=0)
        tries = [Try(each, 1, sides=2) for each in (((pairs @ values + errors) / se) ** 2).T]
        return tries, np.abs(errors / se).max(axis=1)

    def _of_change(self, rows: Floats, seed: int) -> tuple[list["Try"], Floats]:
        k, times = self.shapes.shape
        columns = self.shapes @ onto_cosines(times, k, 1.0)
        along, value = np.kron(rows, columns.T), rows @ self.weights @ columns
        white = _white(value.size, seed)
        null, errors = (white @ root(along @ c @ along.T) for c in (self.assumed, self.covariance))
        tested = Estimate(value, value, value + null.reshape(-1, *value.shape), self.df)
        return cosine_tries(tested, value.ravel() + errors)


@dataclass(frozen=True)
class Try:
    """One statistic of a test: its chi-square in each study, on ``d`` degrees of freedom.

    On the normal scale it starts ``ahead``, and its p-value is that of so many ``sides``.
    """

    squares: Floats
    d: int
    ahead: float = 0.0
    sides: int = 1


def cosine_tries(tested: Estimate, values: Floats) -> tuple[list[Try], Floats]:
    """Those of its test of change at each of ``values`` (n, size), and the null's largest."""
    null = (tested.draws - tested.center).reshape(len(tested.draws), -1)
    tries, maxima = [], []
    for axes, ahead in tested.cosine_tries(change=True):
        tries.append(Try(((values @ axes) ** 2).sum(axis=1), axes.shape[1], ahead))
        maxima.append(as_normal(((null @ axes) ** 2).sum(axis=1), axes.shape[1]) + ahead)
    return tries, np.max(maxima, axis=0)


def rejected(tries: list[Try], maxima: Floats, df: float, alpha: float) -> Bools:
    """In which studies ``any_of`` these tries would have a p-value of at most alpha."""

    def any_below(levels: list[float]) -> Bools:
        limits = (t.d * fdtri(t.d, t.d * df, 1 - p) for t, p in zip(tries, levels, strict=True))
        return np.any([t.squares >= limit for t, limit in zip(tries, limits, strict=True)], axis=0)

    n, beyond = len(tries), int(alpha * len(maxima) + 1e-9)
    critical = np.partition(maxima, -beyond - 1)[-beyond - 1] if beyond else np.inf
    by_draws = any_below([t.sides * ndtr(t.ahead - critical) for t in tries])
    by_bonferroni = any_below([alpha / sum(2 if t.ahead else 1 for t in tries)] * n)
    return any_below([alpha] * n) & (by_draws | by_bonferroni)


@lru_cache(maxsize=4)
def _white(size: int, seed: int) -> Floats:
    return exact_draws(np.eye(size), DRAWS, np.random.default_rng([seed, 0]))
