"""Imputations in an R file: mice's own object, of class mids, or a list of completed tables."""

import os
from typing import Any

import pandas as pd

from tivac_pm.errors import TivacError, quoted
from tivac_pm.files import rfiles
from tivac_pm.files.reading import contents

_ENDINGS = (".rds", ".rdata", ".rda")


def tables_in(source: Any) -> list[pd.DataFrame]:
    """No tables, unless this is such a file's path. ``read`` gives a mids's incomplete data."""
    if not isinstance(source, str | os.PathLike) or not str(source).lower().endswith(_ENDINGS):
        return []
    try:
        top = rfiles.parsed(contents(source))
    except Exception:  # ``read`` says what is wrong with it
        return []
    objects = list(rfiles.pairs(top).values()) if rfiles.type_of(top) == "LIST" else [top]
    found = [each for each in objects if "mids" in rfiles.attribute(each, "class")]
    found = found or [each for each in objects if _is_list_of_frames(each)]
    if len(found) > 1:
        raise TivacError(
            f"{quoted(source)} holds several sets of imputations. Save one, by saveRDS."
        )
    if not found:
        return []
    members = rfiles.members(found[0])
    if _is_list_of_frames(found[0]):
        return [rfiles.frame(each)[0] for each in members.values()]
    return _completed(members)


def _is_list_of_frames(node: Any) -> bool:
    is_list = rfiles.type_of(node) == "VEC" and len(node.value) > 1
    return is_list and all(map(rfiles.is_frame, rfiles.members(node).values()))


def _completed(mids: dict[str, Any]) -> list[pd.DataFrame]:
    """``imp`` has, for each column, a row for each cell that ``where`` marks."""
    data, where = (rfiles.frame(mids[name])[0] for name in ("data", "where"))
    drawn = {
        name: rfiles.frame(node)[0].drop(columns="rownames", errors="ignore")
        for name, node in rfiles.members(mids["imp"]).items()
        if rfiles.is_frame(node) and name in data and where[name].any()
    }
    tables = [
        data.copy() for _ in range(max((each.shape[1] for each in drawn.values()), default=0))
    ]
    for k, table in enumerate(tables):
        for name, values in drawn.items():
            cells = data[name].astype(object)
            cells[where[name].to_numpy(dtype=bool)] = values.iloc[:, k].astype(object).to_numpy()
            if data[name].dtype.kind == "b":  # mice draws these as 0 and 1
                cells = cells.map(bool, na_action="ignore")
            is_number = data[name].dtype.kind in "fi"
            table[name] = pd.to_numeric(cells) if is_number else cells.astype(data[name].dtype)
    return tables
