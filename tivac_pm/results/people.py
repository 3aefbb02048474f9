"""The distribution of subjects' own correlations, as a result holds it: normal in Fisher's z."""

import numpy as np
import xarray as xr
from scipy.special import ndtri

from tivac_pm.support.types import Floats

# A spread from fewer subjects would be noise, and would say too much about each.
FEWEST = 10


def middle_range(fit: xr.Dataset, sd: float) -> Floats:
    """The two correlations between which 9 in 10 subjects lie, if this is their SD."""
    return np.tanh(np.arctanh(float(fit["rho_typical"])) + sd * ndtri([0.05, 0.95]))
