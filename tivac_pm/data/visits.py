"""From a user's table to the complete, ordered, prepared rows that are fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from tivac_pm.data import clock, repeats, sampling
from tivac_pm.data.columns import Column
from tivac_pm.data.days import Days
from tivac_pm.data.fields import read_fields
from tivac_pm.data.missing import unmatched
from tivac_pm.data.roles import Roles
from tivac_pm.errors import TivacError, count
from tivac_pm.support.choices import Transform
from tivac_pm.support.remarks import Remark
from tivac_pm.support.types import Bools, Category, Floats, Ints

MIN_SUBJECTS = 5
COPY, OUTSIDE = "a copy of another row", "outside the window"


@dataclass(frozen=True)
class Visits:
    """The rows used, sorted by subject and time.

    ``y`` is (rows, 2), as is ``recorded``, the outcomes before centring and transforming. ``time``
    and ``subject`` are (rows,), and subjects count from 0. An outcome that is missing is NaN.
    ``dropped`` counts the other rows by the first reason that applied.
    """

    roles: Roles
    y: Floats
    recorded: Floats
    time: Floats
    subject: Ints
    ids: tuple[Category, ...]
    covariates: dict[str, Column]
    dropped: dict[str, int]
    clock: clock.Clock
    days: Days
    # What was done to the table that its owner should know of.
    remarks: list[Remark]
    # Every column of the table, with the file's own label for it or else its name.
    labels: dict[str, str]
    # For each labelled scale that is used, {code: label} in the order of the codes.
    value_labels: dict[str, dict[float, str]] = field(default_factory=dict)
    # The time column's own numbers (rows,), before any origin is subtracted; None for dates.
    recorded_time: Floats | None = None
    # The declared codes for "no value", and those of them that no cell holds.
    missing: tuple[Any, ...] = ()
    unmatched: tuple[Any, ...] = ()
    # The rows that were dropped only for lacking one of the outcomes.
    half_answered: int = 0
    # (2, rows, outcomes): each row's own floor, then its ceiling, or infinities; None without any.
    limits: Floats | None = None
    # Each row's cluster, and its weight (rows,), with a mean of 1; None without any.
    cluster: Column | None = None
    weight: Floats | None = None

    @property
    def day(self) -> Ints | None:
        """Each visit's waking day; None if the data show no time of day."""
        return None if self.days.day is None else np.round(self.days.day).astype(np.int64)

    @property
    def n_subjects(self) -> int:
        return int(self.subject[-1]) + 1

    def without(self, rows: Bools, reason: str) -> "Visits":
        """With these rows dropped too."""
        keep = ~rows
        y = self.y[keep]
        subjects, subject = np.unique(self.subject[keep], return_inverse=True)
        dropped = self.dropped | {reason: int(rows.sum())}
        _require_subjects(len(subjects), self.roles, dropped)
        return replace(
            self,
            y=y,
            recorded=y if self.recorded is self.y else self.recorded[keep],
            time=self.time[keep],
            subject=subject,
            ids=tuple(self.ids[i] for i in subjects),
            covariates={name: each.take(keep) for name, each in self.covariates.items()},
            dropped=dropped,
            recorded_time=None if self.recorded_time is None else self.recorded_time[keep],
            days=self.days.take(keep),
            limits=None if self.limits is None else self.limits[:, keep],
            cluster=None if self.cluster is None else self.cluster.take(keep),
            weight=None if self.weight is None else self.weight[keep],
        )


