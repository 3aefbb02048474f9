"""The results that users get as a DataFrame: a ranking of fits, and a table of power.

Such a frame's ``attrs`` hold all the rest, so that it can be described and saved as any result is.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from tivac_pm._version import __version__
from tivac_pm.errors import TivacError, listing, option
from tivac_pm.results.schema import FORMAT_VERSION, require_version

HEADINGS = {"average": "On average", "change": "Change over time", "group_by_time": "Group by time"}
TESTS, MOST_SUBJECTS = tuple(HEADINGS), 1_000_000


@dataclass(frozen=True)
class Tabular:
    """A table of ``columns`` along ``index``. A Dataset has the ``nested`` attributes as JSON."""

    method: str
    index: str
    columns: tuple[str, ...]
    nested: tuple[str, ...]

    def assemble(self, table: pd.DataFrame, attributes: Mapping[Any, Any]) -> xr.Dataset:
        usual = {"format_version": FORMAT_VERSION, "tivac_version": __version__}
        usual |= {"method": self.method, "spec": "{}", "warnings": "[]"}
        attrs = {k: json.dumps(v) if k in self.nested else v for k, v in attributes.items()}
        variables = {str(name): (self.index, each.to_numpy()) for name, each in table.items()}
        return xr.Dataset(variables, {self.index: table.index.tolist()}, usual | attrs)

    def require(self, result: Any, source: str = "This") -> xr.Dataset:
        """The whole result, from itself or from its frame."""
        require_version(result := as_result(result), source)
        if (method := result.attrs["method"]) != self.method:
            raise TivacError(f"{source} is a {method} result, not a {self.method} result.")
        absent = [name for name in (self.index, *self.columns) if name not in result.variables]
        if absent := absent + [name for name in self.nested if name not in result.attrs]:
            raise TivacError(f"{source} is not a whole result: it lacks {listing(absent)}.")
        if not result.sizes[self.index]:
            raise TivacError(f"{source} is not a whole result: it has no rows.")
        return result

    def summary(self, result: xr.Dataset, level: float | None = None) -> pd.DataFrame:
        if level is not None and level != result.attrs.get("level"):
            raise TivacError(
                f"A {self.method} result cannot be given at another {option('level')}."
            )
        table = result[list(self.columns)].to_dataframe()
        table.attrs = {k: json.loads(v) if k in self.nested else v for k, v in result.attrs.items()}
        return table


POWER = Tabular("power", "subjects", TESTS, ("needed", "curve", "study"))
RANK = Tabular(
    "rank", "model", ("criterion", "difference", "se", "parameters", "loglik"), ("models",)
)


def as_result(result: Any) -> Any:
    """The Dataset of one of these frames; anything else as it is."""
    if isinstance(result, pd.DataFrame):
        for each in (POWER, RANK):
            if result.attrs.get("method") == each.method and result.index.name == each.index:
                return each.assemble(result, result.attrs)
    return result
