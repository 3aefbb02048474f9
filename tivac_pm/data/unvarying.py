"""Times at which an outcome does not vary, as a change from baseline does not at the baseline.

A normal outcome's SD would be zero there, and its likelihood infinite.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tivac_pm.data import attendance, checks
from tivac_pm.data.visits import Visits, normal_scores
from tivac_pm.errors import TivacError
from tivac_pm.support.choices import Transform
from tivac_pm.support.types import Bools

REASON = "no variation in"
# In a stretch that is no wave, fewer equal scores than this can be chance.
_FEWEST_IN_A_STRETCH = 30


def without(
    visits: Visits,
    covariates: Sequence[str],
    at_face_value: Sequence[bool],
    transform: Transform | None,
) -> Visits:
    """Less those times' rows, in all or in a group of the covariates; or ``visits`` itself."""
    for j in np.flatnonzero(at_face_value).tolist() if np.ptp(visits.time) else ():
        if not (flat := _flat_rows(visits, j, covariates)).any():
            continue
        name, times = visits.roles.outcomes[j], np.unique(visits.time[flat])
        at = " to ".join(dict.fromkeys(visits.clock.texts(times[[0, -1]])))
        where = f"{'at' if len(times) == 1 else 'at times from'} {visits.roles.time!r} {at}"
        if len(np.unique(visits.time[~flat])) < 2:
            raise TivacError(
                f"Outcome {name!r} is the same for every subject {where}, so it has no correlation "
                "there, and one time is left. If it is a change from the baseline, analyse the "
                "scores themselves."
            )
        visits = visits.without(flat, f"{REASON} {name!r} {where}")
        if transform:  # the ranks must not count the rows that went
            visits = replace(visits, y=np.column_stack(list(map(normal_scores, visits.y.T))))
    return visits


def _flat_rows(visits: Visits, j: int, covariates: Sequence[str]) -> Bools:
    y, flat = visits.recorded[:, j], np.zeros(len(visits.y), dtype=bool)
    if np.unique(y[~np.isnan(y)], return_counts=True)[1].max() < attendance.ENOUGH:
        return flat
    schedule = attendance.schedule(visits.time, visits.subject)
    fewest = _FEWEST_IN_A_STRETCH if schedule.waves is None else attendance.ENOUGH
    main = replace(visits, covariates={name: visits.covariates[name] for name in covariates})
    groups = [~flat, *(rows for _, rows in checks.groups(main))]
    for window in schedule.windows(visits.time):
        for own in (window & group & ~np.isnan(y) for group in groups):
            if own.sum() >= fewest and np.ptp(y[own]) == 0:
                flat |= own
    return flat
