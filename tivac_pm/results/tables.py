"""A result's findings as small tables."""

import numpy as np
import pandas as pd
import xarray as xr

from tivac_pm._types import Floats, Ints
from tivac_pm.errors import TivacError, option
from tivac_pm.results.schema import MOVEMENTS, is_sensitivity, unpack


def summary(fit: xr.Dataset) -> pd.DataFrame:
    """A row for each term, indexed by its name.

    Returns
    -------
    pandas.DataFrame
        ``edf``, the effective degrees of freedom (2 is a straight line); ``smoothing``, lambda;
        ``p_zero``, for "no effect at any time", which is at most ``1 - level`` just when the band
        excludes zero somewhere; ``p_constant``, for "the effect does not change with time".
        A p-value is never below one over the number of draws. It is NaN without a band, as is
        ``p_constant`` for an effect that was declared constant.

        A posterior adds each term's worst ``rhat`` and ``ess_bulk``, and its ``design_effect``.
        A sensitivity analysis gives instead a row for each setting and term: how far it moved.
    """
    if is_sensitivity(fit):
        return fit[list(MOVEMENTS)].to_dataframe(dim_order=["setting", "term"])
    fitted = unpack(fit)
    curves, terms = fitted.coefficients(), fitted.spec.coding.terms
    table = pd.DataFrame(
        {
            "edf": fit["edf"].to_numpy(),
            "smoothing": fit["smoothing"].to_numpy(),
            "p_zero": [curve.p_zero() for curve in curves],
            "p_constant": [
                np.nan if term.constant else curve.p_constant()
                for term, curve in zip(terms, curves, strict=True)
            ],
        },
        index=pd.Index(fitted.spec.coding.names, name="term"),
    )
    if fit.attrs["method"] == "nuts":
        table["rhat"] = np.fmax(fit["beta_rhat"].max("time"), fit["smoothing_rhat"])
        table["ess_bulk"] = np.fmin(fit["beta_ess_bulk"].min("time"), fit["smoothing_ess_bulk"])
        table["design_effect"] = fit["design_effect"]
    return table


def significant_periods(fit: xr.Dataset) -> pd.DataFrame:
    """The stretches of time in which a term's simultaneous band excludes zero.

    Returns
    -------
    pandas.DataFrame
        ``term``; ``start`` and ``end``, the stretch's first and last times on the result's grid;
        ``sign``, 1 where the effect is positive and -1 where it is negative.
    """
    if unpack(fit).spread is None:
        raise TivacError(
            f"This result has no band, so it cannot show significance. Fit again without "
            f"{option('band', None)}."
        )
    signs = (fit["beta_lower"] > 0).astype(int) - (fit["beta_upper"] < 0).astype(int)
    time = fit["time"].to_numpy()
    tables = [
        runs(time, signs.sel(term=t).to_numpy()).assign(term=str(t)) for t in fit["term"].values
    ]
    return pd.concat(tables, ignore_index=True)[["term", "start", "end", "sign"]]


def runs(time: Floats, sign: Ints) -> pd.DataFrame:
    """``start``, ``end`` and ``sign`` of each unbroken stretch of one sign other than zero."""
    first = np.append(0, np.flatnonzero(np.diff(sign)) + 1)
    last = np.append(first[1:], len(time)) - 1
    table = pd.DataFrame({"start": time[first], "end": time[last], "sign": sign[first]})
    return table[table["sign"] != 0]


def describe_periods(periods: pd.DataFrame) -> str:
    """Periods in one line of text, with their signs if the table has them."""
    # Four digits, or as many as reach the first decimal.
    digits = max(4, len(str(int(np.abs(periods[["start", "end"]].to_numpy()).max(initial=0)))) + 1)
    signs = {1: " (+)", -1: " (-)", None: ""}
    return (
        "; ".join(
            f"{period['start']:.{digits}g} to {period['end']:.{digits}g}{signs[period.get('sign')]}"
            for period in periods.to_dict("records")
        )
        or "none"
    )
