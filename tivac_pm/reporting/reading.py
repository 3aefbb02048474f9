"""One fit as it is described: its wording, and each quoted number, worked out once."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import xarray as xr

from tivac_pm.reporting.comparisons import Effect, effects_of
from tivac_pm.reporting.groups import Group
from tivac_pm.reporting.wording import Wording, relabelled
from tivac_pm.results.questions import for_bands
from tivac_pm.results.support import Support, shared_support
from tivac_pm.support.choices import Others
from tivac_pm.support.types import Floats

_QUOTED_TIMES, _QUOTED_WAVES = 7, 8
# Enough round times to find a curve's peak and its trough.
_SEARCHED_TIMES = 60


class Reading:
    """What the findings, the tables and the methods all draw on, so that they agree."""

    def __init__(
        self, fit: xr.Dataset, level: float | None = None, labels: Mapping[str, str] | None = None
    ) -> None:
        self.fit, self.fitted = fit, for_bands(fit, level)
        spec = self.fitted.spec
        adjusted = spec.adjust.covariates if spec.adjust else ()
        names = [each.name for each in (*spec.coding.covariates, *adjusted)]
        self.spec = relabelled(spec, labels, names)
        self.words = Wording.of(fit, self.spec, self.fitted.level)
        self.has_bands = self.fitted.spread is not None
        # A result of format 1 or 2 has nothing to average the other covariates over.
        self.others: Others = "average" if spec.mean_rows else "reference"
        self.everyone = Group(self.fitted, others="average")

    @cached_property
    def groups(self) -> list[list[Group]]:
        """Each covariate's categories or quartiles; without any, the one group of everyone."""
        found = [
            [Group(self.fitted, covariate, code, self.others) for code in covariate.shown]
            for covariate in self.fitted.spec.coding.covariates
        ]
        return found or [[self.everyone]]

    @property
    def leading_groups(self) -> list[Group]:
        """The first covariate's that has groups, so that no reference level speaks for them all."""
        grouped = (g for g in self.groups if (c := g[0].covariate) and c.is_grouping and not c.dial)
        return next(grouped, [self.everyone])

    @cached_property
    def quotable(self) -> Support:
        """No sentence or table names a time outside this."""
        own = (group.support for each in self.groups for group in each)
        return shared_support(self.everyone.support, own, self.spec.basis.grid)

    @property
    def searched_times(self) -> Floats:
        return self.quotable.quoted_times(_SEARCHED_TIMES)

    @cached_property
    def times(self) -> Floats:
        """The round times, or the waves, of the tables. There may be none."""
        most = _QUOTED_TIMES if self.quotable.waves is None else _QUOTED_WAVES
        times = self.quotable.quoted_times(most)
        covered = [group.support.covers(times) for each in self.groups for group in each]
        return times[np.any(covered, axis=0)]

    @cached_property
    def effects(self) -> list[Effect]:
        return list(effects_of(self.fitted, self.quotable))

    def name(self, group: Group) -> str:
        """Such as "sex = female"."""
        if group.covariate is None:
            return "All subjects"
        return self.words.setting(group.covariate, group.code)

    def short_name(self, group: Group) -> str:
        """Once its covariate has been named, a word such as "female" will do. A number will not."""
        value = group.covariate.decode(group.code) if group.covariate else None
        return value if isinstance(value, str) else self.name(group)

    def held(self, group: Group) -> str:
        """Where the covariates are held that do not define the group; empty if none is."""
        covariates = self.spec.coding.covariates if group.others == "reference" else ()
        return self.words.typical(each for each in covariates if each != group.covariate)
