"""The public functions that show a result of any kind."""

import os
from collections.abc import Mapping

import pandas as pd
import xarray as xr

from tivac_pm.kinds.members import kind_of
from tivac_pm.reporting.description import Description
from tivac_pm.support.atomic import as_path, replacing


def describe(
    fit: xr.Dataset, *, level: float | None = None, labels: Mapping[str, str] | None = None
) -> Description:
    """What a result found, in a few sentences and tables that are ready for a paper.

    It quotes only times at which enough subjects were seen.

    Parameters
    ----------
    fit
        A result: of a fit, a screen, a sensitivity analysis, lags or a network; or the table
        that ``rank`` or ``power`` gives.
    level
        Of the intervals, the bands and what is called clear; by default the result's own.
    labels
        What to call columns, such as ``{"phq9": "Depression"}``, beyond the result's own labels.

    Returns
    -------
    Description
        It prints as text, and a notebook shows it as tables. ``tables`` has them as DataFrames,
        and ``to_csv``, ``to_latex`` and ``to_markdown`` export them.
    """
    return Description(kind_of(fit)(fit, level, labels).document)


def summary(fit: xr.Dataset, *, level: float | None = None) -> pd.DataFrame:
    """A row for each term, indexed by its name.

    Parameters
    ----------
    fit
        A result.
    level
        Of the averages' intervals; by default the result's own.

    Returns
    -------
    pandas.DataFrame
        ``edf``, the effective degrees of freedom (2 is a straight line); ``smoothing``, lambda;
        ``p_zero``, for "no effect at any time"; ``p_constant``, for "the effect does not change
        with time".

        ``average``, the coefficient's mean over the times with enough subjects, on the scale of the
        link; its interval, ``average_lower`` and ``average_upper``; and ``p_average``.

        ``p_zero_joint``, ``p_constant_joint`` and ``p_average_joint`` test a covariate as a whole,
        with its interactions, whatever its reference level or origin. The intercept's are of the
        curve of all subjects, averaged over the covariates.

        Intervals and p-values are NaN without a band, as is ``p_constant`` for an effect that was
        declared constant. A posterior adds each term's worst ``rhat`` and ``ess_bulk``, and its
        ``design_effect``; a pooled fit adds its average's fraction of ``missing_information``.
        A sensitivity analysis gives instead a row for each setting and term,
        a screen one for each covariate, lags one for each pair, profile and round lag, and a
        network one for each pair and profile, with averages over time and adjusted p-values.
    """
    return kind_of(fit)(fit, level).table()


def report(fit: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a result's findings, tables, figures and methods as one HTML file, which works offline.

    It holds no subject's rows. A file already at ``path`` is replaced once the new one is whole.
    """
    target, shown = as_path(path), kind_of(fit)(fit)
    with replacing(target) as scratch:
        scratch.write_bytes(shown.report(shown.pictures()))
