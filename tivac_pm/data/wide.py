"""From a row for each subject to a row for each visit."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tivac_pm.data import columns, stacking, waves
from tivac_pm.data.roles import Roles
from tivac_pm.data.waves import Wave
from tivac_pm.errors import TivacError, UnknownColumn, listing, option
from tivac_pm.support.remarks import Code, Remark

_MOST_ANSWERS = 7

Series = dict[float | str, Wave]


def lengthen(
    data: pd.DataFrame, roles: Roles, others: Sequence[str]
) -> tuple[pd.DataFrame, list[Remark]]:
    """A row for each visit, if the outcomes are the stems of numbered columns; and a remark."""
    names, pattern = list(data.columns), roles.layout.wide_pattern
    outcomes, time, subject = roles.outcomes, roles.time, roles.subject
    if not outcomes or subject not in names or any(name in names for name in outcomes):
        return data, []
    wanted = [name for name in (*outcomes, time, *others) if name not in names]
    stems = {name: found for name in wanted if (found := waves.find(names, name, pattern))}
    if not all(name in stems for name in outcomes):
        return data, []
    waves.require_one_unit([wave for found in stems.values() for wave in found.values()])
    series = {name: stems[name] for name in outcomes}
    item_doubt = [] if pattern else _item_doubt(data, series, time in stems)
    fixed = [name for name in dict.fromkeys([subject, *others]) if name in names]
    for name in fixed:
        columns.require_one(data, name)
    _require_wide(data, time, subject)

    numbers: list[Any] = list(dict.fromkeys(key for found in series.values() for key in found))
    if named := any(isinstance(each, str) for each in numbers):
        # A word that one outcome alone has, as in phq9_notes, is no visit.
        numbers = [key for key in numbers if all(key in found for found in series.values())]
    else:
        numbers.sort()
    long = pd.concat([data[fixed]] * len(numbers), ignore_index=True)
    long[time] = np.repeat(numbers, len(data))
    attrs = {key: dict(data.attrs.get(key, {})) for key in ("codes", "labels", "remarks")}
    recoded = []
    for stem, found in stems.items():
        parts = [found[number].column if number in found else None for number in numbers]
        long[stem], notes = stacking.stack(data, parts, stem, stem in (*outcomes, time), attrs)
        recoded += notes
    long.attrs = attrs

    if time in stems:
        source = f"the columns {listing((wave.column for wave in stems[time].values()), 3)}"
    else:
        source = f"the visits' {'names' if named else 'numbers'}: {listing(numbers, 8)}"
    remarks = [
        f"The table is wide, and was read as {len(numbers)} visits a subject.",
        f"{time!r} is {source}.",
        *recoded,
        *item_doubt,
    ]
    used = {*fixed, *(wave.column for found in stems.values() for wave in found.values())}
    if left := waves.left_out([name for name in names if name not in used], outcomes):
        remarks.append(
            f"{listing(left)} were left out. If they are visits too, number them as the others are."
        )
    return long, [Remark(Code.WIDE_TABLE, " ".join(remarks))]


def refuse_unknown_names(data: pd.DataFrame, roles: Roles) -> None:
    """Where the outcomes seem to be stems, but no rule found their columns."""
    names = list(data.columns)
    holding = [[name for name in names if stem in name] for stem in roles.outcomes]
    if any(stem in names for stem in roles.outcomes) or min(map(len, holding), default=0) < 2:
        return
    columns.require(data, roles.subject, "subject")
    stem, pattern = roles.outcomes[0], roles.layout.wide_pattern
    problem = (
        f"do not fit {pattern!r}" if pattern else "are not numbered in a way that is known here"
    )
    raise UnknownColumn(
        f"The data have no column {stem!r}, and {listing(holding[0], 3)} {problem}. If they are "
        f"its visits, give the form of their names, as in "
        f"{option('wide_pattern', waves.pattern_of(holding[0], stem))}."
    )


def _require_wide(data: pd.DataFrame, time: str, subject: str) -> None:
    if pd.Series(columns.identifier(data[subject], ()).values).dropna().duplicated().any():
        raise TivacError(
            f"The outcomes' columns are numbered, as in a wide table, but {subject!r} repeats. "
            "A wide table has one row for each subject. If the columns are a questionnaire's "
            "items, add a column of total scores and name that."
        )
    if time in data.columns:
        raise TivacError(
            f"The table is wide, so the one column {time!r} cannot hold each visit's time. Name "
            "the stem of numbered time columns, or a new name to use the visits' numbers."
        )


def _item_doubt(data: pd.DataFrame, outcomes: dict[str, Series], dated: bool) -> list[str]:
    """Refuse numbered columns that seem to be a questionnaire's items, or remark on a doubt."""
    every = [wave for found in outcomes.values() for wave in found.values()]
    tags, sizes = {wave.tag for wave in every}, [len(found) for found in outcomes.values()]
    from_one = all(sorted(found) == list(range(1, len(found) + 1)) for found in outcomes.values())
    # A quarter's tag is q too, but no time is kept for an item.
    called_items = bool(tags & set(waves.ITEM_TAGS))
    if dated or not (called_items or (tags == {""} and from_one)):
        return []
    cells = pd.concat([data[wave.column].astype(object) for wave in every])
    few_answers = cells.nunique() <= _MOST_ANSWERS
    # PHQ-9 and GAD-7 are named for their numbers of items.
    named = all(re.search(rf"(?<!\d){len(found)}$", stem) for stem, found in outcomes.items())
    spread = max(sizes) - min(sizes)
    if called_items or named or (spread and few_answers) or (spread > 1 and min(sizes) > 4):
        counts = " and ".join(f"{stem!r} has {len(found)}" for stem, found in outcomes.items())
        raise TivacError(
            f"Of numbered columns, {counts}. They may be a questionnaire's items, not visits. If "
            "so, add a column of total scores and name that. If they are visits, say so in their "
            f"names, as in '{next(iter(outcomes))}_visit1'."
        )
    if spread or few_answers:
        return ["If these columns are a questionnaire's items, and not visits, use total scores."]
    return []
