"""Ordered categories: a value says that the latent one lies between two thresholds."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from tivac_pm.design.margins import LOG_SD, MEAN
from tivac_pm.design.spec import FamilySpec
from tivac_pm.errors import TivacError, option
from tivac_pm.families.base import Family
from tivac_pm.support.types import Bools, Floats, Ints

MOST_CATEGORIES = 101


class OrdinalFamily(Family):
    """A yes or no, an item, or a questionnaire's total. Only the order of its values matters.

    The latent scale is set by holding the thresholds nearest the quartiles at their pooled normal
    quantiles. With one threshold there is no scale to estimate, and so no SD.
    """

    latent_name = "polychoric"
    transformable = False

    @classmethod
    def learn(cls, outcome: str, y: Floats, given: FamilySpec) -> FamilySpec:
        categories = np.unique(y)
        if len(categories) > MOST_CATEGORIES or len(categories) > len(y) / 2:
            raise TivacError(
                f"Outcome {outcome!r} has {len(categories):,} different values in {len(y):,} rows, "
                f"too many to be ordinal: each needs a threshold, and the limit is "
                f"{MOST_CATEGORIES}. "
                f"Use the normal family, or {option('family', 'censored')} if it has a floor."
            )
        return replace(given, categories=tuple(categories.tolist()))

    @property
    def description(self) -> str:
        n = len(self.spec.categories)
        return "binary" if n == 2 else f"ordinal, with {n} levels"

    @property
    def roles(self) -> tuple[str, ...]:
        return (MEAN, LOG_SD) if len(self.spec.categories) > 2 else (MEAN,)

    def standard(self, y: Floats) -> tuple[float, float]:
        return 0.0, 1.0

    def cuts(self, y: Floats) -> tuple[Floats, Bools]:
        below = np.cumsum(np.bincount(self.cells(y)))[:-1] / len(y)
        free = np.ones(len(below), dtype=bool)
        if len(below) == 1:
            return ndtri(below), ~free
        cost = np.abs(below - 0.25)[:, None] + np.abs(below - 0.75)
        cost[np.tril_indices(len(below))] = np.inf
        free[list(np.unravel_index(cost.argmin(), cost.shape))] = False
        return ndtri(below), free

    def cells(self, y: Floats) -> Ints:
        return np.searchsorted(self.spec.categories, y)

    def cell_names(self) -> list[str]:
        return list(self.spec.words) or [f"{category:g}" for category in self.spec.categories]

    def observe(self, latent: Floats, cuts: Floats) -> Floats:
        return np.array(self.spec.categories)[np.searchsorted(cuts, latent)]

    def expected(self, mean: Floats, sd: Floats, cuts: Floats) -> Floats:
        steps = zip(np.diff(self.spec.categories), cuts, strict=True)
        return self.spec.categories[0] + np.sum(
            [d * ndtr((mean - c) / sd) for d, c in steps], axis=0
        )
