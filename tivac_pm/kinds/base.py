"""What every kind of result provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd
import xarray as xr

from tivac_pm.plots.file_names import is_figure_name
from tivac_pm.reporting import page
from tivac_pm.reporting.document import Document
from tivac_pm.results.schema import Schema
from tivac_pm.results.tabular import Tabular, as_result

if TYPE_CHECKING:
    from tivac_pm.plots.gallery import Picture


class Kind(ABC):
    """One result, as it is shown: at a ``level`` and with ``labels``, or else with its own."""

    schema: ClassVar[Schema | Tabular]
    # The names of its description's tables.
    tables: ClassVar[tuple[str, ...]]
    # What a command writes. Kinds that share a result's file replace one another in a folder.
    result_file: ClassVar[str] = "result.nc"
    export_files: ClassVar[tuple[str, ...]] = ("correlation.csv",)
    report_file: ClassVar[str] = "report.html"

    def __init__(
        self,
        result: xr.Dataset | pd.DataFrame,
        level: float | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        self.result, self.level, self.labels = as_result(result), level, labels

    @classmethod
    def require(cls, result: xr.Dataset, source: str) -> None:
        """Check that it is whole, and that this version can read it."""
        cls.schema.require(result, source)

    @classmethod
    def has_figure(cls, stem: str) -> bool:
        """Whether it gives a picture this name."""
        return is_figure_name(stem)

    def table(self) -> pd.DataFrame:
        """For ``tv.summary``."""
        return self.schema.summary(self.result, self.level)

    @cached_property
    def document(self) -> Document:
        return self.describe()

    @abstractmethod
    def describe(self) -> Document:
        """For ``tv.describe``."""

    @abstractmethod
    def pictures(self) -> "list[Picture]":
        """The first opens the report."""

    @abstractmethod
    def methods(self) -> str:
        """A paragraph for a paper."""

    @abstractmethod
    def exports(self) -> list[pd.DataFrame]:
        """The contents of the ``export_files``."""

    def chapters(self) -> Mapping[str, tuple[str, str]]:
        """By ``Picture.kind``: the heading and the introduction of a chapter of the report."""
        return {"correlation": ("More figures", "")}

    def controls(self) -> dict[str, Any]:
        """The data for the report's interactive part, under the template's name for it."""
        return {}

    def report(self, pictures: "Sequence[Picture]", command: str | None = None) -> bytes:
        """``command`` is the one that was typed, where that is known."""
        parts = {"document": self.document, "methods": self.methods(), **self.controls()}
        return page.html(self.result, pictures, self.chapters(), command, **parts)
