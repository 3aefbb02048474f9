"""The columns that say how the subjects were sampled: their clusters and their weights."""

import numpy as np
import pandas as pd

from tivac_pm.data import columns, spellings
from tivac_pm.data.columns import Column
from tivac_pm.data.reader import Reader
from tivac_pm.data.roles import Roles
from tivac_pm.errors import TivacError, count, listing, option
from tivac_pm.support.types import Floats, Ints

EQUAL = "equal"
# Among the columns that are read. The weights' own name may be a covariate's too.
WEIGHT = "\0weight"
FEWEST_CLUSTERS = 3


def read(table: Reader, roles: Roles, known: dict[str, Column]) -> dict[str, Column]:
    """The clusters, unless they are ``known`` in another part; and any column of weights."""
    found = {}
    if roles.cluster is not None and roles.cluster not in known:
        series, codes = table.cells(roles.cluster, "cluster")
        column, merged = spellings.merge(roles.cluster, columns.identifier(series, codes), True)
        table.remarks += merged
        values = table.carried(roles.cluster, column.values, known[roles.subject])
        found[roles.cluster] = Column(values, column.categories)
    if roles.weights == EQUAL and EQUAL in table.data:
        raise TivacError(
            f"{option('weights', EQUAL)} counts each subject alike, but the data also have a "
            "column of that name. Rename it."
        )
    if roles.weights not in (None, EQUAL):
        series, codes = table.numbers(str(roles.weights), "weights")
        found[WEIGHT] = columns.numeric(series, [*codes, "inf", "-inf"], "weight")
    return found


def require_weights(data: pd.DataFrame, name: str, weights: Floats, rows: Ints) -> None:
    """Refuse a weight of these rows that is negative, missing or infinite."""
    own = weights[rows]
    if not len(wrong := rows[~(own >= 0)]):
        return
    cells = pd.to_numeric(data[name].iloc[wrong].astype(object), errors="coerce").to_numpy(float)
    if np.isinf(cells).any():
        wrong, fault = wrong[np.isinf(cells)], "infinite"
        remedy = "A chance of zero has no inverse: correct the model that gave the weights."
    elif (weights[wrong] < 0).any():
        wrong, fault = wrong[weights[wrong] < 0], "negative"
        remedy = "A weight is how many people a subject stands for: correct it."
    else:
        fault, remedy = "missing", "Fill it in, or give a weight of 0 to leave a row out."
    raise TivacError(
        f"The weight {name!r} is {fault} in {count(len(wrong), 'row')} (first in row "
        f"{wrong[0] + 1} of the data). {remedy}"
    )


def require_nested(roles: Roles, cluster: Column, subject: Column) -> None:
    """Refuse a subject who is in two clusters, and too few clusters. Rows are by subject."""
    moved = (np.diff(subject.values) == 0) & (np.diff(cluster.values) != 0)
    if len(movers := np.unique(subject.values[1:][moved])):
        own = np.unique(cluster.values[subject.values == movers[0]])
        name = (subject.categories or ())[int(movers[0])]
        others = f", and so are {len(movers) - 1:,} more" if len(movers) > 1 else ""
        raise TivacError(
            f"Subject {name!r} is in more than one cluster of {roles.cluster!r} "
            f"({listing(labels(cluster, own))}){others}. Give someone who moved their first "
            f"cluster throughout. If ids start again in each cluster, make those in "
            f"{roles.subject!r} unique."
        )
    if (n := len(np.unique(cluster.values))) < FEWEST_CLUSTERS:
        raise TivacError(
            f"{roles.cluster!r} has {count(n, 'cluster')}, and a variance between clusters needs "
            f"at least {FEWEST_CLUSTERS}. Leave out {option('cluster')}: the results then describe "
            "these alone."
        )


def labels(cluster: Column, values: Floats) -> list[object]:
    """What the user calls these clusters."""
    if cluster.categories is None:
        return [columns.as_category(each) for each in values]
    return [cluster.categories[int(each)] for each in values]


def relative(weights: Floats) -> Floats:
    """With a mean of 1."""
    weights = weights / weights.max()
    return weights / weights.mean()
