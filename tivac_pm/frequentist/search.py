"""The range in which lambda is searched, and its result."""

from dataclasses import dataclass

import numpy as np

from tivac_pm._types import Floats
from tivac_pm.design.design import LOG_SDS
from tivac_pm.frequentist.problem import Curve, Mode, Problem

# At 20 segments, this lambda lets a log SD's second differences have an SD of about 0.3.
_LOG_SD_FLOOR = 10.0


@dataclass(frozen=True)
class Choice:
    """The mode at the chosen lambdas, and whether the search reached its optimum."""

    mode: Mode
    settled: bool


def log_range(problem: Problem) -> tuple[Floats, Floats, Floats]:
    """The lowest, the starting and the highest log lambda of each curve."""
    ends = np.log([_range(curve, problem.basis.segments) for curve in problem.curves])
    low, high = ends[:, 0], np.maximum(ends[:, 0], ends[:, 2])
    return low, np.clip(ends[:, 1], low, high), high


def _range(curve: Curve, segments: int) -> tuple[float, float, float]:
    order = curve.penalty.nullity
    stiffness = curve.penalty.values[order:]
    # A wave in the curve is halved where lambda times its eigenvalue equals the information.
    # So the ends leave the curve free and make it a polynomial, each to one part in a thousand
    # or better, and the start frees about three waves.
    low = 1e-4 * curve.information
    if curve.predictor in LOG_SDS:
        # An SD that is free to bend can shrink around an isolated row that the mean passes through.
        low = max(low, _LOG_SD_FLOOR * curve.mean_square * (segments / 20) ** (2 * order - 1))
    return (
        low,
        curve.information / stiffness[min(2, len(stiffness) - 1)],
        min(1e4 * curve.information / stiffness[0], curve.ceiling),
    )
