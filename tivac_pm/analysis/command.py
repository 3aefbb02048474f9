"""The command that repeats a fit, which its result records."""

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, fields
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from tivac_pm.bayesian.priors import parameters_of
from tivac_pm.data import selection
from tivac_pm.data.columns import as_category
from tivac_pm.design.spline import Spline
from tivac_pm.errors import option, options_as_flags
from tivac_pm.families.given import Given
from tivac_pm.support import arguments

# By PyTensor's name: PyMC's, and its arguments in the order of PyTensor's parameters.
_DISTRIBUTIONS = {
    "beta": "Beta alpha beta",
    "cauchy": "Cauchy alpha beta",
    "exponential": "Exponential scale",
    "gamma": "Gamma alpha scale",
    "halfcauchy": "HalfCauchy beta",
    "halfnormal": "HalfNormal _ sigma",
    "halfstudentt": "HalfStudentT nu sigma",
    "invgamma": "InverseGamma alpha beta",
    "laplace": "Laplace mu b",
    "logistic": "Logistic mu s",
    "lognormal": "LogNormal mu sigma",
    "normal": "Normal mu sigma",
    "t": "StudentT nu mu sigma",
    "uniform": "Uniform lower upper",
}


def flags(*options: Any) -> list[str]:
    """The flags for the fields of these dataclasses that are not at their defaults.

    What has no text to type, such as a table, is shown as OBJECT.
    """
    found = []
    for field, value in ((f, getattr(each, f.name)) for each in options for f in fields(each)):
        default = [] if field.default is MISSING else _words(field.default)
        if isinstance(value, Spline):
            found += flags(value)
        elif field.name == "sampler_options":
            found += [_flag(name, _words(item)) for name, item in value.items()]
        elif field.name == "covariate_data" and value is not None:
            found.append(_flag(field.name, ["FILE2"]))
        elif _words(value) != default:
            found.append(_flag(field.name, _words(value)))
    return found


def _flag(name: str, words: list[str]) -> str:
    with options_as_flags():
        return option(name, True if words == ["True"] else words or None)


def _distribution(prior: Any) -> str:
    """As ``--priors`` takes it."""
    if typed := getattr(prior.tag, "typed", None):
        return typed
    name, *keywords = _DISTRIBUTIONS.get(str(prior.owner.op.name).lower(), "OBJECT").split()
    if not keywords:
        return name
    values = dict(zip(keywords, parameters_of(prior), strict=True))
    if name == "Gamma":
        values["beta"] = 1 / values.pop("scale")
    shown = (f"{key}={value.squeeze().tolist()}" for key, value in values.items() if key != "_")
    return f"{name}({', '.join(shown)})"


def _words(value: Any) -> list[str]:
    if isinstance(value, xr.Dataset | Iterator) or hasattr(value, "owner"):
        return ["OBJECT"]
    if isinstance(value, Mapping):
        return [
            f"{key}={_distribution(item) if hasattr(item, 'owner') else selection.text(item)}"
            for key, items in value.items()
            for item in (items if isinstance(items, list | tuple) else [items])
        ]
    if isinstance(value, np.datetime64):
        return [str(value)]
    items = sorted(value, key=str) if isinstance(value, set | frozenset) else value
    plain = str | Given | Real | np.bool_ | datetime.date
    return [
        str(as_category(x)) if isinstance(x, plain) else "OBJECT" for x in arguments.several(items)
    ]
