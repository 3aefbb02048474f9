"""What a two-level model adds to a result. docs/format.md describes each."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple
from functools import partial
from typing import Any, cast

import numpy as np
import xarray as xr

from tivac_pm.dependence.people import process
from tivac_pm.dependence.people.association import Association
from tivac_pm.dependence.people.components import DIMS, Component, Moments, part_names, parts_of
from tivac_pm.design.design import Design
from tivac_pm.design.spec import Spec
from tivac_pm.results.estimate import Estimate
from tivac_pm.results.fitted import Fitted, Profile
from tivac_pm.results.members import ENDS
from tivac_pm.support.types import Floats

# Each association's SDs.
SDS = {"between": "between_sd", "slopes": "slope_sd"}


def component(held: xr.Dataset, fitted: Fitted, name: str) -> Component:
    return (Association if name in SDS else Component).of(held, fitted, name)


def of_fit(
    design: Design,
    fitted: Fitted,
    thetas: Mapping[str, Floats],
    draws: Mapping[str, Floats] | None,
    profiles: Sequence[Profile],
) -> dict[str, Any]:
    """``draws`` are of ``thetas``."""
    spec = design.spec
    found: dict[str, Any] = {
        "level_part": list(part_names(spec)),
        "level_theta": (DIMS, parts_of(design, thetas)),
    }
    if draws is not None:
        found["level_center"] = DIMS, parts_of(design, thetas)
        found["level_draws"] = ("level_draw", *DIMS), parts_of(design, draws)
    of = partial(component, xr.Dataset(found), fitted)

    def add(name: str, dims: tuple[str, ...], values: Any) -> None:
        """``values`` has the estimate and its limits along its last axis."""
        ends = zip(ENDS, np.moveaxis(np.array(values), -1, 0), strict=True)
        found.update({name + end: (dims, each) for end, each in ends})

    def curves(name: str) -> list[Floats]:
        bands = [of(name).correlation(each, spec.basis.grid) for each in profiles]
        return [np.transpose([band.estimate, band.lower, band.upper]) for band in bands]

    for name in _associations(spec):
        own = cast(Association, of(name))
        add(f"rho_{name}", ("profile",), [astuple(own.average(each))[:3] for each in profiles])
        sds = np.stack([_sds(own, each.x) for each in profiles], axis=1)
        add(SDS[name], ("outcome", "profile"), units(design, name)[:, None, None] * sds)
    add("rho_total", ("profile", "time"), curves("total"))
    add("icc", ("outcome", "profile", "time"), [curves("icc1"), curves("icc2")])
    if spec.serial:
        add("slow_share", ("outcome", "profile", "time"), [curves("slow1"), curves("slow2")])
        own = cast(Association, of("between"))
        fade = own.measure(lambda each: each.process.at[process.FADE], profiles[0].x, own.middle)
        ends = (
            _posterior_ends(fade, own.level)[0]
            if _is_posterior(own)
            else astuple(fade[0].interval(own.level))[:3]
        )
        add("fade_time", (), process.fade_unit(spec) * np.exp(ends))
    return found


def of_draws(design: Design, thetas: Mapping[str, Floats], x: Floats) -> dict[str, Floats]:
    """A posterior's draws of those of its variables that are constant in time, at profiles x."""
    spec, parts, found = design.spec, parts_of(design, thetas), {}
    middle = np.array([spec.basis.start + spec.basis.end]) / 2
    moments = [Moments(spec, each, middle, parts) for each in x]
    for name in _associations(spec):
        own = np.array([getattr(each, name)().tolist() for each in moments])[..., 0]
        sds = np.sqrt(own[:, [0, 1], [0, 1]]).T
        found[f"rho_{name}"] = own[:, 0, 1].T / sds.prod(axis=1)
        found[SDS[name]] = sds * units(design, name)[:, None]
    if spec.serial:
        found["fade_time"] = process.fade_unit(spec) * np.exp(thetas[process.FADE][:, 0, 0])
    return found


def between_sd(fit: xr.Dataset, spec: Spec, x: Floats, times: Floats) -> Floats:
    """(outcomes, times): how far subjects differ at x, in the outcomes' units."""
    parts = fit["level_theta"].transpose(*DIMS).to_numpy()
    scale = np.exp((fit["log_sd_theta"].to_numpy()[:, :, 0] - parts[1:3, :, 0]) @ x)
    variances = [each + 0 * times for each in np.diag(Moments(spec, x, times, parts).between())]
    return scale[:, None] * np.sqrt(variances)


def _associations(spec: Spec) -> list[str]:
    return list(SDS)[: 1 + spec.slopes]


def units(design: Design, name: str) -> Floats:
    """(outcomes,): from an association's standardised SDs to those that a result gives."""
    basis = design.spec.basis
    return design.standard[1] / (basis.end - basis.start if name == "slopes" else 1.0)


def _sds(own: Association, x: Floats) -> Floats:
    """(outcomes, 3). The lower limit is the variance's, or too few would reach zero."""
    variance = own.measure(own.covariance, x, own.middle).map(lambda each: each[..., [0, 2], 0])
    sd = variance.map(np.sqrt)
    if _is_posterior(own):
        return _posterior_ends(sd, own.level)
    lower = np.sqrt((variance.value - own.width(x) * variance.se).clip(0))
    return np.transpose([sd.value, lower, sd.value + own.width(x) * sd.se])


def _is_posterior(own: Association) -> bool:
    return bool(own.fit.attrs["method"] == "nuts")


def _posterior_ends(found: Estimate, level: float) -> Floats:
    return np.transpose(
        [found.value, *np.quantile(found.draws, [0.5 - level / 2, 0.5 + level / 2], axis=0)]
    )
