"""Heavy tails: the two outcomes together are a bivariate t."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtr

from tivac_pm.families.base import Family, Recorded
from tivac_pm.support.types import Floats

TAIL = "tail"
MOST_DF = 1000.0
_START = np.float64(0.35)  # about 8 degrees of freedom


def degrees_of_freedom(tail: Any) -> Any:
    """From the predictor, which is about ``1 / sqrt(df)``.

    On that scale normal data have an ordinary peak, at the most degrees of freedom, where on a log
    scale the estimate would run off.
    """
    return 1 / ((tail + _START) * (tail + _START) + np.float64(1 / MOST_DF))


class StudentFamily(Family):
    """Its SD is the t's scale, and rho the correlation wherever the variances are finite."""

    pair_name = "bivariate t"
    shared_roles = (TAIL,)

    @property
    def description(self) -> str:
        return "Student's t"

    def standard(self, recorded: Recorded) -> tuple[float, float]:
        y = recorded.y
        low, middle, high = np.quantile(y, [0.1, 0.5, 0.9])  # an outlier must not set the units
        return float(middle), float((high - low) / 2.8 or y.std(ddof=1))

    def noise_scale(self, shared: dict[str, Floats], rng: np.random.Generator) -> Floats | float:
        df = degrees_of_freedom(shared[TAIL])
        return np.sqrt(df / rng.chisquare(df))

    def as_normal(self, z: Floats, shared: dict[str, Floats]) -> Floats:
        return -np.sign(z) * ndtri(stdtr(degrees_of_freedom(shared[TAIL]), -abs(z)).clip(1e-300))

    def describe(self, shared: dict[str, Floats]) -> dict[str, Floats]:
        return {"df": degrees_of_freedom(shared[TAIL])}

    def recover(self, described: Mapping[str, Any]) -> dict[str, Floats]:
        return {
            TAIL: np.sqrt(np.maximum(1 / np.asarray(described["df"]) - 1 / MOST_DF, 0)) - _START
        }
