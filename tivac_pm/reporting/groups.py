"""The numbers quoted for each group: rho at chosen times, its average, and its change."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tivac_pm.design.coding import Covariate
from tivac_pm.results.effects import Averages, change_between
from tivac_pm.results.estimate import Interval
from tivac_pm.results.fitted import Fitted, Profile
from tivac_pm.results.support import Support
from tivac_pm.results.tables import everyone
from tivac_pm.support.choices import Others
from tivac_pm.support.types import Category, Floats


@dataclass(frozen=True, eq=False)
class Group:
    """Subjects whose ``covariate`` has the encoded value ``code``; or, without one, everyone.

    ``others`` is as in ``correlation``.
    """

    fitted: Fitted
    covariate: Covariate | None = None
    code: float = math.nan
    others: Others = "reference"

    @cached_property
    def profile(self) -> Profile:
        if self.covariate is None:
            return Profile(everyone(self.fitted), self.fitted.support())
        return self.fitted.profile({self.covariate.name: self.code}, self.others)

    @property
    def at(self) -> dict[str, Category | None]:
        """Each covariate's value; None for one that is averaged."""
        return {
            each.name: each.decode(self.code)
            if each == self.covariate
            else each.decode(each.typical)
            if self.others == "reference"
            else None
            for each in self.fitted.spec.coding.covariates
        }

    @property
    def x(self) -> Floats:
        return self.profile.x

    @property
    def support(self) -> Support:
        return self.profile.support

    @property
    def average(self) -> Interval:
        return self.average_of("within")

    def average_of(self, part: str) -> Interval:
        """For a two-level result: of a component, or of ``icc1`` or ``icc2``."""
        if part not in self._averages:
            self._averages[part] = Averages(self.fitted, part).fitted.average(self.profile)
        return self._averages[part]

    @cached_property
    def _averages(self) -> dict[str, Interval]:
        return {}

    @cached_property
    def supported_share(self) -> float:
        """Of the times with data, those at which this group has enough subjects."""
        return float(self.support.covers(self.fitted.averaging_times(self.fitted.support())).mean())

    @property
    def is_well_supported(self) -> bool:
        """An average is no headline if it is of a small part of the study."""
        return self.supported_share >= 0.5

    @cached_property
    def p_change(self) -> float:
        """For "rho is the same at all times"; NaN without a band."""
        return self.fitted.test(self.x[None], self.support, change=True).p

    def rho(self, times: Floats) -> dict[float, Interval]:
        """With its simultaneous band, at those of the times that have enough subjects."""
        times = times[self.support.covers(times)]
        return self.fitted.correlation(self.profile, times).intervals(times) if len(times) else {}

    def change(self, times: Floats) -> Interval | None:
        """From the first of the times to the last, if both have enough subjects."""
        if len(times) < 2 or not self.support.covers(times[[0, -1]]).all():
            return None
        return change_between(self.fitted, self.x, np.asarray(times)[[0, -1]])
