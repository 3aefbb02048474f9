"""A two-level result's between-subject and total correlations, and its intraclass correlations.

Each is a function of six predictors, the ``PARTS``, whose joint draws the result holds. Bands are
built for the arcsine, which unlike Fisher's z is finite at a correlation of 1.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from tivac_pm.dependence.intercepts.roots import ROOT_START, ROOTS, between_moments
from tivac_pm.design.design import Design
from tivac_pm.design.margins import ETA, LOG_SD
from tivac_pm.design.spec import LINK_SLOPE
from tivac_pm.results.estimate import Estimate
from tivac_pm.results.fitted import Fitted, Profile, Spread
from tivac_pm.support.types import Floats

PARTS = ("fisher_z", "log_sd1", "log_sd2", *ROOTS)
# A share of the variance below this is zero.
_BOUNDARY = 1e-7
_DIMS = ("level_part", "term", "basis")


def _moments(parts: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """From parts (..., 6, times): each outcome's within and between variance; the covariances."""
    fisher_z, *log_sds, a, b, c = np.moveaxis(parts, -2, 0)
    within = np.exp(2 * np.clip(log_sds, -150, 150))
    first, covariance, second = between_moments((a, b, c))
    together = np.tanh(fisher_z) * np.sqrt(within.prod(axis=0))
    return within, np.array([first, second]), together, covariance


def _between(parts: Floats) -> Floats:
    _, between, _, covariance = _moments(parts)
    return (covariance / np.sqrt(between.prod(axis=0)).clip(1e-300)).clip(-1, 1)


def _total(parts: Floats) -> Floats:
    within, between, together, covariance = _moments(parts)
    return ((together + covariance) / np.sqrt((within + between).prod(axis=0))).clip(-1, 1)


def _icc(j: int, parts: Floats) -> Floats:
    within, between, _, _ = _moments(parts)
    return between[j] / (within[j] + between[j])


_QUANTITIES: dict[str, Callable[[Floats], Floats]] = {
    "between": _between,
    "total": _total,
    "icc1": partial(_icc, 0),
    "icc2": partial(_icc, 1),
}


@dataclass(frozen=True)
class Component(Fitted):
    """One of those quantities, in the place of rho. ``theta`` is (6 * terms, basis)."""

    name: str = "total"

    def rho(self, x: Floats, times: Floats) -> Estimate:
        found = self.etas(self._profiles(x), times).map(_QUANTITIES[self.name])
        return found if self.is_defined(x) else found.map(lambda values: np.nan * values)

    def to_scale(self, rho: Floats) -> Floats:
        return np.arcsin(np.sqrt(rho) if self._is_share else rho)

    def from_scale(self, angle: Floats) -> Floats:
        if self._is_share:
            return np.sin(np.clip(angle, 0, np.pi / 2)) ** 2
        return np.sin(np.clip(angle, -np.pi / 2, np.pi / 2))

    def scaled(self, x: Floats, times: Floats) -> Estimate:
        return self.rho(x, times).map(self.to_scale)

    def is_defined(self, x: Floats) -> bool:
        """Intercepts that do not vary have no correlation."""
        return self.name != "between" or bool((self.between_variance(x) > _BOUNDARY).all())

    def between_variance(self, x: Floats) -> Floats:
        """(outcomes,), in units of the standardised outcomes."""
        return _moments(self._profiles(x) @ self.theta[:, :1])[1][:, 0]

    @property
    def _is_share(self) -> bool:
        return self.name.startswith("icc")

    def _profiles(self, x: Floats) -> Floats:
        return np.kron(np.eye(len(PARTS)), x)


def component(fit: xr.Dataset, fitted: Fitted, name: str) -> Component:
    """One of ``between``, ``total``, ``icc1`` and ``icc2``, at the level of ``fitted``."""

    def stacked(variable: str) -> Floats:
        values = fit[variable].transpose(..., *_DIMS).to_numpy()
        return values.reshape(*values.shape[:-3], -1, values.shape[-1])

    spread = None
    if "level_draws" in fit:
        spread = Spread(stacked("level_center"), stacked("level_draws"))
    return Component(
        fitted.fit, fitted.spec, stacked("level_theta"), spread, fitted.level, None, name
    )


