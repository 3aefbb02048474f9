"""Waves at which an outcome does not vary, as a change from baseline does not at the baseline.

A normal outcome's SD would be zero there, and its likelihood infinite.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tivac_pm.data import attendance, checks
from tivac_pm.data.visits import Visits, normal_scores
from tivac_pm.errors import TivacError
from tivac_pm.support.choices import Transform

REASON = "a wave at which"


def without(
    visits: Visits,
    covariates: Sequence[str],
    at_face_value: Sequence[bool],
    transform: Transform | None,
) -> Visits:
    """Less those waves' rows, in all or in a group of the covariates; or ``visits`` itself."""
    if np.ptp(visits.time) == 0:
        return visits
    schedule = attendance.schedule(visits.time, visits.subject)
    if schedule.waves is None:
        return visits
    for j in np.flatnonzero(at_face_value):
        wave, y, name = (
            schedule.period(visits.time),
            visits.recorded[:, j],
            visits.roles.outcomes[j],
        )
        main = replace(visits, covariates={each: visits.covariates[each] for each in covariates})
        flat = np.zeros(len(y), dtype=bool)
        for group in [~flat, *(rows for _, rows in checks.groups(main))]:
            for k in range(len(schedule.waves.time)):
                own = group & (wave == k) & ~np.isnan(y)
                if own.sum() >= attendance.ENOUGH and np.ptp(y[own]) == 0:
                    flat |= own
        if flat.any():
            at = " and ".join(visits.clock.texts(schedule.waves.time[np.unique(wave[flat])]))
            if len(np.unique(wave[~flat])) < 2:
                raise TivacError(
                    f"Outcome {name!r} is the same for every subject at {visits.roles.time!r} "
                    f"{at}, so it has no correlation there, and that leaves one wave. If it is a "
                    "change from the baseline, analyse the scores themselves."
                )
            visits = visits.without(flat, f"{REASON} {name!r} does not vary, {at}")
            if transform:  # the ranks must not count the rows that went
                visits = replace(visits, y=np.column_stack(list(map(normal_scores, visits.y.T))))
    return visits
