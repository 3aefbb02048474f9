"""Building the result Dataset from an engine's estimate. docs/format.md describes it."""

import json
import platform
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
import xarray as xr

from tivac_pm._version import __version__
from tivac_pm.design.design import Design
from tivac_pm.design.intervals import THRESHOLDS
from tivac_pm.design.margins import LOG_SD, MEAN
from tivac_pm.errors import TivacError
from tivac_pm.families.choice import families_of
from tivac_pm.families.latent import cuts_in_units
from tivac_pm.results.fitted import Fitted, Spread, Unsmoothed
from tivac_pm.results.profiles import settings_of
from tivac_pm.results.schema import FORMAT_VERSION, SPREAD, UNSMOOTHED, spec_of
from tivac_pm.results.tables import coefficient_bands
from tivac_pm.support.remarks import Remark
from tivac_pm.support.types import Floats

MARGIN_DRAWS, COMPONENT_DRAWS = 200, 1000
_BETA = {
    "beta": "estimate",
    "beta_se": "se",
    "beta_lower": "lower",
    "beta_upper": "upper",
    "beta_pointwise_lower": "pointwise_lower",
    "beta_pointwise_upper": "pointwise_upper",
}
_RHO = {"rho": "estimate", "rho_lower": "lower", "rho_upper": "upper"}


@dataclass(frozen=True)
class Solution:
    """What an engine finds.

    ``theta`` (columns, basis) and ``smoothing`` (terms,) are keyed by predictor. A constant effect
    has equal coefficients and an infinite lambda. ``edf`` (terms,) and ``spread`` are eta's.
    """

    theta: Mapping[str, Floats]
    smoothing: Mapping[str, Floats]
    edf: Floats
    spread: Spread | None
    level: float
    attributes: Mapping[str, int | float | str]
    warnings: Sequence[Remark]
    # The engine's own variables, as xarray takes them.
    variables: Mapping[str, Any] = field(default_factory=dict)
    # ``theta`` with a leading dimension of draws, for the margins' bands.
    margin_draws: Mapping[str, Floats] | None = None
    # Likewise, for the bands of the dependence's components.
    component_draws: Mapping[str, Floats] | None = None
    # What the tests are made from, unless that is the band.
    unsmoothed: Unsmoothed | None = None


def assemble(
    design: Design,
    solution: Solution,
    counts: Mapping[str, Any],
    dropped: Mapping[str, int],
) -> xr.Dataset:
    """The result, with the ``counts`` of rows and subjects. It holds no subject's rows or ids."""
    spec, attributes = design.spec, _attributes(design, solution, dropped)
    counts = {**counts, **(design.freedom.variables() if design.freedom else {})}
    fitted = Fitted(
        xr.Dataset(counts, attrs=attributes),
        spec,
        solution.theta["eta"],
        solution.spread,
        solution.level,
    )
    time = spec.basis.grid
    profiles = {name: fitted.profile(codes) for name, codes in settings_of(spec.coding).items()}
    betas = coefficient_bands(fitted, time)
    rhos = [fitted.correlation(each, time) for each in profiles.values()]

    variables: dict[str, Any] = {}
    for name, part in _BETA.items():
        variables[name] = ("term", "time"), [getattr(band, part) for band in betas]
    for name, part in _RHO.items():
        variables[name] = ("profile", "time"), [getattr(band, part) for band in rhos]
    variables |= {
        "theta": (("term", "basis"), fitted.theta),
        "smoothing": ("term", solution.smoothing["eta"], {"coding": solution.attributes["coding"]}),
        "edf": ("term", solution.edf),
        "critical_value": ("term", [float(band.critical) for band in betas]),
        **margin_variables(design, solution.theta, solution.smoothing),
        **family_variables(design, solution.theta),
        **solution.variables,
    }
    variables |= spec.dependence.variables(
        design, fitted, solution.theta, solution.component_draws, list(profiles.values())
    )
    if solution.margin_draws is not None:
        for role in spec.margin_kind.smooth:
            draws = _in_outcome_units(design, role, solution.margin_draws)[0]
            variables[f"{role}_band_draws"] = ("margin_draw", "outcome", "term", "basis"), draws
    for dims, held in ((SPREAD, solution.spread), (UNSMOOTHED, solution.unsmoothed)):
        arrays = zip(dims.items(), vars(held).values(), strict=True) if held else ()
        variables |= {name: (own, array) for (name, own), array in arrays if array is not None}
    coords = {
        "term": spec.coding.names,
        "time": ("time", time, {"long_name": spec.time_label}),
        "profile": list(profiles),
        "outcome": list(spec.outcomes),
    }
    if spec.adjust_terms:
        coords["adjust_term"] = spec.adjust_terms
    return xr.Dataset(variables | dict(counts), coords, attributes)


