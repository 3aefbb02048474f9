"""Skewed values and counts: some increasing function h of the outcome is normal.

h is taken in two steps. The first replaces each value by its pooled normal score, so that only the
order of the values can matter. That is not yet normal where groups or times differ in level or in
spread. So the second is a broken line in the score, whose heights at its knots are estimated with
the curves, as an ordinal outcome's thresholds are. Their number does not grow with the values'.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from tivac_pm.design.intervals import OPEN
from tivac_pm.design.spec import FamilySpec
from tivac_pm.errors import TivacError, count, option
from tivac_pm.families.base import Cells, Recorded
from tivac_pm.families.limited import LimitedFamily
from tivac_pm.families.ordinal import OrdinalFamily, free_thresholds
from tivac_pm.families.ranks import Ranks
from tivac_pm.families.scale import NARROW, Scale
from tivac_pm.support.types import Bools, Floats


class SkewedFamily(LimitedFamily):
    """A measurement of any shape. A value that many rows share is an interval of the latent one."""

    latent_name = "normal-copula"
    any_shape = True
    methods = (
        "Skewed values and counts were taken to be normal after an increasing transform, which "
        "was the same at all times and for all subjects, and was estimated with the curves as a "
        "linear spline in the pooled normal scores."
    )
    noun: ClassVar[str] = "skewed"
    # A value is an interval if so many rows have it, and it is so wide.
    fewest_tied: ClassVar[int] = 5
    narrowest: ClassVar[float] = NARROW

    @classmethod
    def learn(cls, outcome: str, recorded: Recorded, given: FamilySpec) -> FamilySpec:
        has_limits = np.isfinite(cls(given).stated(recorded)).any()
        if len(np.unique(recorded.y)) <= 3 and not has_limits:
            plain = FamilySpec("ordinal", reason=given.reason)  # the same model, with no knot free
            return OrdinalFamily.learn(outcome, recorded, plain)
        spec = super().learn(outcome, recorded, given)
        scale = cls(spec)._scale(recorded)
        if np.ptp(scale.edges) < NARROW:
            raise TivacError(f"Outcome {outcome!r} has too few different values to have a shape.")
        learnt = scale.edges[scale.knots], *scale.table()
        knots, scores, values = (tuple(each.tolist()) for each in learnt)
        return replace(spec, knots=knots, scores=scores, values=values)

    @property
    def description(self) -> str:
        return f"{self.noun}, with {self.limits_in_words}" if self.limits_in_words else self.noun

    @property
    def n_thresholds(self) -> int:
        return len(self.spec.knots)

    @property
    def span(self) -> Floats:
        return np.array(self.spec.values)[[0, -1]]

    def standard(self, recorded: Recorded) -> tuple[float, float]:
        return 0.0, 1.0

    def cells(self, recorded: Recorded) -> Cells:
        """A category for each distinct value."""
        scale = self._scale(recorded)
        ranks, exact, cell, knots = scale.ranks, scale.exact, scale.cell, scale.edges[scale.knots]
        lower = np.where(ranks.side < 0, -np.inf, ranks.edges[:-1])
        upper = np.where(ranks.side > 0, np.inf, ranks.edges[1:])
        scores = np.where(exact, ranks.middles, lower), np.where(exact, np.inf, upper)
        gap = np.diff(knots)[cell]
        shares = ((scores - knots[cell]) / gap).clip(-OPEN, OPEN)
        log_factor = scale.log_factors() - exact * np.log(gap)
        log_factor[~exact & np.isinf(upper - lower)] = 0.0
        within = np.column_stack([*shares, log_factor])
        ends = np.column_stack([cell + 1, cell + 2])
        return Cells(ranks.level, knots, free_thresholds(ndtr(knots)), ends, within, exact)

    def shown_cuts(self, cuts: Floats, limits: Floats) -> Floats:
        values, scores = np.array(self.spec.values), np.array(self.spec.scores)
        floor = np.interp(limits[0], values, scores, left=-np.inf)
        ceiling = np.interp(-limits[1], -values[::-1], scores[::-1], left=np.inf)
        found = np.array([floor, ceiling])
        return np.where(np.isinf(found), found, np.interp(found, self.spec.knots, cuts))

    def observe(self, latent: Floats, cuts: Floats) -> Floats:
        """Nothing is known of h beyond the values that were seen, so no value lies there."""
        scores = _broken_line(latent, cuts, np.array(self.spec.knots))
        return np.interp(scores, self.spec.scores, self.spec.values)

    def expected(self, mean: Floats, sd: Floats, cuts: Floats) -> Floats:
        """Each rise of the table is taken as a step at its middle."""
        scores, values = np.array(self.spec.scores), np.array(self.spec.values)
        middles = np.interp((scores[1:] + scores[:-1]) / 2, self.spec.knots, cuts)
        total = np.full(np.broadcast(mean, sd).shape, values[0])
        for rise, middle in zip(np.diff(values), middles, strict=True):
            total += rise * ndtr((mean - middle) / sd) if rise else 0.0
        return total

    def _scale(self, recorded: Recorded) -> Scale:
        censored, limits = self.censored(recorded), self.stated(recorded)
        ranks = Ranks.of(
            np.select(list(censored), list(limits), recorded.y), censored, recorded.weight
        )
        tied = (ranks.counts >= self.fewest_tied) & (np.diff(ranks.edges) > self.narrowest)
        return Scale(ranks, ~tied & (ranks.side == 0))


class CountFamily(SkewedFamily):
    """Whole numbers from 0. Each is an interval, unless it is so narrow that a point will do."""

    noun = "a count"
    fewest_tied, narrowest = 1, 0.02

    @classmethod
    def learn(cls, outcome: str, recorded: Recorded, given: FamilySpec) -> FamilySpec:
        if (wrong := ~are_counts(recorded.y)).any():
            raise TivacError(
                f"Outcome {outcome!r} is not a whole number from 0 in "
                f"{count(int(wrong.sum()), 'row')} (such as {recorded.y[wrong][0]:g}), so it is "
                f'not a count. If those mean "no value", list them in {option("missing")}; '
                f"otherwise pass {option('family', 'skewed')}."
            )
        return super().learn(outcome, recorded, given)

    @property
    def description(self) -> str:
        return self.noun if self.limits_in_words == "a floor of 0" else super().description

    def observe(self, latent: Floats, cuts: Floats) -> Floats:
        return super().observe(latent, cuts).round()


def are_counts(y: Floats) -> Bools:
    """Which values are whole numbers from 0."""
    return (y >= 0) & (y == y.round())


def _broken_line(x: Floats, knots: Floats, heights: Floats) -> Floats:
    """Through the knots, and straight on past each end."""
    k = np.searchsorted(knots[1:-1], x)
    return heights[k] + (x - knots[k]) * (np.diff(heights) / np.diff(knots))[k]
