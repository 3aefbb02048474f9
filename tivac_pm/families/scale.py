"""The scale of pooled normal scores on which a transform is estimated: its knots and its units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from tivac_pm.families.ranks import Ranks
from tivac_pm.support.types import Bools, Floats, Ints

# In normal scores. To take so narrow an interval for a point weakens rho by under 0.1%.
NARROW = 0.1
# The knots are this far apart over the fourth root of the rows, but no nearer than the second.
_SPACING, _CLOSEST = 3.0, 0.4
_FEWEST_IN_A_CELL = 15
# In the log of the values' slope, across one cell.
_STEEPEST = 10.0


@dataclass(frozen=True)
class Scale:
    """A value that is not ``exact`` is an interval of the scores."""

    ranks: Ranks
    exact: Bools

    @cached_property
    def edges(self) -> Floats:
        """As the ranks', but finite: an end is a point's own score, or else its inner edge."""
        edges, middles = self.ranks.edges.copy(), self.ranks.middles
        edges[[0, -1]] = np.where(self.exact[[0, -1]], middles[[0, -1]], edges[[1, -2]])
        return edges

    @cached_property
    def knots(self) -> Ints:
        """Among the edges: evenly spaced where the values allow, with enough rows between."""
        edges, ranks = self.edges, self.ranks
        spacing = max(_SPACING / len(ranks.level) ** 0.25, _CLOSEST)
        first, last = int(not self.exact[0]), len(edges) - 1 - int(not self.exact[-1])
        wanted = np.linspace(edges[0], edges[-1], 2 + int(np.ptp(edges) / spacing))
        nearest = np.interp(wanted[1:-1], edges, np.arange(len(edges))).round().astype(int)
        before = np.append(0, np.cumsum(ranks.counts * (ranks.side == 0)))
        knots = [first]
        for k in nearest.tolist():
            if min(before[k] - before[knots[-1]], before[last] - before[k]) >= _FEWEST_IN_A_CELL:
                knots.append(k)
        return np.array([*knots, last])

    @cached_property
    def cell(self) -> Ints:
        """Each value's stretch between two knots."""
        return np.searchsorted(self.knots[1:-1], np.arange(len(self.exact)), side="right")

    def log_factors(self) -> Floats:
        """What takes each value's density in the scores, or its probability, to its own units.

        It is the ratio of two pooled densities: a smooth one of the values, to that of the ranks.
        The gaps between neighbouring values would give one too, but would flatter the likelihood
        by a parameter for each.
        """
        ranks, values = self.ranks, self.ranks.values
        between = np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])
        (score, slope), (lower, _), (upper, _) = (
            self._smooth_scores(each, between[self.knots])
            for each in (values, between[:-1], between[1:])
        )
        of_point = np.log(slope) + (ranks.middles**2 - score**2) / 2
        with np.errstate(all="ignore"):  # where the value is a point, or is open at one end
            of_interval = np.log((ndtr(upper) - ndtr(lower)) / np.diff(between) / ranks.shares)
        return np.where(self.exact, of_point, of_interval)

    def _smooth_scores(self, y: Floats, at_knots: Floats) -> tuple[Floats, Floats]:
        """Scores and their slopes, if the values are exponential in them between two knots."""
        knots, cell = self.edges[self.knots], self.cell
        gaps, spans = np.diff(knots), np.diff(at_knots).clip(1e-300)
        growth = np.zeros(1)
        if len(gaps) > 1:
            growth = gaps * np.gradient(np.log(spans / gaps), knots[:-1] + gaps / 2)
        growth = np.copysign(np.abs(growth).clip(1e-6, _STEEPEST), growth)[cell]
        risen = np.expm1(growth) * (y - at_knots[cell]).clip(0, spans[cell]) / spans[cell]
        slope = gaps[cell] * np.expm1(growth) / (growth * (1 + risen) * spans[cell])
        return knots[cell] + gaps[cell] * np.log1p(risen) / growth, slope

    def table(self) -> tuple[Floats, Floats]:
        """Scores and values, between which a line will do. A common value is a flat step."""
        ranks, edges = self.ranks, self.edges
        wide = ~self.exact & (np.diff(ranks.edges) > NARROW)
        kept = wide | (np.diff(np.floor(ranks.middles / NARROW), prepend=-np.inf) > 0)
        kept[-1] = True
        scores = np.where(wide, [edges[:-1], edges[1:]], ranks.middles).T
        both = np.column_stack([kept, wide])
        return scores[both], np.column_stack([ranks.values] * 2)[both]
