"""The independent units of a study: what folds, resamples and degrees of freedom are made of.

The likelihood is a sum over subjects. A sample is a vector of counts of the units, and a subject
counts as often as their unit does, times their weight.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tivac_pm.support.types import Floats, Ints

_FEW_CLUSTERS = 50


@dataclass(frozen=True)
class Units:
    """Each subject's unit, counted from 0, and their positive ``weight``; both (subjects,)."""

    of_subject: Ints
    weight: Floats

    @classmethod
    def each_of(cls, subjects: int) -> "Units":
        """Every subject is a unit, and all weigh the same."""
        return cls(np.arange(subjects), np.ones(subjects))

    @cached_property
    def n(self) -> int:
        return int(self.of_subject.max()) + 1

    @cached_property
    def is_plain(self) -> bool:
        """Whether there are neither clusters nor weights."""
        return self.n == len(self.of_subject) and bool((self.weight == 1).all())

    @property
    def are_few(self) -> bool:
        """Whether they are clusters, and too few for a bootstrap."""
        return self.n < min(_FEW_CLUSTERS, len(self.of_subject))

    def among(self, subjects: Ints) -> "Units":
        """Of these subjects alone."""
        renumbered = np.unique(self.of_subject[subjects], return_inverse=True)[1]
        return Units(renumbered, self.weight[subjects])

    def weights(self, counts: Floats | Ints) -> Floats:
        """(subjects,): how much each counts in the sample with these counts (units,)."""
        return counts[self.of_subject] * self.weight

    def totals(self, by_subject: Floats) -> Floats:
        """(units, ...), from (subjects, ...)."""
        found = np.zeros((self.n, *by_subject.shape[1:]))
        np.add.at(found, self.of_subject, by_subject)
        return found

    def folds(self, n: int, rng: np.random.Generator) -> Ints:
        """(units,): each one's fold. Their sizes differ by one at most."""
        return rng.permutation(self.n) % n

    def resample(self, inner: int, rng: np.random.Generator) -> Ints:
        """(1 + inner, units): the counts of a resample, and then of resamples from it."""
        n = self.n
        outer = rng.integers(n, size=n)
        drawn = np.vstack([outer, outer[rng.integers(n, size=(inner, n))]])
        drawn += n * np.arange(1 + inner)[:, None]
        return np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape)

    def degrees_of_freedom(self, terms: int) -> int:
        """Of a variance between the units, once so many terms have been fitted."""
        return max(self.n - terms, 1)


def effective(weight: Floats) -> float:
    """Kish's: how many of equal weight would give a mean that is as sure."""
    return float(weight.sum() ** 2 / (weight @ weight))


def sums_by(owner: Ints, by_row: Floats) -> Floats:
    """(owners, ...), from (rows, ...) that are sorted by their subject or their unit."""
    return np.add.reduceat(by_row, np.flatnonzero(np.diff(owner, prepend=-1)))