def _attributes(design: Design, solution: Solution, dropped: Mapping[str, int]) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "tivac_version": __version__,
        "versions": _versions(),
        **solution.attributes,
        "level": solution.level,
        "n_subjects": design.n_subjects,
        "n_units": design.units.n,
        **({"n_effective": design.spec.sampling.subjects} if design.spec.sampling.weights else {}),
        "n_single_visit": int((np.bincount(design.subject) == 1).sum()),
        "n_read": len(design.y) + sum(dropped.values()),
        "n_rows": len(design.y),
        "n_incomplete": int(np.isnan(design.y).any(axis=1).sum()),
        "n_dropped": sum(dropped.values()),
        "dropped": json.dumps(dict(dropped)),
        "data_fingerprint": design.fingerprint,
        "spec": design.spec.to_json(),
    }


@cache
def _versions() -> str:
    packages = ("pymc", "pytensor", "numba", "nutpie", "numpy", "scipy")
    found = {"Python": platform.python_version()}
    for name in packages:
        with suppress(PackageNotFoundError):  # nutpie, on Windows on ARM
            found[name] = version(name)
    return json.dumps(found)


def margin_variables(
    design: Design,
    theta: Mapping[str, Floats],
    smoothing: Mapping[str, Floats],
    draws: bool = False,
) -> dict[str, Any]:
    """The means' and log SDs' coefficients in the prepared outcomes' units, and their lambdas."""
    lead, suffix = (("draw",), "_draws") if draws else ((), "")
    stiff = np.full_like(smoothing["eta"], np.inf)
    variables: dict[str, Any] = {}
    for role in (MEAN, LOG_SD):
        curves, adjustments = _in_outcome_units(design, role, theta)
        variables[f"{role}_theta{suffix}"] = (*lead, "outcome", "term", "basis"), curves
        if design.spec.adjust_terms and role in design.spec.margin_kind.adjusted:
            variables[f"{role}_adjust{suffix}"] = (*lead, "outcome", "adjust_term"), adjustments
        lambdas = np.stack(design.by_outcome(role, smoothing, stiff), axis=-2)
        variables[f"{role}_smoothing{suffix}"] = (*lead, "outcome", "term"), lambdas
    for p in design.spec.dependence.predictors() if draws else ():
        variables[f"{p.name}_draws"] = ("draw", "term"), theta[p.name][:, : design.x.shape[1], 0]
    return variables


def margin_draws_of(design: Design, fit: xr.Dataset) -> dict[str, Floats]:
    """The inverse of ``margin_variables``, for a posterior's draws."""
    thetas = {}
    for p in (p for p in design.predictors if p.outcome is not None):
        origin, unit = (each[p.outcome] for each in _margin_units(design, p.role))
        curves = fit[f"{p.role}_theta_draws"].to_numpy()[:, p.outcome] - origin
        extra = np.zeros((len(curves), len(design.adjustment.to_user), curves.shape[-1]))
        if p.adjusted:
            given = fit[f"{p.role}_adjust_draws"].to_numpy()[:, p.outcome, :, None]
            extra += np.linalg.inv(design.adjustment.to_user) @ given
        thetas[p.name] = np.concatenate([curves, extra], axis=1) / unit
    for p in design.spec.dependence.predictors():
        constants = fit[f"{p.name}_draws"].to_numpy()
        thetas[p.name] = np.repeat(constants[:, :, None], design.spec.basis.size, axis=2)
    return thetas


