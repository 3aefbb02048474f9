"""Reading what a user asks of a result: a level, covariates' values, and times."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from tivac_pm.design.coding import require_covariates
from tivac_pm.design.spec import Spec
from tivac_pm.errors import TivacError, option, quiet, warn
from tivac_pm.results.fitted import Fitted, Profile, unpack
from tivac_pm.support import arguments
from tivac_pm.support.choices import ComponentName, Others
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats


def at_level(fit: xr.Dataset, level: float | None) -> Fitted:
    """The fit, with its bands at ``level``, or at its own if that is None."""
    fitted = unpack(fit)
    if level is None:
        return fitted
    return replace(fitted, level=arguments.number("level", level, above=0, below=1))


def of_component(fitted: Fitted, component: str) -> Fitted:
    """The fit, with this component of a two-level model in the place of rho."""
    if arguments.choice("component", component, get_args(ComponentName)) == "within":
        return fitted
    return fitted.spec.dependence.component(fitted, component)


def for_bands(fit: xr.Dataset, level: float | None) -> Fitted:
    """``at_level``, with a warning where the draws are too few to place a band's edge."""
    fitted = at_level(fit, level)
    if fitted.spread is not None and fitted.level != fit.attrs["level"]:
        draws = len(fitted.spread.draws)
        if draws * (1 - fitted.level) < 1 - 1e-9:
            warn(
                [
                    Remark(
                        Code.FEW_DRAWS,
                        f"This result has {draws:,} draws, too few for a band at "
                        f"{option('level', fitted.level)}, so the band is too narrow. Lower the "
                        "level.",
                    )
                ]
            )
    return fitted


def profiles(
    fitted: Fitted, argument: str, given: Mapping[str, Any] | None, others: Others = "reference"
) -> list[Profile]:
    """One for each combination of the values that are given, the last varying fastest."""
    values = encode(fitted.spec, argument, arguments.mapping(argument, given), others)
    return [
        fitted.profile(dict(zip(values, codes, strict=True)), others)
        for codes in itertools.product(*values.values())
    ]


def profile(
    fitted: Fitted, argument: str, given: Mapping[str, Any] | None, others: Others = "reference"
) -> Profile:
    """From one value for each covariate that is given."""
    for name, value in arguments.mapping(argument, given).items():
        if len(arguments.several(value)) > 1:
            raise TivacError(f"{option(argument)} takes one value of {name!r} here, not several.")
    return profiles(fitted, argument, given, others)[0]


def dimensions(
    spec: Spec, given: Mapping[str, Any], others: Others, taken: Sequence[str]
) -> tuple[dict[str, Any], list[str]]:
    """A coordinate for each covariate that has a value, and those that were not given as lists."""
    with quiet():  # ``profiles`` has warned
        values = encode(spec, "at", given, others)
    covariates = {covariate.name: covariate for covariate in spec.coding.covariates}
    coords: dict[str, Any] = {}
    single = []
    keys = {spec.coding.own_name(key): key for key in given}
    for name, codes in values.items():
        dimension = key = keys.get(name, name)
        while dimension in taken or (dimension != key and dimension in values):
            dimension += "_"
        coords[dimension] = [covariates[name].decode(code) for code in codes]
        if covariates[name].dial and key in given:  # 9 and "09:00" are both as the user knows it
            coords[dimension] = list(arguments.several(given[key]))
        if is_single(given.get(key, 0)):
            single.append(dimension)
    return coords, single


def encode(
    spec: Spec, argument: str, given: Mapping[str, Any], others: Others
) -> dict[str, list[float]]:
    """The encoded values that are given, and then the others' unless those are averaged."""
    arguments.choice("others", others, get_args(Others))
    covariates = {covariate.name: covariate for covariate in spec.coding.covariates}
    given = {spec.coding.own_name(name): value for name, value in given.items()}
    require_covariates(argument, list(given), list(covariates))
    values = {}
    for name, value in given.items():
        covariate = covariates[name]
        values[name] = [covariate.encode(item) for item in arguments.several(value)]
        if not values[name]:
            raise TivacError(f"No value is given for {name!r}. Give one, or leave it out.")
        if outside := [v for v in values[name] if not covariate.low <= v <= covariate.high]:
            low, high, asked = map(covariate.written, (covariate.low, covariate.high, outside[0]))
            warn(
                [
                    Remark(
                        Code.EXTRAPOLATED,
                        f"{name!r} ran from {low} to {high}, so {asked} is an extrapolation.",
                        name,
                    )
                ]
            )
    if others != "reference":
        return values
    return values | {name: [each.typical] for name, each in covariates.items() if name not in given}


def times(spec: Spec, time: ArrayLike | None) -> Floats:
    """Times as numbers within the fitted range; by default the grid."""
    basis = spec.basis
    if time is None:
        return basis.grid
    dated = getattr(getattr(time, "dtype", None), "kind", None) in ("m", "M")
    items = pd.Series(np.ravel(time)) if dated else arguments.several(time)
    found = np.array([spec.clock.number(item) for item in items])
    slack = 1e-9 * (basis.end - basis.start)
    if (outside := (found < basis.start - slack) | (found > basis.end + slack)).any():
        raise TivacError(
            f"Time {found[outside][0]:.10g} is outside the fitted range of {spec.time_label!r}, "
            f"{basis.start:.10g} to {basis.end:.10g}."
        )
    return found


def is_single(value: Any) -> bool:
    """Whether this is one value, as opposed to a list that becomes a dimension."""
    return (
        isinstance(value, str) or (not hasattr(value, "__iter__")) or getattr(value, "ndim", 1) == 0
    )
