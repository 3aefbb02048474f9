"""Traces from a result that holds its curves at fixed profiles: lags, or a network."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from tivac_pm.design.spec import Spec
from tivac_pm.errors import TivacError, listing, option
from tivac_pm.plots import canvas, groups, strips
from tivac_pm.plots.groups import Setting
from tivac_pm.plots.traces import Trace
from tivac_pm.results import profiles
from tivac_pm.results.members import ENDS
from tivac_pm.results.support import stored_support


def chosen(spec: Spec, at: Mapping[str, Any] | None) -> dict[int, Setting]:
    """The settings that ``at`` asks for, by the position of their profile."""
    held = [groups.describe(each) for each in profiles.values_of(spec.coding)]
    found = {}
    for setting in groups.settings(spec, at):
        if (name := groups.describe(groups.completed(spec, setting))) not in held:
            raise TivacError(
                f"{option('at')} asks for {name!r}, and this result holds only {listing(held)}."
            )
        found[held.index(name)] = setting
    return found


def traces(
    result: xr.Dataset, spec: Spec, name: str, settings: Mapping[int, Setting]
) -> list[Trace]:
    """A variable that has a band, and no dimension left but the profile and the time."""
    found = []
    for look, (i, setting) in enumerate(settings.items()):
        curve, lower, upper = (result[name + end][i] for end in ENDS)
        visits = strips.of_curve(result, spec, setting, canvas.style(look)["color"])
        time, label = curve[curve.dims[0]].to_numpy(), groups.describe(setting, spec)
        parts = np.array([curve, lower, upper])
        support = stored_support(result, spec, i)
        if len(time) == 1:  # one lag, which is drawn as a point
            support, visits = replace(support, limits=(time[0], time[0])), []
            time, parts = time * [0.5, 1, 1.5], parts * [np.nan, 1, np.nan]
        found.append(Trace(time, parts[0], parts[1], parts[2], support, visits, label, look))
    return found


def others(spec: Spec, settings: Mapping[int, Setting]) -> str:
    """Where the covariates that are not shown stand."""
    return groups.others(spec, next(iter(settings.values())))


def as_pairs(entries: Sequence[canvas.Entry]) -> list[canvas.Entry]:
    """A key for a figure whose rows are pairs of visits, and whose waves are lags."""
    return [
        (
            handle,
            str(name).replace("Visits (", "Pairs of visits (").replace("at a wave", "at a lag"),
        )
        for handle, name in entries
    ]
