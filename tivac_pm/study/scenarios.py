"""The coverage study's settings, and a data set from each."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from tivac_pm.examples import scores
from tivac_pm.examples.simulation import SHAPES, correlate, simulate
from tivac_pm.study import two_levels
from tivac_pm.support.types import Floats

_SHIFT = 0.3
_MEMORY = 50.0  # AR(1): the correlation of two visits falls by a factor e over this time

CURVES = SHAPES | {
    "null": lambda u: (0.4 + 0 * u, 0 * u),
    # The correlation changes, alike for everyone.
    "shared": lambda u: (0.2 + SHAPES["logistic"](u)[0], 0 * u),
    # A brief episode, and a rhythm that quickens: no one lambda suits the whole of either.
    "bump": lambda u: (
        0.2 + 0.4 * np.exp(-(((u - 0.3) / 0.08) ** 2)),
        -0.4 * np.exp(-(((u - 0.7) / 0.1) ** 2)),
    ),
    "chirp": lambda u: (0.3 + 0.25 * np.sin(5 * np.pi * u**2), 0.25 * np.cos(4 * np.pi * u**2)),
}
# A trial's: rho goes from 0.2 to 0.5, steadily or mostly at once; or does so in one arm alone.
_FROM, _BY = np.arctanh(0.2) - _SHIFT, np.arctanh(0.5) - np.arctanh(0.2)
TRIAL_CURVES = {
    "rise": lambda u: (_FROM + _BY * u, 0 * u),
    "early": lambda u: (_FROM + _BY * (1 - np.exp(-10 * u)), 0 * u),
    "treated": lambda u: (_FROM + 0 * u, _BY * np.sqrt(u.clip(0))),
}
_GAP = 150, 350


@dataclass(frozen=True)
class Covariates:
    """A formula, and two settings of it. ``effect`` is what multiplies beta1, from the columns."""

    formula: str
    effect: Callable[[Any], Any]
    low: dict[str, Any]
    high: dict[str, Any]


_ARMS = {"a": 0.0, "b": 1.0, "c": 0.5, "d": -0.5}
COVARIATES = {
    "binary": Covariates("x", lambda d: d["x"], {"x": 0}, {"x": 1}),
    # Like a height: its mean is 19 SDs from zero.
    "uncentred": Covariates("far", lambda d: d["far"] - 5, {"far": 5.1}, {"far": 5.9}),
    "factor": Covariates(
        "arm", lambda d: np.vectorize(_ARMS.get)(d["arm"]), {"arm": "a"}, {"arm": "b"}
    ),
    # Neither the site nor the weight has any effect.
    "four": Covariates(
        "x + far + site + weight",
        lambda d: d["x"] - (d["far"] - 5) / 2,
        {"x": 0, "far": 5.5},
        {"x": 1, "far": 5.5},
    ),
}
# How the outcomes are recorded, and the arguments of the model that suits that.
RECORDS: dict[str, dict[str, Any]] = {
    "values": {},
    "items": {"family": "ordinal"},
    "totals": {"family": "ordinal"},
    "binary": {"family": {"y1": "ordinal"}},
    "censored": {"family": "censored"},
    "student": {"family": "student"},
    "skipped": {"incomplete": "keep"},
}


@dataclass(frozen=True)
class Cell:
    """One setting. ``sd_ratio`` multiplies both SDs where x is 1."""

    shape: str
    schedule: Any = "moderate"
    subjects: int = 300
    visits: str = "independent"
    tails: str = "normal"
    sd_ratio: float = 1.0
    _: KW_ONLY
    covariates: str = "binary"
    recorded: str = "values"
    # One of ``two_levels.DESIGNS``, which then sets the schedule. eta is the within-subject one.
    levels: str = ""
    # The name of a cell that draws its own data, such as one of ``fronts.FRONTS``.
    front: str = ""
    # Scheduled times, such as "0 4 12", in place of the schedule. They are stretched to its range.
    waves: str = ""
    # Whether nobody is seen in the middle two fifths of the time.
    gap: bool = False
    # One of ``people.STUDIES``, which draws its own data.
    people: str = ""


def true_eta(cell: Cell, time: Floats, columns: Any) -> Floats:
    """At these times, for a table's covariates or for one setting of them."""
    beta0, beta1 = (CURVES | TRIAL_CURVES)[cell.shape]((time - 1) / 499)
    return _SHIFT + beta0 + beta1 * np.asarray(COVARIATES[cell.covariates].effect(columns))


