"""What a network's control in the report draws."""

from typing import Any

import numpy as np
import xarray as xr

from tivac_pm.errors import inert
from tivac_pm.plots.network_layout import NEGATIVE, POSITIVE, TITLES, circle, ends, shown_kinds
from tivac_pm.reporting.stored import Stored
from tivac_pm.results.members import ENDS
from tivac_pm.results.networks import NETWORK, averaged, kind_name

_STOPS = 41


def explorer(result: xr.Dataset) -> dict[str, Any]:
    """Every network that it can show. The first stop of its time is the average."""
    stored = Stored(NETWORK, result, None, None)
    spec, waves = stored.spec, result.get("wave_time")
    times = np.linspace(spec.basis.start, spec.basis.end, _STOPS) if waves is None else waves.values

    def layer(kind: str) -> dict[str, Any]:
        stops = [np.array(averaged(result, kind))]
        if "time" in result[kind].dims:
            curves = xr.concat([result[kind + end] for end in ENDS], "end")
            stops += list(curves.interp(time=times).transpose("time", ...).to_numpy())
        value, lower, upper = np.transpose(stops, (1, 3, 0, 2))
        return {
            "title": TITLES[kind],
            "quantity": kind_name(spec, kind),
            "directed": kind == "temporal",
            "ends": ends(len(spec.outcomes), kind),
            "edges": np.nan_to_num(value).round(3).tolist(),
            "faint": ((lower <= 0) & (upper >= 0)).astype(int).tolist(),
        }

    return {
        "nodes": [inert(spec.label(name)) for name in spec.outcomes],
        "places": circle(len(spec.outcomes)).round(4).tolist(),
        "colours": [NEGATIVE, POSITIVE],
        "groups": [inert(name or "All subjects") for name in stored.names],
        "times": ["Average over time", *(inert(stored.words.when(time)) for time in times)],
        "supported": [[True, *each.spans(times).tolist()] for each in stored.supports],
        "layers": list(map(layer, shown_kinds(result))),
    }
