"""Several one-covariate fits as one Dataset."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tivac_pm.results.curves import on_times
from tivac_pm.results.schema import Schema
from tivac_pm.results.support import term_support
from tivac_pm.results.tables import by_term, describe_periods, significant_periods
from tivac_pm.support.remarks import Code, Remark, as_attributes, stored_in
from tivac_pm.support.types import Floats

_BY_TERM = ("beta", "beta_se", "beta_lower", "beta_upper", "edf", "smoothing")
_BY_PROFILE = ("rho", "rho_lower", "rho_upper")
_COUNTS = ("n_subjects", "n_rows", "n_dropped")
_COLUMNS = (*_COUNTS, "p_zero", "p_zero_holm", "p_constant", "p_constant_holm")
_SHARED = ("format_version", "tivac_version", "band", "level", "seed")


def holm(p: Floats) -> Floats:
    """Holm's step-down adjustment. NaN stands for a test that was not made."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted


def assemble(
    tried: Mapping[str, xr.Dataset | str], grid: Floats, counts: Mapping[str, Any]
) -> xr.Dataset:
    """The fits' effects along ``term`` and correlations along ``profile``, with their tests.

    Text stands for a covariate that could not be fitted, and says why. ``counts`` are of all rows.
    """
    fits = {name: each for name, each in tried.items() if not isinstance(each, str)}
    first = next(iter(fits.values()))
    time = xr.DataArray(grid, {"time": grid}, "time", attrs=first["time"].attrs)

    def stack(names: tuple[str, ...], dim: str, skip: int) -> xr.Dataset:
        parts = [
            on_times(f[list(names)], time).isel({dim: slice(skip, None)}) for f in fits.values()
        ]
        owners = np.repeat(list(fits), [part.sizes[dim] for part in parts])
        return xr.concat(parts, dim, join="exact").assign_coords(
            {f"{dim}_covariate": (dim, owners)}
        )

    result = xr.merge([stack(_BY_TERM, "term", 1), stack(_BY_PROFILE, "profile", 0)], join="exact")
    tests = {name: by_term(fit).iloc[1] for name, fit in fits.items()}
    for test in ("p_zero", "p_constant", "p_average"):
        p = np.array([tests[name][f"{test}_joint"] if name in fits else np.nan for name in tried])
        result[test], result[f"{test}_holm"] = ("covariate", p), ("covariate", holm(p))
    for count in _COUNTS:
        result[count] = (
            "covariate",
            [fits[name].attrs[count] if name in fits else 0 for name in tried],
        )
    result["periods"] = "covariate", [_periods(fits[n]) if n in fits else "none" for n in tried]
    supports = [
        term_support(fit, str(term)) for fit in fits.values() for term in fit["term"].values[1:]
    ]
    result["supported"] = ("term", "time"), [each.spans(grid) for each in supports]
    result = result.assign(xr.Dataset(counts).drop_dims("time_bin").drop_vars("stratum_covariate"))

    failures = [
        Remark(
            Code.FAILED_MEMBER,
            f"Covariate {name!r} could not be fitted, so it is neither tested nor counted among "
            f"those tried. {reason}",
            name,
        )
        for name, reason in tried.items()
        if name not in fits
    ]
    result.attrs = {name: first.attrs[name] for name in _SHARED} | {
        "method": "screen",
        "spec": json.dumps({name: json.loads(fit.attrs["spec"]) for name, fit in fits.items()}),
        **as_attributes(failures + _warnings(fits)),
    }
    return result.assign_coords(covariate=list(tried))


def _periods(fit: xr.Dataset) -> str:
    periods, terms = significant_periods(fit), fit["term"].values[1:]
    found = {term: describe_periods(periods[periods["term"] == term]) for term in terms}
    if len(terms) == 1:
        return found[terms[0]]
    return " | ".join(f"{term}: {text}" for term, text in found.items() if text != "none") or "none"


def _warnings(fits: Mapping[str, xr.Dataset]) -> list[Remark]:
    """Each warning once, with the covariates that raised it unless all did."""
    raised: dict[Remark, list[str]] = {}
    for name, fit in fits.items():
        for text in stored_in(fit.attrs):
            raised.setdefault(text, []).append(repr(name))
    return [
        text if len(names) == len(fits) else text.after(f"With {', '.join(names)}: ")
        for text, names in raised.items()
    ]


def _table(result: xr.Dataset) -> pd.DataFrame:
    # Format 1 has no tests of averages. The periods, a long text, stay last.
    names = [*_COLUMNS, *(name for name in ("p_average", "p_average_holm") if name in result)]
    return result[[*names, "periods"]].to_dataframe()[[*names, "periods"]]


SCREEN = Schema("screen", (*_COLUMNS, "periods"), _table)
