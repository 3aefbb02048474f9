"""Which other priors to try, and what power-scaling says of the baseline's."""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import xarray as xr

from tivac_pm.bayesian.plan import BENDS, NutsPlan
from tivac_pm.design.design import Design
from tivac_pm.design.spline import MAX_SEGMENTS, Basis, Spline
from tivac_pm.errors import TivacError, option
from tivac_pm.support import arguments
from tivac_pm.support.options import DEGREE, NutsOptions
from tivac_pm.support.remarks import Code, Remark, stored_in

_STRIDE = 10


@dataclass(frozen=True)
class Setting:
    """One refit."""

    label: str
    spline: Spline
    bend: float


def baseline_bend(posterior: xr.Dataset | None, given: Mapping[str, Any]) -> float:
    """The baseline's bend, provided that its priors mean the same on other knots."""
    if posterior is None:
        words = [given.get(name) for name in ("smoothing", "margin_smoothing")]
        portable = all(isinstance(word, str | None) for word in words)
        bend = given.get("bend", NutsOptions.bend)
    else:
        portable = posterior.attrs["margin_smoothing_method"] != "given"
        bend = posterior.attrs.get("bend")
    if not portable or not isinstance(bend, Real):
        raise TivacError(
            f"A sensitivity analysis needs {option('smoothing', 'prior')} and a number for "
            f"{option('bend')}: a lambda that is given means something else on other knots."
        )
    return arguments.number("bend", bend, *BENDS)


def plan_of(design: Design, posterior: xr.Dataset) -> NutsPlan:
    """The plan that made a posterior."""
    attrs = posterior.attrs
    parsed = {
        "margin_smoothing": attrs["margin_smoothing_method"],
        "coding": attrs.get("coding", "given"),
        "robust": bool(attrs["robust"]),
        "sampler_options": json.loads(attrs["sampler_options"]),
    }
    return NutsPlan.check(design, NutsOptions.among(dict(attrs) | parsed))


def settings(
    basis: Basis, own_bend: float, bends: Any, orders: Any, segments: Any
) -> list[Setting]:
    """The refits, each with one thing changed. None stands for the usual alternatives."""
    base = Spline(
        spacing=basis.width,
        degree=basis.degree,
        penalty_order=basis.penalty_order,
        domain=(basis.start, basis.end),
    )
    if basis.waves:  # they are the knots, and any number of segments is another kind of curve
        base, segments = replace(base, spacing=None, degree=DEGREE), segments or ()
    if bends is None:
        bends = own_bend / 4, own_bend * 4
    if orders is None:
        orders = [order for order in (1, 2, 3) if order < min(base.degree + 2, basis.size)]
    if segments is None:
        segments = -(-basis.segments // 2), min(2 * basis.segments, MAX_SEGMENTS)

    def others(given: Any, own: float) -> list[Any]:
        return [value for value in dict.fromkeys(arguments.several(given)) if value != own]

    bends = [arguments.number("bend", bend, *BENDS) for bend in others(bends, own_bend)]
    found = [Setting(f"bend={bend:.10g}", base, bend) for bend in bends]
    found += [
        Setting(f"penalty_order={order}", replace(base, penalty_order=order), own_bend)
        for order in others(orders, basis.penalty_order)
    ]
    return found + [
        Setting(f"segments={n}", replace(base, spacing=None, segments=n), own_bend)
        for n in others(segments, 0 if basis.waves else basis.segments)
    ]


def power_scaling(groups: Mapping[str, xr.Dataset]) -> dict[str, Any]:
    """Each curve's largest sensitivity to raising the prior, or the likelihood, to a power."""
    from arviz_stats import psense

    curves = groups["posterior"][["beta"]].isel(time=slice(None, None, _STRIDE))
    tree = xr.DataTree.from_dict(
        {"posterior": curves, **{name: groups[name] for name in ("log_prior", "log_likelihood")}}
    )
    with warnings.catch_warnings():
        # arviz-stats's own use of xarray, which the user can do nothing about.
        warnings.filterwarnings("ignore", "DataTree.ds is deprecated")
        found = {part: psense(tree, group=part)["beta"] for part in ("prior", "likelihood")}
    return {f"{k}_sensitivity": ("term", each.max("time").to_numpy()) for k, each in found.items()}


def refit_warnings(fits: Mapping[str, xr.Dataset], known: Sequence[Remark]) -> list[Remark]:
    """The refits' warnings, less those about the data, which the baseline's, ``known``, give."""
    narrow = {each.code for each in known} & {Code.NARROW_POSTERIOR}  # whose figures vary by chance
    return [
        remark.after(f"With {label}: ")
        for label, fit in fits.items()
        for remark in stored_in(fit.attrs)
        if remark not in known and remark.code not in narrow
    ]
