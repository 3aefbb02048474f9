"""What the figure of a network and the report's control share. It does not load matplotlib."""

import itertools

import numpy as np
import xarray as xr

from tivac_pm.results.networks import kinds_in
from tivac_pm.support.types import Floats

# Okabe and Ito's blue and vermilion.
POSITIVE, NEGATIVE = "#0072B2", "#D55E00"
TITLES = {
    "rho": "Correlations",
    "partial": "At the same visit",
    "temporal": "Temporal",
    "partial_residual": "Residual",
    "rho_between": "Correlations between subjects",
    "partial_between": "Between subjects",
}


def circle(n: int) -> Floats:
    """(n, 2): the nodes' places, clockwise from the top. They are the same in every figure."""
    angle = 2 * np.pi * np.arange(n) / n
    return np.column_stack([np.sin(angle), np.cos(angle)])


def ends(n: int, kind: str) -> list[tuple[int, int]]:
    """The nodes of each edge, in the result's order."""
    every = itertools.product(range(n), range(n))
    return [(a, b) for a, b in every if kind == "temporal" or a < b]


def shown_kinds(network: xr.Dataset) -> list[str]:
    """The networks that it is usually reported as."""
    held = kinds_in(network)
    within = ["temporal", "partial_residual"] if "temporal" in held else ["partial"]
    return [kind for kind in (*within, "partial_between") if kind in held] or ["rho"]
