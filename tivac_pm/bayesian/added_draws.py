"""The draws of the user's own variables, as a result holds them.

Their names can be any text, which a file's variables cannot, so each is stored by its number.
"""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from tivac_pm.support.types import Floats


def as_variables(draws: Mapping[str, Floats]) -> dict[str, Any]:
    return {
        f"added{k}_draws": (
            ("draw", *(f"added{k}_axis{j}" for j in range(1, each.ndim))),
            each,
            {"name": name},
        )
        for k, (name, each) in enumerate(draws.items())
    }


def stored_in(fit: xr.Dataset) -> dict[str, Floats]:
    own = (fit[name] for name in fit if str(name).startswith("added"))
    return {each.attrs["name"]: each.to_numpy() for each in own}
