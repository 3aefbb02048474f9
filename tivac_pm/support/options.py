"""The user's options as they were given, and the only statement of their defaults.

The library's signatures, the command's help and the recorded command all read these. Nothing heavy
is imported here, so that ``tivac --help`` is instant.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from tivac_pm.support.choices import (
    BandKind,
    CodingKind,
    DateOrder,
    Incomplete,
    Link,
    Margins,
    Sampler,
    Transform,
)

SEGMENTS, DEGREE, PENALTY_ORDER = 20, 3, 2
LEVEL, SEED = 0.95, 0


@dataclass(frozen=True)
class _Options:
    @classmethod
    def names(cls) -> list[str]:
        return [each.name for each in fields(cls)]

    @classmethod
    def among(cls, given: Mapping[str, Any]) -> Self:
        """From those of the ``given`` arguments that belong here."""
        return cls(**{name: given[name] for name in cls.names() if name in given})


@dataclass(frozen=True)
class DataOptions(_Options):
    """Which columns to use, and how to read them. ``Model`` describes each."""

    outcomes: Any
    time: Any
    subject: Any
    covariates: Any = ()
    categorical: Any = ()
    center_by: str | None = None
    transform: Transform | None = None
    missing: Any = ()
    time_unit: str | None = None
    time_origin: Any = None
    date_order: DateOrder | None = None
    covariate_data: Any = None
    drop_duplicates: bool = False
    window: Any = None
    adjust: Any = ()
    incomplete: Incomplete = "drop"
    time_order: Any = ()
    select: Any = None
    value_column: str | None = None
    wide_pattern: str | None = None
    cluster: str | None = None
    weights: str | None = None


@dataclass(frozen=True)
class ModelOptions(_Options):
    """The model of those rows. ``Model`` describes each."""

    reference: Any = None
    constant: Any = ()
    margins: Margins = "smooth"
    spline: Any = None
    link: Link = "atanh"
    labels: Any = None
    family: Any = "normal"
    multilevel: bool = False
    slopes: bool = False
    serial: bool = False


@dataclass(frozen=True)
class MapOptions(_Options):
    """``Model.fit_map`` describes each."""

    smoothing: Any = "cv"
    margin_smoothing: Any = "reml"
    band: BandKind | None = "calibrated"
    level: float = LEVEL
    outer: int = 500
    inner: int = 50
    folds: int = 10
    coding: CodingKind | None = None
    seed: int = SEED


@dataclass(frozen=True)
class LagOptions(_Options):
    """``Model.fit_lags`` describes each."""

    max_lag: float | str | None = None
    smoothing: Any = MapOptions.smoothing
    level: float = LEVEL
    outer: int = 1000
    folds: int = MapOptions.folds
    seed: int = SEED
    nights: bool | None = None


@dataclass(frozen=True)
class NetworkOptions(_Options):
    """``network`` describes each."""

    lag: float | str | None = None
    nights: bool | None = None


@dataclass(frozen=True)
class PoolOptions(_Options):
    """``pool`` describes it."""

    imputation: str | None = None


@dataclass(frozen=True)
class PowerOptions(_Options):
    """``power`` describes each."""

    times: Any = None
    subjects: Any = None
    target: float = 0.8
    dropout: Any = None
    missed: float | None = None
    icc: float | None = None
    autocorrelation: float | None = None
    multilevel: bool | None = None
    allocation: Any = None
    by: str | None = None
    level: float = LEVEL
    seed: int = SEED


@dataclass(frozen=True)
class NutsOptions(_Options):
    """``Model.fit_nuts`` describes each."""

    smoothing: Any = "prior"
    bend: Any = 1.0
    null_sd: float | None = None
    margin_smoothing: Any = None
    draws: int = 1000
    tune: int = 1000
    chains: int = 4
    sampler: Sampler = "nutpie"
    target_accept: float = 0.9
    robust: bool = False
    coding: CodingKind | None = None
    level: float = LEVEL
    seed: int = SEED
    priors: Any = None
    sampler_options: Mapping[str, Any] = field(default_factory=dict)
