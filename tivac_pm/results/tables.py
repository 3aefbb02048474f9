"""A result's findings as small tables."""

import numpy as np
import pandas as pd
import xarray as xr

from tivac_pm.errors import TivacError, option
from tivac_pm.results.schema import unpack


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
    """
    fitted = unpack(fit)
    curves, terms = fitted.coefficients(), fitted.spec.coding.terms
    return pd.DataFrame(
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
    time, periods = fit["time"].to_numpy(), []
    for term, sign in zip(fit["term"].values, signs.transpose("term", "time").values, strict=True):
        for run in np.split(np.arange(len(time)), np.flatnonzero(np.diff(sign)) + 1):
            if sign[run[0]]:
                periods.append((str(term), time[run[0]], time[run[-1]], sign[run[0]]))
    table = pd.DataFrame(periods, columns=["term", "start", "end", "sign"])
    return table.astype({"start": float, "end": float, "sign": int})
