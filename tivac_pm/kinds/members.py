"""A fit, lags, a network, a screen, a sensitivity analysis, a ranking and a table of power."""

from collections.abc import Mapping
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd
import xarray as xr

from tivac_pm.errors import TivacError, option
from tivac_pm.kinds.base import Kind
from tivac_pm.reporting import (
    description,
    lags,
    network_control,
    networks,
    power,
    ranking,
    sensitivity,
    several_fits,
)
from tivac_pm.reporting.document import Document
from tivac_pm.reporting.methods import completed, methods_paragraph
from tivac_pm.reporting.page import chapters_of_fit
from tivac_pm.reporting.reading import Reading
from tivac_pm.results import schema, tables
from tivac_pm.results.lags import LAGS, WITHIN
from tivac_pm.results.members import ENDS
from tivac_pm.results.networks import NETWORK
from tivac_pm.results.screens import SCREEN
from tivac_pm.results.sensitivity import SENSITIVITY
from tivac_pm.results.tabular import POWER, RANK, as_result

if TYPE_CHECKING:
    from tivac_pm.plots.gallery import Picture


class Fit(Kind):
    """Of either engine. It holds its draws, so it can answer at any level."""

    tables = tuple(description.TABLES)
    export_files = "coefficients.csv", "correlation.csv"

    @cached_property
    def reading(self) -> Reading:
        return Reading(self.result, self.level, self.labels)

    @classmethod
    def require(cls, result: xr.Dataset, source: str) -> None:
        schema.spec_of(result, source)

    def table(self) -> pd.DataFrame:
        return tables.by_term(self.result, self.level)

    def describe(self) -> Document:
        return description.fit_document(self.reading)

    def pictures(self) -> "list[Picture]":
        return _gallery().of_fit(self.result)

    def methods(self) -> str:
        return methods_paragraph(self.reading)

    def exports(self) -> list[pd.DataFrame]:
        fit = self.result
        return [
            fit[[name for name in fit if str(name).split("_")[0] == curve]].to_dataframe(dims)
            for curve, dims in (("beta", ["term", "time"]), ("rho", ["profile", "time"]))
        ]

    def chapters(self) -> Mapping[str, tuple[str, str]]:
        return chapters_of_fit(self.reading)

    def controls(self) -> dict[str, Any]:
        from tivac_pm.reporting.explorer import explorer  # which loads matplotlib

        return {"explorer": explorer(self.reading)}


class Lags(Kind):
    schema, tables = LAGS, ("lags", "lead", "lag-effects", "lag-changes", "lags-within")

    def describe(self) -> Document:
        return lags.document(self.result, self.level, self.labels)

    def pictures(self) -> "list[Picture]":
        return _gallery().of_lags(self.result)

    def methods(self) -> str:
        return completed(lags.methods(self.result), self.result)

    def exports(self) -> list[pd.DataFrame]:
        return [_curves(self.result, "rho", "difference", *WITHIN)]


class Network(Kind):
    schema, tables = NETWORK, (*networks.EDGES, "tests", "strength")

    def describe(self) -> Document:
        return networks.document(self.result, self.level, self.labels)

    def pictures(self) -> "list[Picture]":
        return _gallery().of_network(self.result)

    def methods(self) -> str:
        return completed(networks.methods(self.result), self.result)

    def exports(self) -> list[pd.DataFrame]:
        added = "partial_residual", "rho_between", "partial_between"
        found = _curves(self.result, "rho", "partial", "strength", *added)
        if "temporal" in self.result:  # its links follow the pairs
            links = _curves(self.result, "temporal").rename_axis(index={"link": "pair"})
            found = pd.concat([found, links])
        return [found]

    def controls(self) -> dict[str, Any]:
        return {"network": network_control.explorer(self.result)}


class _BesideAFit(Kind):
    """Its files all have its own name, so it can share a fit's folder."""

    more_tables: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        name = cls.schema.method
        cls.tables, cls.export_files = (name, *cls.more_tables), (f"{name}.csv",)
        cls.result_file, cls.report_file = f"{name}.nc", f"{name}_report.html"

    @classmethod
    def has_figure(cls, stem: str) -> bool:
        return stem == cls.schema.method

    def exports(self) -> list[pd.DataFrame]:
        return [self.table()]


class Screen(_BesideAFit):
    schema = SCREEN

    def describe(self) -> Document:
        return several_fits.screen(self.result, self.level, self.labels)

    def pictures(self) -> "list[Picture]":
        return _gallery().of_screen(self.result)

    def methods(self) -> str:
        return completed(several_fits.screen_methods(self.result), self.result)


class Sensitivity(_BesideAFit):
    schema, more_tables = SENSITIVITY, ("sensitivity-between",)

    def describe(self) -> Document:
        return sensitivity.document(self.result, self.level, self.labels)

    def pictures(self) -> "list[Picture]":
        return _gallery().of_sensitivity(self.result)

    def methods(self) -> str:
        return sensitivity.methods(self.result)


class Rank(_BesideAFit):
    schema = RANK

    def describe(self) -> Document:
        return ranking.document(self.table(), self.labels)

    def pictures(self) -> "list[Picture]":
        return _gallery().of_rank(self.result)

    def methods(self) -> str:
        return ranking.methods(self.table())


class Power(_BesideAFit):
    schema = POWER

    def table(self) -> pd.DataFrame:
        table = super().table()
        table.attrs["sentence"] = power.sentence(table)
        return table

    def describe(self) -> Document:
        if self.labels:
            raise TivacError(
                f"A table of power names no columns, so it takes no {option('labels')}."
            )
        return power.document(self.table())

    def pictures(self) -> "list[Picture]":
        return _gallery().of_power(self.result)

    def methods(self) -> str:
        return power.methods(self.table())


# By a result's attribute ``method``.
KINDS: dict[str, type[Kind]] = dict.fromkeys(schema.ENGINES, Fit) | {
    kind.schema.method: kind for kind in (Lags, Network, Screen, Sensitivity, Rank, Power)
}


def kind_of(result: Any, source: str = "This") -> type[Kind]:
    """Once the result is known to be whole."""
    schema.require_version(result := as_result(result), source)
    if (kind := KINDS.get(method := str(result.attrs["method"]))) is None:
        raise TivacError(f"{source} is a {method!r} result, which this tivac-pm does not know.")
    kind.require(result, source)
    return kind


def _gallery() -> Any:
    return import_module("tivac_pm.plots.gallery")


def _curves(result: xr.Dataset, *quantities: str) -> pd.DataFrame:
    names = [name + end for name in quantities if name in result for end in ENDS]
    return result[names].to_dataframe(result[names[0]].dims)
