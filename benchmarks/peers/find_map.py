"""PyMC's general optimiser, on the package's own graph."""

import numpy as np
import pymc as pm

import tivac_pm as tv


def fit(model: tv.Model, smoothing: list[float]) -> np.ndarray:
    """theta, at ``pm.find_MAP``'s default settings."""
    pm.set_data({"smoothing": smoothing}, model=model.pymc_model)
    return pm.find_MAP(model=model.pymc_model, progressbar=False)["theta"]
