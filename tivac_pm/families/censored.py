"""A normal measurement with a floor or a ceiling."""

import numpy as np
from scipy.special import ndtr

from tivac_pm.design.intervals import POINT
from tivac_pm.families.base import Cells, Recorded
from tivac_pm.families.limited import LimitedFamily
from tivac_pm.support.types import Floats


class CensoredFamily(LimitedFamily):
    """The family that ``Censored`` describes."""

    latent_name = "tobit"

    @property
    def description(self) -> str:
        return f"censored at {self.limits_in_words}" if self.limits_in_words else "normal"

    def cells(self, recorded: Recorded) -> Cells:
        """A category below each limit, and then one above each."""
        censored, limits = self.censored(recorded), self.stated(recorded)
        cuts = np.unique(limits[censored])
        below, above = np.searchsorted(cuts, limits)
        own = np.arange(1, len(cuts) + 1)
        ends = np.vstack([np.c_[0 * own, own], np.c_[own, 0 * own + len(cuts) + 1]])
        category = np.select(list(censored), [below, len(cuts) + above], POINT)
        return Cells(category, cuts, np.zeros(len(cuts), dtype=bool), ends)

    def shown_cuts(self, cuts: Floats, limits: Floats) -> Floats:
        return limits

    def expected(self, mean: Floats, sd: Floats, cuts: Floats) -> Floats:
        def shortfall(z: Floats) -> Floats:  # E max(z - Z, 0)
            return z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)

        lower, upper = (
            np.maximum(s * (c - mean) / sd, -40) for s, c in zip((1, -1), self.span, strict=True)
        )
        return mean + sd * (shortfall(lower) - shortfall(upper))
