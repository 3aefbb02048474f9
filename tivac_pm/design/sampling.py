"""A study's clusters and weights: as the likelihood's units, and as a result records them."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from tivac_pm.data import checks, sampling
from tivac_pm.data.visits import Visits
from tivac_pm.design.units import Units, effective, sums_by
from tivac_pm.errors import TivacError, count, option
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats, Ints

FEW_CLUSTERS, _FEW_IN_A_GROUP = 12, 4
# Weights are extreme if they leave less than this share of the subjects, in effect.
_LEAST_KEPT = 0.1
# Weights that were written with eight digits are still the same.
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Sampling:
    """The arguments ``cluster`` and ``weights``, and what the rows showed of them."""

    cluster: str | None = None
    weights: str | None = None
    of_visits: bool = False
    clusters: int = field(default=0, compare=False)
    # The fewest subjects in a cluster, and the most.
    smallest: int = field(default=0, compare=False)
    largest: int = field(default=0, compare=False)
    # Kish's effective sample sizes.
    subjects: float = field(default=0.0, compare=False)
    rows: float = field(default=0.0, compare=False)

    @classmethod
    def of(cls, visits: Visits, own: int) -> "Sampling":
        """``own`` is as in ``weighing``."""
        units, of_visits = units_of(visits, own)
        by_row = units.weight[visits.subject] if of_visits is None else of_visits
        sizes, roles = np.bincount(units.of_subject), visits.roles
        clustered = (units.n, int(sizes.min()), int(sizes.max())) if roles.cluster else (0, 0, 0)
        subjects = visits.n_subjects if _is_equal(visits) else effective(units.weight)
        worth = (subjects, effective(by_row)) if roles.weights else (0.0, 0.0)
        return cls(roles.cluster, roles.weights, of_visits is not None, *clustered, *worth)

    @property
    def unit(self) -> str:
        """What is independent."""
        return "cluster" if self.cluster else "subject"

    def require_of_subjects(self, what: str) -> None:
        """Refuse visits' weights, for ``what`` joins a subject's visits."""
        if self.of_visits:
            raise TivacError(
                f"The weight {self.weights!r} differs between a subject's visits. {what} takes "
                "those visits together, so it needs one weight for each subject. Give each the "
                "weight with which they were sampled; or, to weigh visits, fit one level at "
                "one time."
            )


def units_of(visits: Visits, own: int) -> tuple[Units, Floats | None]:
    """With each visit's weight (rows,), if a subject's differ. ``own`` is as in ``weighing``.

    Clusters are numbered by their first subject, so that their names cannot matter.
    """
    subject, n = visits.subject, visits.n_subjects
    first, unit = np.searchsorted(subject, np.arange(n)), np.arange(n)
    if visits.cluster:
        _, earliest, unit = np.unique(visits.cluster.values[first], True, True)
        unit = np.argsort(np.argsort(earliest))[unit]
    weight = weighing(subject, own) if _is_equal(visits) else visits.weight
    if weight is None or np.ptp(weight) <= _ROUNDING * weight.max():
        return Units(unit, np.ones(n)), None
    weight = as_information(weight)
    if np.allclose(weight, weight[first][subject], rtol=_ROUNDING, atol=0):
        return Units(unit, weight[first]), None
    return Units(unit, sums_by(subject, weight) / np.bincount(subject)), weight


def unit_names(visits: Visits) -> list[object]:
    """What the user calls each unit, in their order."""
    if not visits.cluster:
        return list(visits.ids)
    values = visits.cluster.values
    return sampling.labels(visits.cluster, values[np.sort(np.unique(values, True)[1])])


def weighing(subject: Ints, own: int = 0) -> Floats:
    """(rows,): the weights with which each subject says as much of the correlation.

    So many of a subject's visits are spent on their ``own`` level and slope.
    """
    return 1 / np.maximum(np.bincount(subject) - own, 1)[subject]


def as_information(weight: Floats) -> Floats:
    """Scaled to sum to their effective number.

    The likelihood's curvature is then its score's variance, as REML and a posterior assume.
    """
    return weight * weight.sum() / (weight @ weight)


def sampling_warnings(visits: Visits, found: Sampling) -> Iterator[Remark]:
    """Warn of few clusters, and of weights that leave few subjects."""
    if visits.cluster:
        values = visits.cluster.values
        sizes = {where: len(np.unique(values[rows])) for where, rows in checks.groups(visits)}
        few = [f"{n} where {where}" for where, n in sizes.items() if n < _FEW_IN_A_GROUP]
        if found.clusters < FEW_CLUSTERS:
            few.insert(0, f"{found.clusters} in all")
        if few:
            yield Remark(
                Code.FEW_CLUSTERS,
                f"There are few clusters of {found.cluster!r} ({'; '.join(few)}). Their variance "
                "is then poorly known, so the intervals are wide, and rough. "
                + _without_clusters(visits),
                str(found.cluster),
            )
    n = visits.n_subjects
    if found.weights and found.subjects < max(_LEAST_KEPT * n, min(checks.FEW_SUBJECTS, n / 2)):
        yield Remark(
            Code.EXTREME_WEIGHTS,
            f"A few large weights in {found.weights!r} decide the result: the "
            f"{count(n, 'subject')} are worth {found.subjects:,.0f}, and the intervals are rough. "
            "Check the largest weights. If they are right, cap them, as at their 99th percentile, "
            "and report both fits.",
            found.weights,
        )


def _without_clusters(visits: Visits) -> str:
    assert visits.cluster
    name, values = visits.roles.cluster, visits.cluster.values
    for covariate, column in visits.covariates.items():
        if len(np.unique([values, column.values], axis=1).T) == len(np.unique(values)):
            return (
                f"Keep {option('cluster')} all the same: {covariate!r} is the same throughout a "
                "cluster, and without it the p-values would be far too small."
            )
    return (
        f"For results that describe these clusters alone, leave out {option('cluster')} and add "
        f"{name!r} to {option('adjust')} and to {option('categorical')}."
    )


def _is_equal(visits: Visits) -> bool:
    return visits.roles.weights == sampling.EQUAL
