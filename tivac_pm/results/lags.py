"""The lagged correlations as one Dataset; with two levels, also the effects within a subject."""

from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from tivac_pm.design.spec import Spec
from tivac_pm.results import dynamics, layers, profiles
from tivac_pm.results.estimate import NO_TEST, Estimate, Test, adjusted_p, mostly
from tivac_pm.results.members import ENDS, Sampled, Tested, or_all
from tivac_pm.results.schema import Schema
from tivac_pm.results.support import stored_support
from tivac_pm.support.types import Bools, Floats

# The outcome now, and the outcome later.
DIRECTIONS = ((0, 0), (1, 1), (0, 1), (1, 0))
_FORWARD, _BACKWARD = 2, 3
_OWN, _CROSSED = (0, 1), (_FORWARD, _BACKWARD)
# The curves that two levels add, and their places among those measured.
WITHIN = ("effect", "rho_within", "rho_change")
_EFFECTS, _CORRELATIONS, _CHANGES = slice(0, 4), slice(4, 8), 8


def assemble(
    spec: Spec,
    z: Floats,
    smoothed: Sequence[Estimate],
    unsmoothed: Sequence[Tested],
    sampled: Sampled,
    level: float,
) -> xr.Dataset:
    """From the ``DIRECTIONS``' Fisher's z (directions, profiles, lags), and its draws."""
    dims, has_data = ("pair", "profile", "lag"), unsmoothed[0].has_data
    forward, backward = unsmoothed[_FORWARD], unsmoothed[_BACKWARD]
    leads = Tested(forward.curves - backward.curves, has_data, min(forward.shapes, backward.shapes))
    effects = adjusted_p([test for each in unsmoothed for test in each.effects(spec)])
    variables: dict[str, Any] = {
        "p_lead": ("profile", adjusted_p([leads.zero(i) for i in range(len(has_data))])),
        "p_effect": (("pair", "covariate"), effects.reshape(len(z), -1)),
    }
    margin = np.array([sampled.margin(each, has_data, level) for each in smoothed])
    lead = np.tanh(z[_FORWARD]) - np.tanh(z[_BACKWARD])
    drawn = smoothed[_FORWARD].map(np.tanh) - smoothed[_BACKWARD].map(np.tanh)
    lead_margin = sampled.margin(drawn, has_data, level)
    for end, side in (("", 0), ("_lower", -1), ("_upper", 1)):
        variables[f"rho{end}"] = dims, np.tanh(z + side * margin)
        variables[f"difference{end}"] = dims[1:], lead + side * lead_margin
    coords = {
        "pair": [f"{spec.outcomes[a]}>{spec.outcomes[b]}" for a, b in DIRECTIONS],
        "profile": list(profiles.settings_of(spec.coding)),
        "lag": ("lag", sampled.grid, {"long_name": f"Lag ({spec.time_label})"}),
        "covariate": np.array([each.name for each in spec.coding.covariates], dtype=str),
    }
    return xr.Dataset(variables, coords)


def of_swings(within: Floats) -> Floats:
    """(..., 8, lags), from covariances (..., lags, 4, 4): the effects, and then Fisher's z."""
    rho, (now, later) = dynamics.standardised(within), np.transpose(DIRECTIONS)
    found = dynamics.effects(rho)[..., now, later], dynamics.fisher_or_nan(rho[..., now, 2 + later])
    return np.concatenate(found, axis=-1).swapaxes(-1, -2)


def of_changes(total: Floats) -> Floats:
    """(..., lags): Fisher's z."""
    return dynamics.fisher_or_nan(dynamics.of_changes(total))


def of_two_levels(
    spec: Spec, measured: Sequence[Sequence[Estimate]], has_data: Bools, level: float
) -> dict[str, Any]:
    """From each profile's curves and then everyone's: ``of_swings``, and ``of_changes``.

    They are on the grid, and then at the usual lag. ``has_data`` is (profiles, grid).
    """
    *curves, everyone = measured
    bands = np.array(
        [
            [_band(curve, own, level) for curve in each]
            for each, own in zip(curves, or_all(has_data), strict=True)
        ]
    ).transpose(2, 1, 0, 3)
    usual = [each.at(np.array(-1)) for each in everyone]
    intervals = np.transpose([astuple(each.interval(level))[:3] for each in usual])
    dims, variables = ("pair", "profile", "lag"), dict[str, Any]()
    for end, band, interval in zip(ENDS, bands, intervals, strict=True):
        variables |= {
            f"effect{end}": (dims, band[_EFFECTS]),
            f"rho_within{end}": (dims, np.tanh(band[_CORRELATIONS])),
            f"rho_change{end}": (dims[1:], np.tanh(band[_CHANGES])),
            f"effect_usual{end}": (dims[:1], interval[_EFFECTS]),
            f"rho_change_usual{end}": ((), np.tanh(interval[_CHANGES])),
        }

    def by_group(k: int, chosen: Bools, shapes: int) -> list[Test]:
        own = layers.stacked([each[k] for each in curves])
        found = layers.known(own, np.broadcast_to(chosen, own.value.shape), shapes)
        return list(found.effects(spec)) if found else [NO_TEST] * len(spec.coding.covariates)

    on_grid = np.pad(or_all(has_data), [(0, 0), (0, 1)])
    at_usual, seen = np.arange(on_grid.shape[1]) == has_data.shape[1], on_grid.sum(axis=0) > 0
    p_zero, p_effect = [], []
    for family in (_OWN, _CROSSED):
        p = adjusted_p([usual[k].number_test() for k in family])
        if seen.sum() > 1:
            later = [_where_known(everyone[k], seen).band_test(change=False) for k in family]
            p = mostly(p, adjusted_p(later))
        p_zero += list(p)
        p_effect += list(adjusted_p([t for k in family for t in by_group(k, at_usual, 1)]))
    return variables | {
        "effect_p_zero": ("pair", p_zero),
        "effect_p_effect": (("pair", "covariate"), np.reshape(p_effect, (len(DIRECTIONS), -1))),
        "rho_change_p_effect": ("covariate", adjusted_p(by_group(_CHANGES, on_grid, 2))),
    }


def _where_known(curve: Estimate, chosen: Bools) -> Estimate:
    known = chosen & np.isfinite(curve.value)
    return curve.at(known if known.any() else chosen)


def _band(curve: Estimate, has_data: Bools, level: float) -> Floats:
    """(3, grid)."""
    critical = _where_known(curve, np.append(has_data, False)).critical(level)
    margin = np.maximum(critical, ndtri((1 + level) / 2)) * curve.se
    return (curve.value + np.outer([0, -1, 1], margin))[:, :-1]


def _table(fit: xr.Dataset) -> pd.DataFrame:
    lags = stored_support(fit, LAGS.require(fit)).quoted_times(7)
    names = [name + end for name in ("rho", *WITHIN) if name in fit for end in ENDS]
    curves = fit[names].interp(lag=lags) if fit.sizes["lag"] > 1 and len(lags) else fit[names]
    tests = {name: fit[name] for name in ("p_lead", "effect_p_zero") if name in fit}
    return curves.assign(tests).to_dataframe(["pair", "profile", "lag"])


LAGS = Schema("lags", ("rho", "rho_lower", "rho_upper", "difference", "p_lead"), _table)
