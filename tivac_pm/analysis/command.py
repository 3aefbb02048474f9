"""The command that repeats a fit, which its result records."""

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, fields
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from tivac_pm.data import selection
from tivac_pm.data.columns import as_category
from tivac_pm.design.spline import Spline
from tivac_pm.errors import option, options_as_flags
from tivac_pm.families.given import Given
from tivac_pm.support import arguments


def flags(*options: Any) -> list[str]:
    """The flags for the fields of these dataclasses that are not at their defaults.

    What has no text to type, such as a table or a PyMC distribution, is shown as OBJECT.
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


def _words(value: Any) -> list[str]:
    if isinstance(value, xr.Dataset | Iterator) or hasattr(value, "owner"):
        return ["OBJECT"]
    if isinstance(value, Mapping):
        return [
            f"{key}={'OBJECT' if hasattr(item, 'owner') else selection.text(item)}"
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
