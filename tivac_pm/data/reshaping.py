"""One table with a row for each visit, from one in another layout or from two."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tivac_pm.data import columns, measures, wide
from tivac_pm.data.roles import Roles
from tivac_pm.errors import TivacError, count, listing, nearest, option
from tivac_pm.files.numbers import plain_whole
from tivac_pm.support.remarks import Code, Remark


def one_row_a_visit(
    data: pd.DataFrame, extra: pd.DataFrame | None, roles: Roles, missing: Sequence[Any]
) -> tuple[pd.DataFrame, list[Remark]]:
    """One table with a row for each visit, and remarks on how it was made."""
    dates = [each.column for each in roles.uses.derived if each.column != roles.time]
    limits = [column for name in roles.outcomes for column in roles.limit_columns(name)]
    named = (*roles.covariates, *dates, *limits, roles.center_by, roles.timing.origin)
    others = [name for name in (*named, roles.cluster, roles.weights) if isinstance(name, str)]
    others = [name for name in dict.fromkeys(others) if name != roles.subject]
    remarks: list[Remark] = []
    if extra is not None:
        data, remarks = _join(data, extra, roles.subject, others, missing)
    if roles.timing.day_parts:
        others.append(roles.timing.day_parts.column)
    data, stacked = wide.lengthen(data, roles, others)
    data, spread = measures.spread(data, roles, others)
    if not (stacked or spread):
        wide.refuse_unknown_names(data, roles)
    for argument, used, kind in (
        ("wide_pattern", stacked, "for each subject"),
        ("value_column", spread, "for each measure"),
    ):
        if getattr(roles.layout, argument) and not used:
            raise TivacError(
                f"{option(argument)} is for a table with a row {kind}, and the outcomes were not "
                "found in that form. Leave it out, or check the outcomes' names."
            )
    return data, remarks + stacked + spread


def _join(
    data: pd.DataFrame,
    extra: pd.DataFrame,
    subject: str,
    wanted: Sequence[str],
    missing: Sequence[Any],
) -> tuple[pd.DataFrame, list[Remark]]:
    """``data`` with the ``wanted`` columns of ``extra``; and remarks on unmatched subjects."""
    ids = []
    for table, what in ((data, "The data have"), (extra, "The covariates' table has")):
        if list(table.columns).count(subject) != 1:
            raise TivacError(
                f"{what} no one column {subject!r} to join by. {nearest(subject, table)}"
            )
        column = columns.identifier(table[subject], missing)
        texts = [plain_whole(str(category)) for category in column.categories or ()]
        labels = np.array([*texts, None], dtype=object)
        ids.append(
            pd.Series(labels[np.nan_to_num(column.values, nan=-1).astype(int)], dtype=object)
        )
    names = [name for name in dict.fromkeys(wanted) if name in extra and name != subject]
    if both := [name for name in names if name in data]:
        raise TivacError(f"Both tables have a column {both[0]!r}. Remove or rename one.")
    for name in names:
        columns.require_one(extra, name)
    by_subject = extra[names].reset_index(drop=True).groupby(ids[1], observed=True)
    for name, distinct in by_subject.nunique().items():
        if (distinct > 1).any():
            raise TivacError(
                f"The covariates' table gives subject {distinct.idxmax()!r} two values of "
                f"{name!r}. A covariate that changes belongs with the visits."
            )
    joined = by_subject.first().reindex(ids[0]).set_axis(data.index)
    visited, listed = (set(each.dropna()) for each in ids)
    if not visited & listed:
        raise TivacError(
            f"The tables share no subject: one has {listing(sorted(visited), 2)}, and the other "
            f"{listing(sorted(listed), 2)}. Write {subject!r} the same way in both."
        )
    remarks = [] if names else ["No column of the covariates' table is used."]
    remarks += [
        f"{count(len(unmatched), 'subject')} {where}."
        for unmatched, where in (
            (visited - listed, "with visits had no row in the covariates' table"),
            (listed - visited, "in the covariates' table had no visits"),
        )
        if unmatched
    ]
    result = data.assign(**{name: joined[name].array for name in names})
    for key in ("codes", "labels", "remarks"):
        brought = {name: value for name, value in extra.attrs.get(key, {}).items() if name in names}
        result.attrs[key] = data.attrs.get(key, {}) | brought
    return result, [Remark(Code.SECOND_TABLE, text) for text in remarks]
