"""What the descriptions of lags and of a network share."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from tivac_pm.design.spec import Spec
from tivac_pm.families.choice import families_of, latent_name
from tivac_pm.plots.groups import describe
from tivac_pm.reporting import settings
from tivac_pm.reporting.wording import Wording, relabelled
from tivac_pm.results import profiles
from tivac_pm.results.estimate import Interval
from tivac_pm.results.members import ENDS
from tivac_pm.results.schema import Schema
from tivac_pm.results.support import stored_support


class Stored:
    """A result that holds its curves at fixed profiles, with its wording."""

    def __init__(
        self,
        schema: Schema,
        result: xr.Dataset,
        level: float | None,
        labels: Mapping[str, str] | None,
    ) -> None:
        schema.require_own_level(result, level)
        spec, attrs = schema.require(result), result.attrs
        self.result, self.has_bands = result, attrs["band"] != "none"
        self.spec = spec = relabelled(spec, labels, [each.name for each in spec.coding.covariates])
        draws = attrs.get("joint_draws", attrs.get("outer"))
        self.words = replace(Wording.of(result, spec, attrs["level"]), draws=draws)
        self.names = [describe(each, spec) for each in profiles.values_of(spec.coding)]
        self.supports = [stored_support(result, spec, i) for i in range(len(self.names))]
        self.warnings = list(json.loads(attrs["warnings"]))

    def at(self, name: str, place: tuple[int, ...], time: float) -> Interval:
        """A curve and its band at one time. ``place`` ends with the profile."""
        curves = [self.result[name + end][place] for end in ENDS]
        value, lower, upper = (float(np.interp(time, c[c.dims[0]], c)) for c in curves)
        return Interval(value, lower, upper, np.nan)

    def duration(self, lag: float) -> str:
        """Such as "1 prompt", "3 hours" or "2 units of age"."""
        text, unit = self.spec.clock.duration(lag), self.words.duration_unit
        if self.spec.clock.seconds:
            return text
        first, gap, rest = unit.partition(" ")
        return f"{text} {first.removesuffix('s') if text == '1' else first}{gap}{rest}"

    def where(self, profile: int) -> str:
        """Such as " for sex = female"; empty without covariates."""
        return f" for {self.names[profile]}" if self.names[profile] else ""

    def model(self) -> Iterator[str]:
        smoothing = settings.SMOOTHING[self.result.attrs["smoothing_method"]]
        one_lag = self.result.sizes.get("lag") == 1
        return model_lines(self.spec, *([] if one_lag else [f"smoothing {smoothing}"]))


def model_lines(spec: Spec, *more: str) -> Iterator[str]:
    """A line each on the outcomes and on the margins."""
    if steps := settings.preparation(spec):
        yield f"Outcomes: {steps}."
    if latent_name(spec) or families_of(spec)[0].shared_roles:
        each = (
            f"{spec.label(name)} is {family.description}"
            for name, family in zip(spec.outcomes, families_of(spec), strict=True)
        )
        yield f"Outcomes: {'; '.join(each)}."
    yield f"Model: {'; '.join([*settings.margins(spec), *more])}."
