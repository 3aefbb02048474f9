"""A result's findings as small tables."""

from dataclasses import astuple
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from tivac_pm.errors import TivacError, option
from tivac_pm.results import joint, questions
from tivac_pm.results.effects import Averages
from tivac_pm.results.estimate import Band, any_of
from tivac_pm.results.fitted import Fitted
from tivac_pm.results.support import Support, shared_support, support_of_term
from tivac_pm.support.types import Floats, Ints

_TESTS = ["p_zero", "p_constant", "p_zero_joint", "p_constant_joint"]
_AVERAGES = ["average", "average_lower", "average_upper", "p_average", "p_average_joint"]


def by_term(fit: xr.Dataset, level: float | None = None) -> pd.DataFrame:
    """One fit's ``tv.summary``."""
    fitted = questions.at_level(fit, level)
    averages, terms = Averages(fitted), fitted.spec.coding.terms
    found = {names: joint_tests(fitted, names) for names in set(map(joint.sources, terms))}
    rows = []
    for k, unit in enumerate(np.eye(len(terms))):
        *curves, p_average = found[joint.sources(terms[k])]
        support = support_of_term(fit, fitted.spec, k)
        average = astuple(averages.eta(unit, support).interval(fitted.level))
        rows.append([*_curve_tests(fitted, unit[None], support), *curves, *average, p_average])
    table = fit[["edf", "smoothing"]].to_dataframe()
    table[_TESTS + _AVERAGES] = np.array(rows)
    if "missing_information" in fit:
        table["missing_information"] = fit["missing_information"]
    if fit.attrs["method"] == "nuts":
        table["rhat"] = np.fmax(fit["beta_rhat"].max("time"), fit["smoothing_rhat"])
        table["ess_bulk"] = np.fmin(fit["beta_ess_bulk"].min("time"), fit["smoothing_ess_bulk"])
        table["design_effect"] = fit["design_effect"]
    return table


def joint_tests(fitted: Fitted, names: frozenset[str]) -> tuple[float, float, float]:
    """A covariate's ``p_zero``, ``p_constant`` and ``p_average``; for no names, everyone's."""
    coding, averages = fitted.spec.coding, Averages(fitted)
    contrasts = joint.contrasts(coding, names) if names else everyone(fitted)[None]
    groups = [
        fitted.support({each.name: code})
        for each in coding.covariates
        if each.name in names and each.is_grouping
        for code in each.shown
    ]
    support = shared_support(fitted.support(), groups, fitted.spec.basis.grid)
    average = any_of([averages.eta(each, support).number_test() for each in contrasts])
    return *_curve_tests(fitted, contrasts, support), average.p


def everyone(fitted: Fitted) -> Floats:
    """x, (terms,), averaged over all rows; or, if that was not saved, over the categories."""
    if fitted.spec.mean_rows:
        return fitted.profile({}, "average").x
    return joint.contrasts(fitted.spec.coding, frozenset())[0]


def coefficient_bands(fitted: Fitted, times: Floats) -> list[Band]:
    """beta, a band for each term."""
    return [
        fitted.band(
            partial(fitted.linear, unit), support_of_term(fitted.fit, fitted.spec, k), times
        )
        for k, unit in enumerate(np.eye(len(fitted.theta)))
    ]


def _curve_tests(fitted: Fitted, contrasts: Floats, support: Support) -> tuple[float, float]:
    """The p-values for "all are zero at all times" and for "none changes with time"."""
    zero, constant = (fitted.test(contrasts, support, change) for change in (False, True))
    return zero.p, constant.p


def significant_periods(fit: xr.Dataset, *, level: float | None = None) -> pd.DataFrame:
    """The stretches of time in which a term's simultaneous band excludes zero.

    Parameters
    ----------
    fit
        A result.
    level
        Of the bands; by default the result's own.

    Returns
    -------
    pandas.DataFrame
        ``term``; ``start`` and ``end``, the stretch's first and last wave, or time of the grid;
        ``sign``, 1 where the effect is positive and -1 where it is negative; ``supported``, which
        is False if the groups that the term compares have too few subjects in any part of it.
    """
    fitted = questions.for_bands(fit, level)
    if fitted.spread is None:
        raise TivacError(
            f"This result has no band, so it cannot show significance. Fit again without "
            f"{option('band', None)}."
        )
    tables, spec = [], fitted.spec
    for k, term in enumerate(spec.coding.names):
        support, time = support_of_term(fit, spec, k), fit["time"].to_numpy()
        if at_waves := fitted.is_at_waves(support):
            time = fitted.band_times(support)
        if level is None and not at_waves:
            lower, upper = (fit[f"beta_{edge}"].isel(term=k).values for edge in ("lower", "upper"))
        else:
            band = fitted.band(partial(fitted.linear, np.eye(len(fitted.theta))[k]), support, time)
            lower, upper = band.lower, band.upper
        periods, grid = runs(time, (lower > 0).astype(int) - (upper < 0)), spec.basis.grid
        start, end = periods[["start"]].to_numpy(), periods[["end"]].to_numpy()
        thin = grid[~support.spans(grid)]
        supported = ~((start <= thin) & (thin <= end)).any(axis=1)
        tables.append(periods.assign(term=term, supported=supported))
    return pd.concat(tables, ignore_index=True)[["term", "start", "end", "sign", "supported"]]


def runs(time: Floats, sign: Ints) -> pd.DataFrame:
    """``start``, ``end`` and ``sign`` of each unbroken stretch of one sign other than zero."""
    first = np.append(0, np.flatnonzero(np.diff(sign)) + 1)
    last = np.append(first[1:], len(time)) - 1
    table = pd.DataFrame({"start": time[first], "end": time[last], "sign": sign[first]})
    return table[table["sign"] != 0]


def describe_periods(periods: pd.DataFrame) -> str:
    """Periods in one line of text, with their signs and support if the table has them."""
    # Four digits, or as many as reach the first decimal.
    digits = max(4, len(str(int(np.abs(periods[["start", "end"]].to_numpy()).max(initial=0)))) + 1)
    texts = []
    for period in periods.to_dict("records"):
        marks = []
        if "sign" in period:
            marks.append("+" if period["sign"] > 0 else "-")
        if not period.get("supported", True):
            marks.append("includes times with too few subjects")
        text = " to ".join(dict.fromkeys(f"{period[end]:.{digits}g}" for end in ("start", "end")))
        texts.append(f"{text} ({', '.join(marks)})" if marks else text)
    return "; ".join(texts) or "none"
