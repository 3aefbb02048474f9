"""Which other priors to try, and what power-scaling says of the baseline's."""

import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from tivac_pm.bayesian.plan import NutsPlan, check_bend, check_own
from tivac_pm.bayesian.priors import Priors, label_of
from tivac_pm.design.design import Design
from tivac_pm.design.spline import MAX_SEGMENTS, Spline
from tivac_pm.errors import TivacError, option
from tivac_pm.results.sensitivity import ASSOCIATIONS
from tivac_pm.support import arguments
from tivac_pm.support.options import DEGREE, NutsOptions
from tivac_pm.support.remarks import Code, Remark, stored_in

_STRIDE = 10
_NOT_PORTABLE = (
    'A sensitivity analysis needs smoothing="prior": a lambda that is given, or a prior on '
    "one, means something else on other knots."
)


@dataclass(frozen=True)
class Setting:
    """One refit: any other knots, and the fields of ``Priors`` that differ."""

    label: str
    spline: Spline | None = None
    priors: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Alternatives:
    """The arguments of ``Model.sensitivity``. None stands for the usual ones."""

    bends: Any = None
    penalty_orders: Any = None
    segments: Any = None
    null_sds: Any = ()
    priors: Any = ()


def require_portable(priors: Priors, design: Design) -> None:
    """The baseline's priors must mean the same on other knots."""
    given = any(not np.isnan(each).any() for each in priors.fixed.values())
    if design.spec.basis.can_bend and (given or priors.on_lambda is not None):
        raise TivacError(_NOT_PORTABLE)


def plan_of(design: Design, posterior: xr.Dataset, known: Mapping[str, Any]) -> NutsPlan:
    """The plan that made a posterior. ``known`` has distributions, by their labels."""
    attrs = posterior.attrs
    labels = json.loads(attrs.get("own_priors", "{}"))
    given = attrs["margin_smoothing_method"] == "given" or not ("bend" in attrs or "bend" in labels)
    if given and design.spec.basis.can_bend:
        raise TivacError(_NOT_PORTABLE)
    for name, label in labels.items():
        if label not in known:
            argument = option("bend" if name == "bend" else "priors")
            raise TivacError(
                f"The posterior had the prior {name} ~ {label}, which a result cannot hold. Pass "
                f"it again, as {argument}."
            )
    own = {name: known[label] for name, label in labels.items()}
    parsed = {
        "bend": own.pop("bend", attrs.get("bend", NutsOptions.bend)),
        "priors": own,
        "margin_smoothing": None if given else attrs["margin_smoothing_method"],
        "coding": attrs.get("coding", "given"),
        "robust": bool(attrs["robust"]),
        "sampler_options": json.loads(attrs["sampler_options"]),
    }
    return NutsPlan.check(design, NutsOptions.among(dict(attrs) | parsed))


def settings(design: Design, baseline: Priors, asked: Alternatives) -> list[Setting]:
    """The refits, each with one thing changed."""
    found = [*_of_smoothness(design, baseline, asked)] if design.spec.basis.can_bend else []
    for sd in _listed(asked.null_sds):
        sd = None if sd is None else arguments.number("null_sds", sd, above=0)
        if sd != baseline.null_sd:
            found.append(
                Setting(f"null_sd={'None' if sd is None else f'{sd:.10g}'}", None, {"null_sd": sd})
            )
    for each in [asked.priors] if isinstance(asked.priors, Mapping) else _listed(asked.priors):
        own = check_own(design, each)
        label = ", ".join(f"{name}~{label_of(prior)}" for name, prior in own.items())
        found.append(
            Setting(label or "priors={}", None, {"own": baseline.own | own if own else {}})
        )
    smoothness = (asked.bends, asked.penalty_orders, asked.segments)
    if not design.spec.basis.can_bend and (not found or any(map(_listed, smoothness))):
        raise TivacError(
            "With so few waves nothing is smoothed, so there is no prior on smoothness to vary."
        )
    return list({each.label: each for each in found}.values())


def _listed(given: Any) -> list[Any]:
    """A distribution is one value, though it can be iterated."""
    return [given] if hasattr(given, "owner") else list(arguments.several(given))


def _of_smoothness(design: Design, baseline: Priors, asked: Alternatives) -> Iterator[Setting]:
    basis = design.spec.basis
    bends, orders, segments = asked.bends, asked.penalty_orders, asked.segments
    base = Spline(
        spacing=basis.width,
        degree=basis.degree,
        penalty_order=basis.penalty_order,
        domain=(basis.start, basis.end),
    )
    if basis.waves:  # they are the knots, and any number of segments is another kind of curve
        base, segments = replace(base, spacing=None, degree=DEGREE), segments or ()
    is_number = isinstance(baseline.bend, float)
    if bends is None:
        bends = (baseline.bend / 4, baseline.bend * 4) if is_number else (0.25, 1.0, 4.0)
    if orders is None:
        orders = [order for order in (1, 2, 3) if order < min(base.degree + 2, basis.size)]
    if segments is None:
        segments = -(-basis.segments // 2), min(2 * basis.segments, MAX_SEGMENTS)
    for bend in map(check_bend, _listed(bends)):
        if not isinstance(bend, float):
            yield Setting(f"bend~{label_of(bend)}", None, {"bend": bend})
        elif not is_number or bend != baseline.bend:
            yield Setting(f"bend={bend:.10g}", None, {"bend": bend})
    for order in (each for each in _listed(orders) if each != basis.penalty_order):
        yield Setting(f"penalty_order={order}", replace(base, penalty_order=order))
    for n in (each for each in _listed(segments) if basis.waves or each != basis.segments):
        yield Setting(f"segments={n}", replace(base, spacing=None, segments=n))


def power_scaling(groups: Mapping[str, xr.Dataset]) -> dict[str, Any]:
    """Each curve's largest sensitivity to raising the prior, or the likelihood, to a power."""
    from arviz_stats import psense

    between = [name for name in ASSOCIATIONS if name in groups["posterior"]]
    curves = groups["posterior"][["beta", *between]].isel(time=slice(None, None, _STRIDE))
    tree = xr.DataTree.from_dict(
        {"posterior": curves, **{name: groups[name] for name in ("log_prior", "log_likelihood")}}
    )
    with warnings.catch_warnings():
        # arviz-stats's own use of xarray, which the user can do nothing about.
        warnings.filterwarnings("ignore", "DataTree.ds is deprecated")
        found = {part: psense(tree, group=part) for part in ("prior", "likelihood")}
    variables: dict[str, Any] = {}
    for part, each in found.items():
        variables[f"{part}_sensitivity"] = "term", each["beta"].max("time").to_numpy()
        variables |= {
            f"{name}_{part}_sensitivity": ("profile", each[name].values) for name in between
        }
    return variables


def refit_warnings(fits: Mapping[str, xr.Dataset], known: Sequence[Remark]) -> list[Remark]:
    """The refits' warnings, less those about the data, which the baseline's, ``known``, give."""
    narrow = {each.code for each in known} & {Code.NARROW_POSTERIOR}  # whose figures vary by chance
    return [
        remark.after(f"With {label}: ")
        for label, fit in fits.items()
        for remark in stored_in(fit.attrs)
        if remark not in known and remark.code not in narrow
    ]