def prepare(
    data: pd.DataFrame,
    roles: Roles,
    transform: Transform | None,
    missing: Sequence[Any],
    drop_duplicates: bool,
    left_out: dict[str, int],
) -> Visits:
    """Select the complete rows, then centre and transform the outcomes. ``data`` is only read."""
    fields = read_fields(data, roles, missing)
    copies = repeats.copies(data, fields.columns | fields.limits)
    ignored = copies if drop_duplicates else np.zeros(len(data), dtype=bool)
    read, absorbed, joined = repeats.join_halves(fields.columns | fields.limits, roles, ignored)
    limits = np.array([read.pop(key).values for key in fields.limits])
    weights = read.pop(sampling.WEIGHT).values if sampling.WEIGHT in read else None
    keep = ~absorbed
    dropped = dict(left_out)

    def drop(rows: Bools, reason: str) -> None:
        if n := int((rows & keep).sum()):
            dropped[reason] = n
            keep[rows] = False

    lacking = {name: np.isnan(column.values) for name, column in read.items()}
    absent = np.sum([lacking[name] for name in roles.outcomes], axis=0)
    half = keep & (absent == 1) & (np.sum(list(lacking.values()), axis=0) == 1) & ~ignored
    if roles.keep_incomplete:
        drop(absent > 1, "no value of either outcome")
    for name in read:
        if not (roles.keep_incomplete and name in roles.outcomes):
            drop(lacking[name], f"no value of {name!r}")
    if roles.window is not None:
        time = read[roles.time].values
        first, last = clock.window(roles.window, fields.clock, time)
        roles = replace(roles, window=(first, last))
        half &= (first <= time) & (time <= last)
        drop((time < first) | (time > last), f"{OUTSIDE}, {first:g} to {last:g}")
    drop(ignored, COPY)
    if weights is not None:
        sampling.require_weights(data, str(roles.weights), weights, np.flatnonzero(keep))
        drop(weights == 0, "a weight of zero")
    if roles.center_by is not None:
        group = read[roles.center_by].values
        groups, sizes = np.unique(group[keep], return_counts=True)
        drop(
            np.isin(group, groups[sizes == 1]),
            f"the only row of its {roles.center_by!r}, so nothing is left after centring",
        )

    # One order for any shuffle of the table, so that sums and seeded draws repeat exactly.
    rows = np.flatnonzero(keep)
    keys = (*roles.outcomes, *roles.covariates, roles.time, roles.subject)
    ties = [*limits, *([] if weights is None else [weights])]
    rows = rows[np.lexsort([*(e[rows] for e in ties), *(read[n].values[rows] for n in keys)])]
    used = {name: column.take(rows) for name, column in read.items()}
    subject = used[roles.subject].values.astype(np.int64)
    _require_subjects(len(np.unique(subject)), roles, dropped)
    if cluster := None if roles.cluster is None else used[roles.cluster]:
        sampling.require_nested(roles, cluster, used[roles.subject])
    weight = None if weights is None else sampling.relative(weights[rows])
    if roles.weights == sampling.EQUAL:
        weight = sampling.relative(1 / np.bincount(subject)[subject])
    shared = repeats.shared_time_warnings(data, read, roles, keep, copies)

    y = recorded = np.column_stack([used[name].values for name in roles.outcomes])
    if roles.center_by is not None:
        y = center(y, np.unique(used[roles.center_by].values, return_inverse=True)[1], weight)
    if transform == "normal-scores":
        y = np.column_stack([normal_scores(outcome, weight) for outcome in y.T])
    covariates = {name: used[name] for name in roles.covariates}
    ids, labels = used[roles.subject].categories or (), data.attrs.get("labels", {})
    return Visits(
        roles,
        y,
        recorded,
        used[roles.time].values,
        subject,
        ids,
        covariates,
        dropped,
        fields.clock,
        fields.days.take(rows),
        [*fields.remarks, *joined, *shared],
        {name: labels.get(name) or name for name in data.columns},
        fields.value_labels,
        None if fields.recorded_time is None else fields.recorded_time[rows],
        tuple(missing),
        tuple(unmatched(data, missing)),
        0 if roles.keep_incomplete else int(half.sum()),
        limits.reshape(2, 2, -1).transpose(1, 2, 0)[:, rows] if len(limits) else None,
        cluster,
        weight,
    )


def center(y: Floats, group: Ints, weight: Floats | None = None) -> Floats:
    """Subtract from ``y`` (rows, 2) the mean of each row's group."""
    # Measured from a member of the group, a constant outcome centres to exactly zero.
    y = y - pd.DataFrame(y).groupby(group).transform("first").to_numpy()
    share = 1.0 if weight is None else weight
    sums, counts = (
        np.column_stack([np.bincount(group, each * share) for each in part.T])
        for part in (np.nan_to_num(y), ~np.isnan(y))
    )
    return y - (sums / np.where(counts > 0, counts, 1))[group]


def normal_scores(values: Floats, weight: Floats | None = None) -> Floats:
    """The normal quantile of rank / (n + 1), where ties share their mean rank."""
    weight = np.ones(len(values)) if weight is None else weight
    if (absent := np.isnan(values)).any():
        scores = values.copy()
        if not absent.all():
            scores[~absent] = normal_scores(values[~absent], weight[~absent])
        return scores
    order = np.argsort(values)
    # Centring leaves equal values a rounding error apart, and that must not break their tie.
    quartiles = np.quantile(values, [0.25, 0.75])
    apart = np.diff(values[order]) > 1e-9 * (quartiles[1] - quartiles[0])
    tie = np.concatenate([[0], np.cumsum(apart)])
    sizes = np.bincount(tie, weight[order] / weight.mean())
    rank = np.empty(len(values))
    rank[order] = (np.cumsum(sizes) - (sizes - 1) / 2)[tie]
    return ndtri(rank / (len(values) + 1))


def describe_dropped(dropped: dict[str, int]) -> str:
    """The dropped rows' reasons, as a phrase."""
    return "; ".join(f"{count(n, 'row')}: {reason}" for reason, n in dropped.items())


def _require_subjects(n: int, roles: Roles, dropped: dict[str, int]) -> None:
    if n < MIN_SUBJECTS:
        why = f" Dropped: {describe_dropped(dropped)}." if dropped else ""
        raise TivacError(
            f"Too few subjects: the complete rows come from {count(n, 'subject')} in column "
            f"{roles.subject!r}, and at least {MIN_SUBJECTS} are needed.{why}"
        )
