"""Which visits a curve rests on, for the strip beneath it."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from tivac_pm.design.spec import Spec
from tivac_pm.plots import groups
from tivac_pm.plots.canvas import GREY
from tivac_pm.plots.traces import Strip
from tivac_pm.results import occupancy


def of_curve(fit: xr.Dataset, spec: Spec, setting: Mapping[str, Any], colour: str) -> list[Strip]:
    """For a curve at this setting: if it names no group, the curve is the reference group's."""
    if any(groups.covariate(spec, "at", name).is_grouping for name in setting):
        return of_setting(fit, spec, setting, colour)
    return of_setting(fit, spec, groups.completed(spec, setting))


def of_setting(
    fit: xr.Dataset, spec: Spec, setting: Mapping[str, Any], colour: str = GREY
) -> list[Strip]:
    """The visits of the one group that the setting names, in its colour; or else all, in grey.

    A result counts the visits by one covariate at a time. One without counts gets no strip.
    """
    named = []
    for position, each in enumerate(spec.coding.covariates):
        if each.name in setting and each.is_grouping:
            code = each.encode(setting[each.name])
            if code in each.shown:
                named.append(
                    (position, int(code) if each.categories else 0 if code == each.low else -1)
                )
    position, stratum = named[0] if len(named) == 1 else (-1, 0)
    if (found := occupancy.counts(fit, position)) is None:
        return []
    return [Strip(found.time_edges, found.rows[stratum], GREY if position < 0 else colour)]
