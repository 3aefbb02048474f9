"""The curves behind the report's explorer, which templates/report.js draws."""

from dataclasses import astuple
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from tivac_pm.design.coding import Covariate
from tivac_pm.errors import inert
from tivac_pm.reporting.groups import Group
from tivac_pm.reporting.reading import Reading
from tivac_pm.reporting.wording import capitalised, is_amount, plain_number, value_of
from tivac_pm.support.types import Bools

_STEPS = 12  # of a numeric covariate's slider, at most


def explorer(reading: Reading) -> dict[str, Any]:
    """Every curve that the controls can show; empty if there are no covariates."""
    if not reading.spec.coding.covariates:
        return {}
    time = reading.spec.basis.grid
    ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(time[0], time[-1])
    named = [[at, inert(name)] for name, at in reading.spec.clock.names.items()]
    marks = [[t, f"{t:z.10g}"] for t in ticks]
    if named and not reading.spec.clock.unit:
        marks = named[:: -(-len(named) // 4)]
    return {
        "covariates": [_covariate(reading, each) for each in reading.spec.coding.covariates],
        "quantity": capitalised(reading.words.quantity),
        "timeLabel": inert(reading.spec.time_label),
        "time": time.tolist(),
        "timeTicks": [mark for mark in marks if time[0] <= mark[0] <= time[-1]],
    }


def _covariate(reading: Reading, covariate: Covariate) -> dict[str, Any]:
    codes = _slider_values(covariate) if is_amount(covariate) else list(covariate.shown)
    groups = [Group(reading.fitted, covariate, code, reading.others) for code in codes]
    stops = [_stop(reading, covariate, group) for group in groups]
    curves = np.array([stop["curves"] for stop in stops]).transpose(0, 2, 1)
    # A band that flares where nobody was seen must not flatten the rest.
    if (spanned := np.array([g.support.covers(reading.spec.basis.grid) for g in groups])).any():
        curves = curves[spanned]
    heights = MaxNLocator(6, steps=[1, 2, 5]).tick_values(curves.min(), curves.max())
    others = reading.held(groups[0])
    return {
        "name": inert(reading.spec.label(covariate.name)),
        "isAmount": is_amount(covariate),
        "others": inert(f"with {others}") if others else "",
        "start": int(np.abs(np.subtract(codes, covariate.typical)).argmin()),
        "rhoTicks": [[r, f"{round(r, 9):zg}"] for r in heights],
        "stops": stops,
    }


def _stop(reading: Reading, covariate: Covariate, group: Group) -> dict[str, Any]:
    band = reading.fitted.correlation(group.profile, reading.spec.basis.grid)
    curves = [band.estimate, band.lower, band.upper] if reading.has_bands else [band.estimate]
    waves = {} if group.support.waves is None else group.rho(group.support.waves)
    is_round = is_amount(covariate) and group.code != covariate.typical
    value = plain_number(group.code) if is_round else value_of(covariate, group.code)
    return {
        "value": inert(value),
        "label": inert(f"{reading.spec.label(covariate.name)} = {value}"),
        "curves": np.round(curves, 4).tolist(),
        "spanned": [] if waves else _runs(group.support.spans(reading.spec.basis.grid)),
        "gaps": group.support.gaps,
        "waves": [[time, *np.round(astuple(rho)[: len(curves)], 4)] for time, rho in waves.items()],
    }


def _runs(chosen: Bools) -> list[list[int]]:
    """Where each unbroken run starts, and where it has ended."""
    return np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2).tolist()


def _slider_values(covariate: Covariate) -> list[float]:
    """Round values across its range, and its median."""
    ticks = MaxNLocator(_STEPS).tick_values(covariate.low, covariate.high)
    rounded = (float(plain_number(tick)) for tick in ticks)
    inside = (value for value in rounded if covariate.low <= value <= covariate.high)
    return sorted({*inside, covariate.typical})
