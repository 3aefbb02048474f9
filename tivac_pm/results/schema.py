"""Recognising a result, and checking that it is whole."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import pandas as pd
import xarray as xr

from tivac_pm.design.spec import Spec
from tivac_pm.errors import TivacError, listing, option

FORMAT_VERSION = 3

# The fields of ``Spread`` and of ``Unsmoothed``, as the Dataset names them.
SPREAD = {
    "theta_center": ("term", "basis"),
    "theta_draws": ("draw", "term", "basis"),
    "theta_inner_covariance": ("draw", "term", "other_term", "basis", "lag"),
}
UNSMOOTHED = {
    "unsmoothed_weight": ("term", "shape"),
    "unsmoothed_root": ("root_line", "term", "shape"),
    "unsmoothed_shape": ("shape", "basis"),
}
# The methods of a result that is one fit.
ENGINES = ("map", "nuts")
_REQUIRED = ("theta", "smoothing", "edf", "beta", "beta_lower", "beta_upper")


@dataclass(frozen=True)
class Schema:
    """Of a result that holds several fits' curves, and no draws. ``table`` is its summary."""

    method: str
    variables: Sequence[str]
    table: Callable[[xr.Dataset], pd.DataFrame]

    def require(self, result: Any, source: str = "This") -> Spec:
        """Check that this is a whole result of this kind; give its first fit's spec."""
        require_version(result, source)
        if (method := result.attrs["method"]) != self.method:
            raise TivacError(f"{source} is a {method} result, not a {self.method} result.")
        _require_variables(result, self.variables, source)
        return specs_in(result)[0]

    def summary(self, result: xr.Dataset, level: float | None) -> pd.DataFrame:
        self.require_own_level(result, level)
        return self.table(result)

    def require_own_level(self, result: xr.Dataset, level: float | None) -> None:
        if level is not None and level != result.attrs.get("level"):
            raise TivacError(
                f"A {self.method} result keeps no draws, so its level cannot be changed. Run it "
                f"again with {option('level', level)}."
            )


def specs_in(result: xr.Dataset) -> list[Spec]:
    """Its model; or each, where it has several by name, as a screen has."""
    stored = json.loads(result.attrs["spec"])
    several = all(isinstance(each, dict) for each in stored.values())
    return [Spec.from_json(json.dumps(each)) for each in (stored.values() if several else [stored])]


def spec_of(fit: Any, source: str = "This") -> Spec:
    """Check that ``fit`` is one whole fit that this version can read; give its spec."""
    require_version(fit, source)
    if fit.attrs["method"] not in ENGINES:
        raise TivacError(
            f"{source} is a {fit.attrs['method']} result, not one fit. See tv.describe of it."
        )
    band = fit.attrs.get("band")
    spread = list(SPREAD)[: 0 if band == "none" else 3 if band == "nested" else 2]
    dims = {"theta": ("term", "basis")} | {name: SPREAD[name] for name in spread}
    if band in ("calibrated", "sandwich") and int(fit.attrs["format_version"]) > 2:
        dims |= UNSMOOTHED
    _require_variables(fit, (*_REQUIRED, *dims), source)
    try:
        spec, _ = Spec.from_json(fit.attrs["spec"]), float(fit.attrs["level"])
        if wrong := [name for name, own in dims.items() if {*fit[name].dims} != {*own}]:
            raise ValueError(f"{listing(wrong)} has other dimensions")
        if list(fit["term"].values) != spec.coding.names or fit.sizes["basis"] != spec.basis.size:
            raise ValueError("its terms or its basis are not those of its spec")
    except (KeyError, TypeError, ValueError) as error:
        raise TivacError(f"{source} is not a whole result: {error}.") from error
    _require_variables(fit, spec.dependence.required(bool(spread)), source)
    return spec


def require_version(fit: Any, source: str) -> None:
    """Check that this is a result of some kind, from this version or an earlier one."""
    if not isinstance(fit, xr.Dataset):
        raise TivacError(
            f"Expected a result, from a fit or from tv.load, not a {type(fit).__name__}."
        )
    version = fit.attrs.get("format_version")
    if not isinstance(version, Integral) or not {"spec", "method"} <= set(fit.attrs):
        raise TivacError(f"{source} is not a tivac-pm result: it lacks a result's attributes.")
    if int(version) > FORMAT_VERSION:
        raise TivacError(
            f"{source} is a result of format version {version}, newer than this tivac-pm can read "
            f"({FORMAT_VERSION}). Upgrade tivac-pm."
        )


def _require_variables(fit: xr.Dataset, names: Sequence[str], source: str) -> None:
    if absent := [name for name in names if name not in fit]:
        raise TivacError(f"{source} is not a whole result: it lacks {listing(absent)}.")