def draw(cell: Cell, seed: int) -> pd.DataFrame:
    """One data set. Each departure leaves the (latent) correlation at every visit as it is."""
    if cell.levels:
        return _draw_two_levels(cell, np.random.default_rng(seed))
    data = simulate(schedule=cell.schedule, n_subjects=cell.subjects, seed=seed)[["id", "t", "x"]]
    data = _on_waves(cell) if cell.waves else data[~(cell.gap & data["t"].between(*_GAP))]
    subject, time, x = data["id"].to_numpy(), data["t"].to_numpy(), data["x"].to_numpy()
    rng, n = np.random.default_rng([seed, 1]), cell.subjects + 1
    data = data.assign(
        far=rng.uniform(5, 6, n)[subject],
        arm=rng.choice(list(_ARMS), n)[subject],
        site=rng.choice(["north", "south"], n, p=[0.3, 0.7])[subject],
        weight=rng.normal(75, 12, n)[subject],
    )
    z: Floats = rng.standard_normal((len(data), 2))
    if cell.visits == "icc":
        z = (z + rng.standard_normal((n, 2))[subject]) / np.sqrt(2)
    elif cell.visits == "ar1":
        for row in np.flatnonzero(np.diff(subject) == 0) + 1:
            kept = np.exp((time[row - 1] - time[row]) / _MEMORY)
            z[row] = kept * z[row - 1] + np.sqrt(1 - kept**2) * z[row]
    if cell.tails == "t5":
        z = scores.heavy_tailed(z, 5, rng)
    y = correlate(z, np.tanh(true_eta(cell, time, data))) * cell.sd_ratio ** x[:, None]
    y = (
        _record(cell.recorded, y / y.std(axis=0), x * time / 500, rng)
        if cell.recorded != "values"
        else y
    )
    return data.assign(y1=y[:, 0], y2=y[:, 1])


def _on_waves(cell: Cell) -> pd.DataFrame:
    waves = np.array(cell.waves.split(), dtype=float)
    subject = np.repeat(np.arange(cell.subjects), len(waves))
    time = np.tile(1 + 499 * waves / waves[-1], cell.subjects)
    return pd.DataFrame({"id": subject + 1, "t": time, "x": 1 * (subject >= cell.subjects / 2)})


def _draw_two_levels(cell: Cell, rng: np.random.Generator) -> pd.DataFrame:
    data = _on_waves(cell) if cell.waves else two_levels.schedule(cell.levels, cell.subjects, rng)
    time, x = data["t"].to_numpy(), data["x"].to_numpy()
    y = two_levels.latent(cell.levels, data, true_eta(cell, time, data), rng)
    y = _record(cell.recorded, y, x * time / 500, rng)
    return data.assign(y1=y[:, 0], y2=y[:, 1]).dropna(ignore_index=True)


def _record(how: str, z: Floats, treated: Floats, rng: np.random.Generator) -> Floats:
    """``treated`` grows from 0 to 1 over time in one arm, whose scores sink towards the floor."""
    sunk = z - 1.5 * treated[:, None]
    if how == "items":
        return scores.graded(sunk, scores.ITEM)
    if how == "totals":
        return np.column_stack(
            [scores.graded(each, scores.total(n)) for each, n in zip(sunk.T, (27, 21), strict=True)]
        )
    if how == "binary":
        return np.column_stack([sunk[:, 0] > 0, sunk[:, 1]])
    if how == "censored":
        return sunk.clip(np.quantile(sunk, 0.4))
    if how == "skipped":  # in one arm, the second scale is mostly skipped when the first is low
        z[(treated > 0) & (z[:, 0] < ndtri(0.4)) & (rng.uniform(size=len(z)) < 0.8), 1] = np.nan
    return z
