"""The arguments of ``fit_map``, checked before any work is done."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tivac_pm import _arguments
from tivac_pm._choices import BandKind
from tivac_pm._types import Floats
from tivac_pm.design import smoothing as lambdas
from tivac_pm.design.design import Design
from tivac_pm.errors import TivacError, option

OUTER, INNER, FOLDS = 500, 50, 10
_MOST_BYTES = 2 * 1024**3
_BANDS: tuple[BandKind | None, ...] = ("calibrated", "nested", "sandwich", None)


@dataclass(frozen=True)
class Options:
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

    @property
    def resamples(self) -> bool:
        return self.band in ("calibrated", "nested")

    @classmethod
    def check(
        cls, design: Design, smoothing: Any, margin_smoothing: Any, **given: Any
    ) -> "Options":
        """Refuse a wrong argument, with a message that names it."""
        if isinstance(smoothing, str):
            method = _arguments.choice("smoothing", smoothing, ["cv", "reml"])
            values = np.full(len(design.spec.coding.terms), np.nan)
        else:
            method, values = "given", lambdas.per_term(design, smoothing)
        if isinstance(margin_smoothing, str):
            _arguments.choice("margin_smoothing", margin_smoothing, ["reml"])
            margin = np.nan
        else:
            margin = lambdas.one_lambda("margin_smoothing", margin_smoothing)
        options = cls(
            method,
            values,
            margin,
            _arguments.choice("band", given["band"], _BANDS),
            _arguments.number("level", given["level"], above=0, below=1),
            _arguments.integer("outer", given["outer"], 2, 100_000),
            _arguments.integer("inner", given["inner"], 2, 10_000),
            _arguments.integer("folds", given["folds"], 2, 10_000),
            _arguments.seed(given["seed"]),
        )
        if method == "cv" and options.folds > design.n_subjects:
            raise TivacError(
                f"Too few subjects for {options.folds} folds: there are {design.n_subjects}. Pass "
                f"{option('folds', design.n_subjects)} or {option('smoothing', 'reml')}."
            )
        terms, basis = len(values), design.spec.basis
        size = terms * basis.size * (1 + (options.band == "nested") * terms * (basis.degree + 1))
        held = options.outer * size + (options.band == "nested") * options.inner * design.n_subjects
        if options.resamples and 8 * held > _MOST_BYTES:
            raise TivacError(
                f"The resamples would take {8 * held / 1024**3:,.1f} GB, and the limit is "
                f"{_MOST_BYTES / 1024**3:g}. Lower {option('outer')} or {option('inner')}."
            )
        return options

    def remarks(self, design: Design, has_executor: bool) -> Iterator[str]:
        """Warn of each argument that was set but has nothing to act on."""
        band, margins = option("band", self.band), design.spec.margins
        unused = {
            "outer": (self.outer != OUTER and not self.resamples, band),
            "inner": (self.inner != INNER and self.band != "nested", band),
            "executor": (has_executor and not self.resamples, band),
            "folds": (self.folds != FOLDS and self.method != "cv", "smoothing other than by CV"),
            "margin_smoothing": (
                not np.isnan(self.margin_smoothing) and margins != "smooth",
                option("margins", margins),
            ),
        }
        for name, (ignored, reason) in unused.items():
            if ignored:
                yield f"{option(name)} is ignored with {reason}."
        yield from lambdas.remarks(design, self.smoothing)
        if self.resamples and self.outer * (1 - self.level) < 1 - 1e-9:
            yield (
                f"{option('outer', self.outer)} is too few resamples for a band at level "
                f"{self.level:g}. Use several hundred before relying on it."
            )
