"""Two results side by side."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from tivac_pm.design.spec import Spec
from tivac_pm.errors import TivacError, listing, warn
from tivac_pm.results.fitted import unpack
from tivac_pm.results.tables import coefficient_bands, describe_periods, runs
from tivac_pm.support.remarks import Code, Remark


def compare(a: xr.Dataset, b: xr.Dataset) -> pd.DataFrame:
    """How far two results' curves, bands and findings differ, at the times with data in both.

    Returns
    -------
    pandas.DataFrame
        A row for each term. ``max_gap``, the largest distance between the curves; ``max_gap_se``,
        the largest in standard errors (the root mean square of the two), and its ``gap_time``;
        ``width_ratio``, the mean width of b's band over a's; ``disagreement``, the share of times
        at which the bands differ on significance or its sign, and ``disagreement_periods``.
        What needs a band that a result lacks is NaN.
    """
    first, second = unpack(a), unpack(b)
    _require_same_columns(first.spec, second.spec)
    if parts := {"terms", "link", "time scale"}.intersection(first.spec.differences(second.spec)):
        raise TivacError(
            f"The results differ in their {' and '.join(sorted(parts))}, so their coefficients "
            "mean different things. Compare their tv.correlation curves instead."
        )
    if bool(first.spec.dependence.components) != bool(second.spec.dependence.components):
        warn(
            [
                Remark(
                    Code.UNLIKE_RESULTS,
                    "One result is of the within-subject correlation, and the other of the total."
                    " They can differ for that reason alone.",
                )
            ]
        )
    time, other = first.band_times(first.support()), second.spec.basis
    slack = 1e-9 * (other.end - other.start)
    time = time[(time >= other.start - slack) & (time <= other.end + slack)]
    if not len(time):
        raise TivacError("The results have no times in common.")
    rows = []
    for one, two in zip(*(coefficient_bands(each, time) for each in (first, second)), strict=True):
        gap, variances = np.abs(one.estimate - two.estimate), np.array([one.se, two.se]) ** 2
        known = variances[~np.isnan(variances[:, 0])]
        z = gap / np.sqrt(known.mean(axis=0)) if len(known) else gap * np.nan
        differ = (one.lower > 0) != (two.lower > 0)
        differ |= (one.upper < 0) != (two.upper < 0)
        both = len(known) == 2
        rows.append(
            {
                "max_gap": gap.max(),
                "max_gap_se": z.max(),
                "gap_time": time[(z if len(known) else gap).argmax()],
                "width_ratio": (two.upper - two.lower).mean() / (one.upper - one.lower).mean(),
                "disagreement": differ.mean() if both else np.nan,
                "disagreement_periods": (
                    describe_periods(runs(time, differ.astype(int)).drop(columns="sign"))
                    if both
                    else None
                ),
            }
        )
    return pd.DataFrame(rows, index=pd.Index(first.spec.coding.names, name="term"))


def _require_same_columns(a: Spec, b: Spec) -> None:
    # A correlation is the same whichever outcome comes first.
    if set(a.outcomes) != set(b.outcomes):
        raise TivacError(
            f"The results are about different outcomes: {listing(a.outcomes)} in the first, and "
            f"{listing(b.outcomes)} in the second. Compare two fits of the same outcomes."
        )
    if a.time != b.time:
        raise TivacError(
            f"The results are over different times: {a.time!r} in the first, and {b.time!r} in "
            "the second. Compare two fits over the same time column."
        )


def period_shift(a: pd.DataFrame, b: pd.DataFrame, term: str) -> float:
    """How far any end of a term's periods moved; infinite if one came, went or flipped."""
    one, two = (
        table.loc[table["term"] == term, ["start", "end", "sign"]].to_numpy() for table in (a, b)
    )
    if not np.array_equal(one[:, 2], two[:, 2]):
        return math.inf
    return float(np.abs(one - two).max(initial=0))
