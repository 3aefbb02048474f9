"""Where the rows lie, as coarse counts that a result can hold without holding the rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from tivac_pm.data import attendance
from tivac_pm.data.attendance import TIME_BINS
from tivac_pm.data.visits import Visits
from tivac_pm.design.spec import Spec
from tivac_pm.support.types import Floats, Ints

VALUE_BINS = 10


@dataclass(frozen=True)
class Counts:
    """``rows`` (strata, bins) between ``time_edges``. A stratum is a category or a range."""

    time_edges: Floats
    rows: Ints


def bin_of(values: Floats, n: int) -> Ints:
    """Each value's place among ``n`` equal parts of their range."""
    return np.minimum((values - values.min()) / (np.ptp(values) or 1.0) * n, n - 1).astype(np.int64)


def centres(values: Floats, n: int) -> Floats:
    """The middles of those parts."""
    return values.min() + (np.ptp(values) or 1.0) * (np.arange(n) + 0.5) / n


def variables(visits: Visits) -> dict[str, Any]:
    """The counts, as xarray takes them. A stratum of covariate -1 has all the rows."""
    strata, owners = [np.ones(len(visits.time), dtype=bool)], [-1]
    for k, column in enumerate(visits.covariates.values()):
        n = len(column.categories) if column.categories else VALUE_BINS
        place = bin_of(column.values, n)
        strata += [place == i for i in range(n)]
        owners += [k] * n
    when = bin_of(visits.time, TIME_BINS)
    schedule = attendance.schedule(visits.time, visits.subject)
    rows = [np.bincount(when[own], minlength=TIME_BINS) for own in strata]
    seen = [(visits.time[own], visits.subject[own], visits.recorded[own]) for own in strata]
    by_period = "stratum", "time_tenth" if schedule.waves is None else "wave"
    found = {
        "time_bin": ("time_bin", centres(visits.time, TIME_BINS)),
        "first_time": schedule.first,
        "last_time": schedule.last,
        "row_count": (("stratum", "time_bin"), np.array(rows)),
        "stratum_covariate": ("stratum", np.array(owners)),
        "subject_count": (by_period, np.array([schedule.subjects(*each[:2]) for each in seen])),
        "informative_count": (by_period, np.array([schedule.informative(*each) for each in seen])),
    }
    if schedule.waves is None:
        return found
    return found | {
        "wave_time": ("wave", schedule.waves.time),
        "wave_start": ("wave", schedule.waves.start),
        "wave_end": ("wave", schedule.waves.end),
    }


def fewest_at_a_knot(found: xr.Dataset, spec: Spec) -> int:
    """The fewest informative subjects of any group at a wave of the basis; 0 without waves."""
    if not spec.basis.waves or "wave_time" not in found:
        return 0
    grouping = [-1, *(k for k, each in enumerate(spec.coding.covariates) if each.is_grouping)]
    groups = np.isin(found["stratum_covariate"], grouping) & found["row_count"].to_numpy().any(
        axis=1
    )
    knots = np.isin(found["wave_time"], spec.basis.waves)
    return int(found["informative_count"].to_numpy()[np.ix_(groups, knots)].min())


def counts(fit: xr.Dataset, covariate: int = -1) -> Counts | None:
    """The counts for the covariate at this position, or for all rows; None if they are absent."""
    if "row_count" not in fit:
        return None
    middle = fit["time_bin"].to_numpy()
    half = (middle[1] - middle[0]) / 2
    own = fit["stratum_covariate"].to_numpy() == covariate
    return Counts(np.append(middle - half, middle[-1] + half), fit["row_count"].to_numpy()[own])
