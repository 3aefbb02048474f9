"""The public function that plans a study."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from tivac_pm.analysis.power import plan
from tivac_pm.kinds.members import Power
from tivac_pm.support.options import LEVEL, SEED, PowerOptions


def power(
    curves: Any,
    times: Sequence[Any] | None = None,
    subjects: int | Sequence[int] | None = None,
    *,
    target: float = PowerOptions.target,
    dropout: float | Sequence[float] | None = None,
    missed: float | None = None,
    icc: float | None = None,
    autocorrelation: float | None = None,
    multilevel: bool | None = None,
    allocation: Sequence[float] | Mapping[str, float] | None = None,
    by: str | None = None,
    level: float = LEVEL,
    seed: int = SEED,
) -> pd.DataFrame:
    """The power of a default fit's tests in a planned study, and the subjects that it needs.

    Parameters
    ----------
    curves
        Each group's true correlation, by name: a value for each time, one for all times, or a
        function of time. One curve needs no name. Or a pilot's fit, whose design is kept in
        whatever the arguments below do not change.
    times
        The schedule of the visits.
    subjects
        The numbers to try, of subjects enrolled in all groups together. By default, those that
        reach the ``target``, and round numbers up to them.
    target
        The power that is wanted.
    dropout
        The share who have left by the last time, at a steady rate; or by each of the times.
    missed
        The share of the other visits that are missed. Both losses are taken to be at random.
    icc
        Each outcome's intraclass correlation. Without one, visits are independent.
    autocorrelation
        The correlation of a subject's swings at two visits a usual gap apart. It fades
        exponentially.
    multilevel
        Whether the curves are within subjects, and the model has two levels. Otherwise they are
        the total correlation at a visit, which the default model estimates, whatever the ``icc``.
    allocation
        The groups' relative sizes; by default equal.
    by
        The pilot's covariate whose groups are compared; by default the first that has groups.
    level
        A test rejects at one less this.
    seed
        Fixes the draws, whose error is under half a point.

    Returns
    -------
    pandas.DataFrame
        By ``subjects``, the power of three tests. ``average``: the groups differ on average over
        time; or, for one group, its average is not zero. ``change``: the correlation changes in
        the subjects as a whole. ``group_by_time``: it changes differently by group; NaN for one.
        ``attrs["needed"]`` has the subjects that each test needs, or None if no number will do, and
        ``attrs["sentence"]`` is for a grant. ``describe``, ``report``, ``save`` and ``plot_power``
        take it.

    Examples
    --------
    >>> import tivac_pm as tv
    >>> table = tv.power({"control": 0.3, "treated": [0.3, 0.4, 0.5]}, [0, 4, 12], [200, 800])
    >>> table["group_by_time"].round(1).tolist()
    [0.2, 0.6]
    """
    given = PowerOptions(
        times,
        subjects,
        target=target,
        dropout=dropout,
        missed=missed,
        icc=icc,
        autocorrelation=autocorrelation,
        multilevel=multilevel,
        allocation=allocation,
        by=by,
        level=level,
        seed=seed,
    )
    return Power(plan(curves, given)).table()
