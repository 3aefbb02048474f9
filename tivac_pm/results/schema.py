"""Recognising a result, and checking that it is whole."""

import json
from numbers import Integral
from typing import Any

import xarray as xr

from tivac_pm.design.spec import Spec
from tivac_pm.errors import TivacError, listing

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
# Results that hold several fits' curves but no draws: the dimensions and columns of their tables.
COLLECTIONS = {
    "sensitivity": (
        ["setting", "term"],
        ("max_gap", "max_gap_se", "width_ratio", "disagreement", "period_shift", "periods"),
    ),
    "screen": (
        ["covariate"],
        (
            "n_subjects",
            "n_rows",
            "n_dropped",
            "p_zero",
            "p_zero_holm",
            "p_constant",
            "p_constant_holm",
            "periods",
        ),
    ),
    "lags": (["pair", "profile", "lag"], ("rho", "rho_lower", "rho_upper", "difference", "p_lead")),
    "network": (["pair", "profile"], ("rho", "partial", "strength", "rho_average", "supported")),
}
_REQUIRED = ("theta", "smoothing", "edf", "beta", "beta_lower", "beta_upper")


def is_collection(fit: Any) -> bool:
    """Whether this is a sensitivity analysis, a screen, lags or a network."""
    return isinstance(fit, xr.Dataset) and str(fit.attrs.get("method")) in COLLECTIONS


def require_readable(fit: Any, source: str = "This") -> None:
    """Check a result of any kind."""
    if is_collection(fit):
        _require_version(fit, source)
        _require_variables(fit, COLLECTIONS[fit.attrs["method"]][1], source)
    else:
        spec_of(fit, source)


def require_collection(fit: Any, method: str) -> Spec:
    """Check that this is a collection of this kind; give its first fit's spec."""
    require_readable(fit)
    if fit.attrs["method"] != method:
        raise TivacError(f"This is a {fit.attrs['method']} result, not a {method} result.")
    if method == "screen":
        return Spec.from_json(json.dumps(next(iter(json.loads(fit.attrs["spec"]).values()))))
    return Spec.from_json(fit.attrs["spec"])


def spec_of(fit: Any, source: str = "This") -> Spec:
    """Check that ``fit`` is one whole fit that this version can read; give its spec."""
    _require_version(fit, source)
    if is_collection(fit):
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


def _require_version(fit: Any, source: str) -> None:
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


def _require_variables(fit: xr.Dataset, names: tuple[str, ...], source: str) -> None:
    if absent := [name for name in names if name not in fit]:
        raise TivacError(f"{source} is not a whole result: it lacks {listing(absent)}.")
