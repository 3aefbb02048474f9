"""The paper's section 4: the RMSE of TiVAC and of each rival, in four scenarios."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from tivac_pm.examples.simulation import SHAPES, last_time, simulate
from tivac_pm.results.fitted import unpack
from tivac_pm.study import loess
from tivac_pm.study.models import model_of
from tivac_pm.study.rivals import RIVALS, Slices
from tivac_pm.support.types import Floats

REPLICATIONS = 50
_SHIFT = 0.6


@dataclass(frozen=True)
class Cell:
    """One setting of the study."""

    scenario: int
    covariate: Any
    shape: Any
    schedule: Any
    noise: float


@dataclass(frozen=True)
class Surfaces:
    """rho (times, values of x) by method and for "truth"; each rival's share of failed times."""

    time: Floats
    x: Floats
    rho: dict[str, Floats]
    failed: dict[str, float]


def cells(quick: bool) -> list[Cell]:
    """Scenarios 1 and 2 on each schedule, and 3 and 4 at each level of noise."""
    covariates, shapes = (
        list(enumerate(["binary", "continuous"], 1)),
        ["seasonal"] if quick else list(SHAPES),
    )
    settings = [(0, schedule, 0.0) for schedule in ("low", "moderate", "high", "pls-bd")]
    settings += [(2, "moderate", noise / 10) for noise in range(1, 6)]
    return sorted(
        (
            Cell(scenario + noisy, covariate, shape, schedule, noise)
            for (scenario, covariate), shape, (noisy, schedule, noise) in itertools.product(
                covariates, shapes, settings[1::7] if quick else settings
            )
        ),
        key=lambda cell: cell.scenario,
    )


def estimate(cell: Cell, seed: int) -> Surfaces:
    """Every method's estimate from one simulated data set."""
    data = simulate(
        cell.shape,
        covariate=cell.covariate,
        schedule=cell.schedule,
        noise=cell.noise,
        shift=_SHIFT,
        seed=seed,
    )
    last, binary = last_time(cell.schedule), cell.covariate == "binary"
    time, x = np.arange(1.0, last + 1), np.linspace(0, 1, 2 if binary else 100)

    def surface(beta0: Floats, beta1: Floats) -> Floats:
        return np.tanh(beta0[:, None] + beta1[:, None] * x)

    beta0, beta1 = SHAPES[cell.shape]((time - 1) / (last - 1))
    model = model_of(data, "paper", (1, last))
    fitted = unpack(model.fit_map(band=None, seed=seed, workers=1, progress=False))
    rho = {
        "truth": surface(beta0 + _SHIFT, beta1),
        "tivac": surface(*fitted.theta @ fitted.spec.basis.matrix(time).T),
    }
    slices, rng, failed = Slices.of(data), np.random.default_rng(seed), {}
    for name, rival in RIVALS.items():
        if name == "empirical" and not binary:
            continue
        raw = rival(slices, x)
        failed[name] = float(np.isnan(raw).mean())
        # Time points count by their rows, and each group chooses its own span.
        parts = (
            [(raw[:, [g]], slices.present * (slices.x == g)) for g in (0, 1)]
            if binary
            else [(raw, slices.present)]
        )
        rho[name] = np.hstack(
            [loess.smooth(slices.time, part, rows.sum(axis=1), time, rng) for part, rows in parts]
        )
    return Surfaces(time, x, rho, failed)


def replicate(cell: Cell, seed: int, _replication: int) -> list[dict[str, Any]]:
    """The RMSE over time in each group, or over time and 100 values of a continuous covariate."""
    curves, rows = estimate(cell, seed), []
    for method in list(curves.rho)[1:]:
        squares = ((curves.rho[method] - curves.rho["truth"]) ** 2).mean(axis=0)
        groups = (
            {"0": squares[0], "1": squares[1]}
            if cell.covariate == "binary"
            else {"all": squares.mean()}
        )
        found = [("rmse", group, np.sqrt(value)) for group, value in groups.items()]
        found += [("failed_times", "all", curves.failed[method])] if method in curves.failed else []
        rows += [
            {"method": method, "measure": m, "group": g, "value": float(v)} for m, g, v in found
        ]
    return rows
