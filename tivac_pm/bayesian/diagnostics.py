"""Whether the chains can be trusted, and what to try if not."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from arviz_stats.base import array_stats

from tivac_pm.errors import option
from tivac_pm.support.remarks import Code, Remark
from tivac_pm.support.types import Floats

MOST_RHAT, FEWEST_EFFECTIVE, MOST_DIVERGENT = 1.01, 400, 0.001


@dataclass(frozen=True)
class Mixing:
    """Rank-normalised R-hat and effective sample sizes; NaN for a quantity that is fixed."""

    rhat: Floats
    ess_bulk: Floats
    ess_tail: Floats


def mixing(draws: Floats) -> Mixing:
    """From draws (chains, draws, ...)."""
    draws = draws if draws.ndim > 2 else draws[..., None]
    moves = (draws != draws[0, 0]).any(axis=(0, 1)) & ~np.isnan(draws[0, 0])
    found = np.full((3, *draws.shape[2:]), np.nan)
    if moves.any():
        values, axes = draws[:, :, moves], {"chain_axis": 0, "draw_axis": 1}
        # One chain has no R-hat, but its two halves have.
        halves = np.concatenate(np.split(values[:, : values.shape[1] // 2 * 2], 2, axis=1))
        with np.errstate(divide="ignore", invalid="ignore"):  # a chain that is stuck
            rhat = array_stats.rhat(values if len(values) > 1 else halves, **axes)
        found[0][moves] = np.where(np.isnan(rhat), np.inf, rhat)
        found[1][moves] = array_stats.ess(values, method="bulk", **axes)
        found[2][moves] = array_stats.ess(values, method="tail", prob=(0.05, 0.95), **axes)
    return Mixing(*found)


def worst(parts: list[Mixing]) -> dict[str, float]:
    """The extremes over everything that was checked; the worst possible if nothing moved."""
    rhat, bulk = (
        np.concatenate([getattr(p, n).ravel() for p in parts]) for n in ("rhat", "ess_bulk")
    )
    if np.isnan(rhat).all():
        return {"max_rhat": np.inf, "min_ess_bulk": 0.0}
    return {"max_rhat": float(np.nanmax(rhat)), "min_ess_bulk": float(np.nanmin(bulk))}


def sampler_warnings(
    extremes: dict[str, float], statistics: dict[str, Any], target: float, tune: int
) -> Iterator[Remark]:
    """Warnings, each with its remedy."""
    total, draws = statistics["diverging"].size, statistics["diverging"].shape[1]
    if (divergent := int(statistics["diverging"].sum())) >= MOST_DIVERGENT * total:
        higher = round(1 - (1 - target) / 5, 4)
        yield Remark(
            Code.DIVERGENCES,
            f"{divergent:,} of {total:,} draws diverged, so part of the posterior may be missed. "
            f"Try {option('target_accept', higher)}, a smaller "
            f"{option('bend')}, or removing outliers and isolated rows.",
            target_accept=higher,
        )
    faults = []
    if extremes["max_rhat"] > MOST_RHAT:
        faults.append(f"R-hat reaches {extremes['max_rhat']:.3f} (above {MOST_RHAT})")
    if extremes["min_ess_bulk"] < FEWEST_EFFECTIVE:
        faults.append(
            f"the effective sample size falls to {extremes['min_ess_bulk']:.0f} "
            f"(below {FEWEST_EFFECTIVE})"
        )
    if faults:
        more, longer = max(4 * draws, 1000), max(2 * tune, 1000)
        yield Remark(
            Code.POOR_MIXING,
            f"The chains have not mixed well enough: {', and '.join(faults)}. Try "
            f"{option('draws', more)} and {option('tune', longer)}.",
            draws=more,
            tune=longer,
        )
    if statistics["reached_max_treedepth"].mean() > 0.05:
        yield Remark(
            Code.TREE_DEPTH,
            "The sampler often stopped at its longest trajectory (its maximum tree depth), which "
            "makes it slow. The draws are still valid. Fewer covariates may help.",
        )