def between_sd(fit: xr.Dataset, x: Floats) -> Floats:
    """(outcomes,): the intercepts' SDs at x, in the outcomes' units."""
    parts = x @ fit["level_theta"].transpose(*_DIMS).to_numpy()[..., :1]
    units = np.exp(fit["log_sd_theta"].to_numpy()[:, :, 0] @ x - parts[1:3, 0])
    return units * np.sqrt(_moments(parts)[1][:, 0])


def parts_of(design: Design, thetas: Mapping[str, Floats]) -> Floats:
    """(..., 6, terms, basis), from an engine's coefficients."""
    eta, terms = thetas[ETA], design.x.shape[1]
    roots = [thetas[name][..., :terms, :] for name in ROOTS]
    roots = [each + start * np.eye(terms, 1) for each, start in zip(roots, ROOT_START, strict=True)]
    log_sds = [each[..., :terms, :] for each in design.by_outcome(LOG_SD, thetas, 0 * eta)]
    return np.stack([LINK_SLOPE[design.spec.link] * eta, *log_sds, *roots], axis=-3)


def between_draws(design: Design, thetas: Mapping[str, Floats], x: Floats) -> dict[str, Floats]:
    """``rho_between`` (draws, profiles) and ``between_sd`` (draws, outcomes, profiles) at x."""
    parts = parts_of(design, thetas)[..., 0] @ x.T
    sds = np.sqrt(_moments(parts)[1]).swapaxes(0, 1) * design.standard[1][:, None]
    return {"rho_between": _between(parts), "between_sd": sds}


def mean_root(design: Design, thetas: Mapping[str, Floats]) -> dict[str, Floats]:
    """The root's coefficients that best give the draws' mean covariance, over the subjects."""
    terms = list(design.spec.between)
    x = np.unique(design.x[:, terms], axis=0)
    a, b, c = np.moveaxis(parts_of(design, thetas)[:, -3:, terms, 0], 1, 0)
    draws = np.array([[a, b], [b, c]])
    products = np.einsum("ijdk,jldm->ilkm", draws, draws, optimize=True) / len(a)
    values, axes = np.linalg.eigh(np.einsum("ilkm,sk,sm->sil", products, x, x, optimize=True))
    roots = (axes * np.sqrt(values.clip(0))[:, None]) @ axes.swapaxes(1, 2)
    found = np.zeros((len(ROOTS), *thetas[ROOTS[0]].shape[1:]))
    entries = roots[:, [0, 0, 1], [0, 1, 1]] - ROOT_START
    found[:, terms] = np.linalg.lstsq(x, entries)[0].T[:, :, None]
    return dict(zip(ROOTS, found, strict=True))


def variables(
    design: Design,
    fitted: Fitted,
    thetas: Mapping[str, Floats],
    draws: Mapping[str, Floats] | None,
    profiles: Sequence[Profile],
) -> dict[str, Any]:
    """What a two-level result adds. ``draws`` are of ``thetas``."""
    found: dict[str, Any] = {
        "level_part": list(PARTS),
        "level_theta": (_DIMS, parts_of(design, thetas)),
    }
    if draws is not None:
        found["level_center"] = _DIMS, parts_of(design, thetas)
        found["level_draws"] = ("level_draw", *_DIMS), parts_of(design, draws)
    total, time = component(xr.Dataset(found), fitted, "total"), fitted.spec.basis.grid
    bands = {
        name: [replace(total, name=name).correlation(each, time) for each in profiles]
        for name in _QUANTITIES
    }
    for suffix, part in (("", "estimate"), ("_lower", "lower"), ("_upper", "upper")):
        of = {name: np.array([getattr(b, part) for b in each]) for name, each in bands.items()}
        found[f"rho_between{suffix}"] = "profile", of["between"][:, 0]
        found[f"rho_total{suffix}"] = ("profile", "time"), of["total"]
        found[f"icc{suffix}"] = ("outcome", "profile", "time"), [of["icc1"], of["icc2"]]
    sds = np.sqrt([total.between_variance(each.x) for each in profiles]) * design.standard[1]
    return found | {"between_sd": (("outcome", "profile"), sds.T)}
