"""The differences in the correlation between all pairs of a covariate's values."""

import itertools
from collections.abc import Mapping
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from tivac_pm.design.coding import Covariate, require_covariates
from tivac_pm.errors import TivacError, option
from tivac_pm.results import questions
from tivac_pm.results.curves import curve_dataset
from tivac_pm.results.effects import Averages
from tivac_pm.results.estimate import Test, adjusted_p
from tivac_pm.results.fitted import Fitted, Profile
from tivac_pm.support import arguments
from tivac_pm.support.choices import Others
from tivac_pm.support.types import Category


def pairwise(
    fit: xr.Dataset,
    covariate: str,
    at: Mapping[str, Any] | None = None,
    time: ArrayLike | None = None,
    *,
    level: float | None = None,
    others: Others = "reference",
) -> xr.Dataset:
    """The difference in the correlation between every two categories of a covariate.

    Parameters
    ----------
    fit
        A result.
    covariate
        Its name. A number is compared at its quartiles.
    at
        One value for each other covariate, as in ``contrast``. A list for ``covariate`` itself
        chooses the values to compare, and each is subtracted from those after it.
    time
        Times within the fitted range; by default the result's grid.
    level
        Of the bands and intervals; by default the result's own.
    others
        As in ``correlation``.

    Returns
    -------
    xarray.Dataset
        Along ``pair``, labelled ``"a - b"`` and with the coordinates ``a`` and ``b``: the curves of
        ``contrast``, and ``p_zero``, for "no difference at any time"; the difference's ``average``
        over time, with ``average_lower``, ``average_upper`` and ``p_average``.
        ``p_zero_adjusted`` and ``p_average_adjusted`` allow for the number of pairs. The bands
        and intervals do not.
    """
    fitted = questions.for_bands(fit, level)
    spec, given = fitted.spec, arguments.mapping("at", at)
    covariates = {each.name: each for each in spec.coding.covariates}
    covariate = spec.coding.own_name(covariate)
    given = {spec.coding.own_name(name): value for name, value in given.items()}
    require_covariates("covariate", [str(covariate)], list(covariates))
    times = questions.times(spec, time)
    values = _compared(covariates[covariate], given)
    x = [questions.profile(fitted, "at", given | {covariate: value}, others) for value in values]
    pairs = [(a, b) for b, a in itertools.combinations(range(len(values)), 2)]

    bands = [fitted.contrast(x[a], x[b], times) for a, b in pairs]
    tests, averages = [_zero_test(fitted, x[a], x[b]) for a, b in pairs], Averages(fitted)
    differences = [averages.fitted.mean_difference(x[a], x[b]) for a, b in pairs]
    intervals = [each.interval(fitted.level, limit=2) for each in differences]
    by_pair = {
        "p_zero": [each.p for each in tests],
        "p_zero_adjusted": adjusted_p(tests),
        "average": [each.estimate for each in intervals],
        "average_lower": [each.lower for each in intervals],
        "average_upper": [each.upper for each in intervals],
        "p_average": [each.p for each in intervals],
        "p_average_adjusted": adjusted_p([each.number_test() for each in differences]),
    }

    labels = _labels(values)
    coords = {"pair": [f"{labels[a]} - {labels[b]}" for a, b in pairs]}
    curves = curve_dataset(fit, fitted.level, "difference", bands, coords, times, time)
    return curves.assign({name: ("pair", each) for name, each in by_pair.items()}).assign_coords(
        a=("pair", [values[a] for a, _ in pairs]), b=("pair", [values[b] for _, b in pairs])
    )


def _compared(covariate: Covariate, given: Mapping[str, Any]) -> list[Category]:
    """The values to compare. Unless they are given, the reference level comes first."""
    if covariate.name in given:
        codes = [covariate.encode(each) for each in arguments.several(given[covariate.name])]
    elif covariate.categories is None:
        codes = list(covariate.shown)
    else:
        codes = sorted(covariate.shown, key=lambda code: code != covariate.typical)
    codes = list(dict.fromkeys(codes))
    if len(codes) < 2:
        raise TivacError(
            f"Pairs need at least two values of {covariate.name!r}. List them in {option('at')}."
        )
    return [covariate.decode(code) for code in codes]


def _zero_test(fitted: Fitted, a: Profile, b: Profile) -> Test:
    """The test that ``summary`` gives; but where tests come from bands, from this one's."""
    support = a.support & b.support
    if fitted.unsmoothed is None:
        return fitted.difference(a.x, b.x, fitted.band_times(support)).band_test(change=False)
    return fitted.test((a.x - b.x)[None], support, change=False)


def _labels(values: list[Category]) -> list[str]:
    short = [f"{value:g}" if isinstance(value, float) else str(value) for value in values]
    return short if len(set(short)) == len(values) else [str(value) for value in values]