def family_variables(
    design: Design, theta: Mapping[str, Floats], draws: bool = False
) -> dict[str, Any]:
    """The families' own parameters: any thresholds, padded with NaN, and the pair's."""
    lead, suffix = (("draw",), "_draws") if draws else ((), "")
    families = families_of(design.spec)
    shared = {role: theta[role][..., 0, 0] for role in families[0].shared_roles}
    variables: dict[str, Any] = {
        name + suffix: (lead, each) for name, each in families[0].describe(shared).items()
    }
    if most := max(family.n_thresholds for family in families):
        cuts = cuts_in_units(design, theta[THRESHOLDS])
        table = np.full((*cuts.shape[:-1], len(families), most), np.nan)
        for j, family in enumerate(families):
            if n := family.n_thresholds:
                table[..., j, :n] = cuts[..., design.intervals.outcome == j][..., 1:-1]
        variables[f"threshold{suffix}"] = (*lead, "outcome", "cut"), table
    return variables


def family_draws_of(design: Design, fit: xr.Dataset) -> dict[str, Floats]:
    """The inverse of ``family_variables``, for a posterior's draws."""
    intervals, n = design.intervals, fit.sizes["draw"]
    drawn = {str(name).removesuffix("_draws"): fit[name] for name in fit if "_draws" in str(name)}
    shared = families_of(design.spec)[0].recover(drawn)
    thetas = {
        role: np.tile(each[:, None, None], design.spec.basis.size) for role, each in shared.items()
    }
    shifts = np.empty((n, 0))
    if intervals.free.any():
        outcome = intervals.outcome[intervals.free]
        cut = np.flatnonzero(intervals.free) - np.searchsorted(intervals.outcome, outcome) - 1
        shifts = drawn["threshold"].to_numpy()[:, outcome, cut] - intervals.cuts[intervals.free]
    return thetas | {THRESHOLDS: shifts}


def require_same_model(design: Design, fit: xr.Dataset) -> None:
    """Refuse a result of other rows, or of another model."""
    fitted = spec_of(fit)
    if fit.attrs["data_fingerprint"] != design.fingerprint:
        raise TivacError(
            "The result was fitted to other data, or to data prepared or coded in another way. "
            "Build the Model as it was built for that fit."
        )
    if parts := fitted.differences(design.spec):
        raise TivacError(
            f"The result is of another model: it differs in its {' and '.join(parts)}."
        )


def thetas_of(design: Design, fit: xr.Dataset, own: Mapping[str, Floats]) -> dict[str, Floats]:
    """A result's estimate as an engine holds it. ``own`` has the dependence's predictors."""
    names = [f"{role}_{kind}" for role in (MEAN, LOG_SD) for kind in ("theta", "adjust")]
    held = {name: fit[name] for name in (*names, "threshold", "df") if name in fit}
    held |= {name: xr.DataArray(each[:, 0], dims="term") for name, each in own.items()}
    one = xr.Dataset({f"{name}_draws": each.expand_dims("draw") for name, each in held.items()})
    found = margin_draws_of(design, one) | family_draws_of(design, one)
    return {"eta": fit["theta"].to_numpy()} | {name: each[0] for name, each in found.items()}


def _in_outcome_units(
    design: Design, role: str, theta: Mapping[str, Floats]
) -> tuple[Floats, Floats]:
    """One role's curves (..., outcomes, terms, basis) and adjustments (..., outcomes, terms)."""
    (*lead, terms, size), to_user = theta["eta"].shape, design.adjustment.to_user
    zero, (origin, unit) = (
        np.zeros((*lead, terms + len(to_user), size)),
        _margin_units(design, role),
    )
    scaled = unit * np.stack(design.by_outcome(role, theta, zero), axis=-3)
    return origin + scaled[..., :terms, :], scaled[..., terms:, 0] @ to_user.T


def _margin_units(design: Design, role: str) -> tuple[Floats, Floats]:
    """The origin and the unit of each outcome's coefficients."""
    center, scale = design.standard[:, :, None, None]
    intercept = np.eye(design.x.shape[1], 1)
    if role == MEAN:
        return center * intercept, scale
    return np.log(scale) * intercept, np.ones_like(scale)
