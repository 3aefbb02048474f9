"""Simulated latent values, as a questionnaire or an assay would record them."""

import numpy as np
from scipy.special import log_ndtr, ndtri

from tivac_pm.support.types import Floats

# The share of standard normal values at or below each answer to a five-point item but the last.
ITEM = ndtri([0.15, 0.4, 0.7, 0.9])


def total(highest: int) -> Floats:
    """Thresholds of a symptom total from 0: a fifth are at the floor, and the top is rare."""
    return ndtri(1 - 0.8 * np.exp(-5.5 * (np.arange(highest) / highest) ** 1.2))


def graded(z: Floats, thresholds: Floats) -> Floats:
    """The number of thresholds below each value."""
    return np.searchsorted(thresholds, z).astype(float)


def counted(z: Floats) -> Floats:
    """Standard normal values as negative-binomial counts of size 1 and mean 3."""
    return np.floor(log_ndtr(-z) / np.log(0.75))


def heavy_tailed(z: Floats, df: float, rng: np.random.Generator) -> Floats:
    """Standard normal rows (rows, outcomes) as Student's t, with their variance and correlation."""
    return z * np.sqrt((df - 2) / rng.chisquare(df, (len(z), 1)))


def recorded(y: Floats, sd: Floats, families: tuple[str, str], rng: np.random.Generator) -> Floats:
    """Normal outcomes (rows, 2) of mean zero, as ``simulate`` describes each family."""
    if "student" in families:
        return heavy_tailed(y, 5, rng)
    views = {"normal": y, "ordinal": graded(y / sd, ITEM), "censored": y.clip(sd * ndtri(0.3))}
    views |= {"skewed": np.exp(y / sd), "count": counted(y / sd)}
    return np.column_stack([views[family][:, j] for j, family in enumerate(families)])
