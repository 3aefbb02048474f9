"""One posterior's refits under other priors, as one Dataset."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from tivac_pm.results.comparison import compare, period_shift
from tivac_pm.results.curves import on_times
from tivac_pm.results.schema import Schema
from tivac_pm.results.tables import describe_periods, significant_periods

BASELINE = "baseline"
_KEPT = ("beta", "beta_se", "beta_lower", "beta_upper", "rho", "rho_lower", "rho_upper", "edf")
ASSOCIATIONS = ("rho_between", "rho_slopes")
_COLUMNS = ["max_gap", "max_gap_se", "width_ratio", "disagreement", "period_shift", "periods"]


def _table(result: xr.Dataset) -> pd.DataFrame:
    return result[_COLUMNS].to_dataframe(["setting", "term"])[_COLUMNS]


SENSITIVITY = Schema("sensitivity", _COLUMNS, _table)


def assemble_refits(fits: Mapping[str, xr.Dataset], power: Mapping[str, Any]) -> xr.Dataset:
    """The fits along ``setting``, with each one's distance from the first."""
    baseline = fits[BASELINE]
    terms, reference = baseline["term"].values, significant_periods(baseline)
    rows = []
    for fit in fits.values():
        table, periods = compare(baseline, fit), significant_periods(fit)
        table = table[["max_gap", "max_gap_se", "width_ratio", "disagreement"]].assign(
            period_shift=[period_shift(reference, periods, term) for term in terms],
            periods=[describe_periods(periods[periods["term"] == term]) for term in terms],
        )
        between = [k + end for k in ASSOCIATIONS if k in fit for end in ("", "_lower", "_upper")]
        row = on_times(fit[[*_KEPT, *between]], baseline["time"]).assign(
            {name: ("term", table[name].to_numpy()) for name in table}
        )
        rows.append(
            row.assign({k: fit.attrs[k] for k in ("max_rhat", "min_ess_bulk", "n_divergent")})
        )
    stacked = xr.concat(rows, "setting", data_vars="all", join="exact")
    shared: tuple[str, ...] = ("format_version", "tivac_version", "spec", "level", "seed", "robust")
    shared += tuple(
        name for name in ("bend", "null_sd", "own_priors", "edits") if name in baseline.attrs
    )
    stacked.attrs = {name: baseline.attrs[name] for name in shared} | {"method": "sensitivity"}
    return stacked.assign_coords(setting=list(fits)).assign(power)
