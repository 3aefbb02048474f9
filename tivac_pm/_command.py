"""The command that repeats a fit, which its result records."""

import datetime
import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from tivac_pm import _arguments
from tivac_pm.data.columns import as_level
from tivac_pm.design.spline import Spline
from tivac_pm.errors import option, options_as_flags

# These change where the work is done, and not the result.
_UNRECORDED = ("self", "data", "workers", "executor", "progress")


def flags(function: Callable[..., Any], given: Mapping[str, Any]) -> str:
    """The flags for those of the function's arguments in ``given`` that are not at their defaults.

    What has no flag, such as a table or a PyMC distribution, is shown as OBJECT.
    """
    found = []
    for name, parameter in inspect.signature(function).parameters.items():
        value = given.get(name)
        if name in _UNRECORDED or name not in given:
            continue
        if isinstance(value, Spline):
            found.append(flags(Spline, asdict(value)))
        elif parameter.kind is parameter.VAR_KEYWORD:
            found += [_flag(key, _words(item)) for key, item in given[name].items()]
        elif name == "covariate_data":
            found += [_flag(name, ["FILE2"])] * (value is not None)
        elif _words(value) not in (_words(parameter.default), []) or (name == "band" and not value):
            found.append(_flag(name, _words(value)))
    return " ".join(filter(None, found))


def _flag(name: str, words: list[str]) -> str:
    with options_as_flags():
        return option(name, True if words == ["True"] else words or None)


def _words(value: Any) -> list[str]:
    if isinstance(value, xr.Dataset | Iterator) or hasattr(value, "owner"):
        return ["OBJECT"]
    if isinstance(value, Mapping):
        return [f"{key}={as_level(item)}" for key, item in value.items()]
    if isinstance(value, np.datetime64):
        return [str(value)]
    items = sorted(value, key=str) if isinstance(value, set | frozenset) else value
    plain = str | Real | np.bool_ | datetime.date
    return [
        str(as_level(x)) if isinstance(x, plain) else "OBJECT" for x in _arguments.several(items)
    ]
