"""The four lagged correlations as one Dataset."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tivac_pm.design.spec import Spec
from tivac_pm.results import profiles
from tivac_pm.results.estimate import Estimate, adjusted_p
from tivac_pm.results.members import Sampled, Tested
from tivac_pm.results.schema import Schema
from tivac_pm.results.support import stored_support
from tivac_pm.support.types import Floats

# The outcome now, and the outcome later.
DIRECTIONS = ((0, 0), (1, 1), (0, 1), (1, 0))
_FORWARD, _BACKWARD = 2, 3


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


def _table(fit: xr.Dataset) -> pd.DataFrame:
    lags = stored_support(fit, LAGS.require(fit)).quoted_times(7)
    curves = fit[["rho", "rho_lower", "rho_upper"]].interp(lag=lags if len(lags) else fit["lag"])
    return curves.assign(p_lead=fit["p_lead"]).to_dataframe(["pair", "profile", "lag"])


LAGS = Schema("lags", ("rho", "rho_lower", "rho_upper", "difference", "p_lead"), _table)
