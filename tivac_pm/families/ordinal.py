"""Ordered categories: a value says that the latent one lies between two thresholds."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from tivac_pm.design.margins import LOG_SD, MEAN
from tivac_pm.design.spec import FamilySpec
from tivac_pm.errors import TivacError, option
from tivac_pm.families.base import Cells, Family, Recorded
from tivac_pm.support.types import Bools, Floats, Ints

MOST_CATEGORIES = 101


class OrdinalFamily(Family):
    """A yes or no, an item, or a questionnaire's total. Only the order of its values matters.

    The latent scale is set by holding the thresholds nearest the quartiles at their pooled normal
    quantiles. With one threshold there is no scale to estimate, and so no SD.
    """

    latent_name = "polychoric"
    transformable, any_shape = False, True
    methods = "Thresholds were the same at all times and for all subjects."

    @classmethod
    def learn(cls, outcome: str, recorded: Recorded, given: FamilySpec) -> FamilySpec:
        y, categories = recorded.y, np.unique(recorded.y)
        if len(categories) > MOST_CATEGORIES or len(categories) > len(y) / 2:
            raise TivacError(
                f"Outcome {outcome!r} has {len(categories):,} different values in {len(y):,} rows, "
                f"too many to be ordinal: each needs a threshold, and the limit is "
                f"{MOST_CATEGORIES}. "
                f"Pass {option('family', 'skewed')}, which also takes only their order."
            )
        return replace(given, categories=tuple(categories.tolist()))

    @property
    def description(self) -> str:
        n, words = len(self.spec.categories), self.spec.words
        order = f" ({' < '.join(words)})" if words else ""
        return f"binary{order}" if n == 2 else f"ordinal, with {n} levels{order}"

    @property
    def roles(self) -> tuple[str, ...]:
        return (MEAN, LOG_SD) if len(self.spec.categories) > 2 else (MEAN,)

    @property
    def n_thresholds(self) -> int:
        return len(self.spec.categories) - 1

    @property
    def span(self) -> Floats:
        return np.array(self.spec.categories)[[0, -1]]

    def standard(self, recorded: Recorded) -> tuple[float, float]:
        return 0.0, 1.0

    def cells(self, recorded: Recorded) -> Cells:
        category = np.searchsorted(self.spec.categories, recorded.y)
        below = np.cumsum(np.bincount(category, recorded.weight))[:-1] / len(category)
        ends = np.arange(len(below) + 1)[:, None] + np.arange(2)
        return Cells(category, ndtri(below), free_thresholds(below), ends)

    def shown_names(self) -> list[str]:
        return list(self.spec.words) or [f"{category:g}" for category in self.spec.categories]

    def shown_class(self, y: Floats, is_open: Bools) -> Ints:
        return np.searchsorted(self.spec.categories, y)

    def observe(self, latent: Floats, cuts: Floats) -> Floats:
        return np.array(self.spec.categories)[np.searchsorted(cuts, latent)]

    def expected(self, mean: Floats, sd: Floats, cuts: Floats) -> Floats:
        steps = zip(np.diff(self.spec.categories), cuts, strict=True)
        return self.spec.categories[0] + np.sum(
            [d * ndtr((mean - c) / sd) for d, c in steps], axis=0
        )


def free_thresholds(below: Floats) -> Bools:
    """All but the two nearest the quartiles, given the share of the rows ``below`` each."""
    free = np.ones(len(below), dtype=bool)
    cost = np.abs(below - 0.25)[:, None] + np.abs(below - 0.75)
    cost[np.tril_indices(len(below))] = np.inf
    free[list(np.unravel_index(cost.argmin(), cost.shape))] = False
    return free
