"""The arguments of ``fit_map``, checked before any work is done."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import get_args

import numpy as np

from tivac_pm.design import smoothing as lambdas
from tivac_pm.design.design import Design
from tivac_pm.errors import TivacError, option
from tivac_pm.support import arguments
from tivac_pm.support.choices import BandKind
from tivac_pm.support.options import MapOptions
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats

_MOST_BYTES = 2 * 1024**3


@dataclass(frozen=True)
class MapPlan:
    """``method`` is "cv", "reml" or "given"; only then does ``smoothing`` (terms,) hold numbers.

    ``margin_smoothing`` is NaN for REML.
    """

    method: str
    smoothing: Floats
    margin_smoothing: float
    band: BandKind | None
    level: float
    outer: int
    inner: int
    folds: int
    seed: int
    setup: lambdas.Setup
    # Whether one Newton step stands in for each refit of the calibrated band.
    one_step: bool = False

    @property
    def resamples(self) -> bool:
        return self.band in ("calibrated", "nested")

    @classmethod
    def check(cls, design: Design, given: MapOptions) -> "MapPlan":
        """Refuse a wrong argument, with a message that names it."""
        smoothing, margin_smoothing = given.smoothing, given.margin_smoothing
        if isinstance(smoothing, str):
            method = arguments.choice("smoothing", smoothing, ["cv", "reml"])
            values = np.full(len(design.spec.coding.terms), np.nan)
        else:
            method, values = "given", lambdas.per_term(design, smoothing)
        if isinstance(margin_smoothing, str):
            arguments.choice("margin_smoothing", margin_smoothing, ["reml"])
            margin = np.nan
        else:
            margin = lambdas.one_lambda("margin_smoothing", margin_smoothing)
        plan = cls(
            method,
            values,
            margin,
            arguments.choice("band", given.band, (*get_args(BandKind), None)),
            arguments.number("level", given.level, above=0, below=1),
            arguments.integer("outer", given.outer, 2, 100_000),
            arguments.integer("inner", given.inner, 2, 10_000),
            arguments.integer("folds", given.folds, 2, 10_000),
            arguments.seed(given.seed),
            lambdas.setup_for(design, given.coding, smoothing, margin_smoothing),
        )
        lambdas.require_shared(design, plan.setup, values)
        too_many = method == "cv" and plan.folds > design.units.n
        if too_many and not (design.units.are_few and plan.folds == MapOptions.folds):
            raise TivacError(
                f"Too few {design.spec.sampling.unit}s for {plan.folds} folds: there are "
                f"{design.units.n}. Pass "
                f"{option('folds', design.units.n)} or {option('smoothing', 'reml')}."
            )
        terms, basis = len(values), design.spec.basis
        held = plan.outer * terms * basis.size
        if plan.band == "nested":
            held += held * terms * (basis.degree + 1) + plan.inner * design.units.n
        if plan.resamples and 8 * held > _MOST_BYTES:
            raise TivacError(
                f"The resamples would take {8 * held / 1024**3:,.1f} GB, and the limit is "
                f"{_MOST_BYTES / 1024**3:g}. Lower {option('outer')} or {option('inner')}."
            )
        return plan

    def option_warnings(self, design: Design, has_executor: bool) -> Iterator[Remark]:
        """Warn of each argument that was set but has nothing to act on."""
        band, margins = option("band", self.band), design.spec.margins
        unused = {
            "outer": (self.outer != MapOptions.outer and not self.resamples, band),
            "inner": (self.inner != MapOptions.inner and self.band != "nested", band),
            "executor": (has_executor and not self.resamples, band),
            "folds": (
                self.folds != MapOptions.folds and self.method != "cv",
                "smoothing other than by CV",
            ),
            "margin_smoothing": (
                not np.isnan(self.margin_smoothing)
                and not design.spec.margin_kind.smooth
                and (self.margin_smoothing > 0 or not design.spec.adjust),
                option("margins", margins),
            ),
        }
        for name, (ignored, reason) in unused.items():
            if ignored:
                yield Remark(Code.IGNORED_OPTION, f"{option(name)} is ignored with {reason}.", name)
        yield from lambdas.ignored_lambda_warnings(design, self.smoothing)
        if self.resamples and self.outer * (1 - self.level) < 1 - 1e-9:
            enough = max(MapOptions.outer, min(round(25 / (1 - self.level)), 100_000))
            yield Remark(
                Code.FEW_DRAWS,
                f"{option('outer', self.outer)} is too few resamples for a band at level "
                f"{self.level:g}. Pass {option('outer', enough)} before relying on it.",
                "outer",
                outer=enough,
            )
