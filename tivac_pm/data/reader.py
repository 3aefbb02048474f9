"""A table's cells, as every part that a column can play begins with them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tivac_pm.data import columns
from tivac_pm.data.columns import Column
from tivac_pm.data.missing import for_column, markers
from tivac_pm.errors import count, listing
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats


class Reader:
    """A table's columns by name, each with its missing codes, and the remarks on reading them."""

    def __init__(self, data: pd.DataFrame, missing: Sequence[Any]) -> None:
        self.data, self.missing = data, missing
        self.codes = dict(data.attrs.get("codes", {}))
        self.remarks: list[Remark] = []

    def cells(self, name: str, argument: str) -> tuple[pd.Series, list[Any]]:
        columns.require(self.data, name, argument)
        series, labels = self.data[name], self.codes.get(name, {})
        series.attrs = {}  # pandas would copy them at every step
        if remark := self.data.attrs.get("remarks", {}).get(name):
            self.remarks.append(Remark(Code.TAKEN_AS_MISSING, remark, name))
        codes = for_column(name, self.missing, labels)
        if unanswered := [cell for cell in markers(series) if cell not in codes]:
            text = f"In {name!r}, {listing(unanswered)} was taken as missing: there was no answer."
            self.remarks.append(Remark(Code.TAKEN_AS_MISSING, text, name))
        return series, [*codes, *unanswered]

    def numbers(self, name: str, argument: str) -> tuple[pd.Series, list[Any]]:
        """As ``cells``, but a labelled scale gives its codes."""
        series, missing = self.cells(name, argument)
        return columns.as_codes(series, self.codes.get(name, {})), missing

    def carried(self, name: str, values: Floats, subject: Column) -> Floats:
        """An intake form's value, on all of its subject's rows."""
        by_subject = pd.Series(values).groupby(subject.values)
        filled = np.where(np.isnan(values), by_subject.transform("first"), values)
        n = int(np.isnan(values).sum() - np.isnan(filled).sum())
        if not n or (by_subject.nunique() > 1).any():
            return values
        self.remarks.append(
            Remark(
                Code.CARRIED_VALUES,
                f"{name!r} never changes within a subject, so its value was carried to "
                f"{count(n, 'row')} where it was missing.",
                name,
            )
        )
        return filled
