"""A check that the outcomes are near enough to normal, given the fitted means and SDs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from tivac_pm._types import Floats
from tivac_pm.design.design import LOG_SDS, MEANS, Design
from tivac_pm.errors import option

_MARKED_SKEWNESS, _MARKED_KURTOSIS = 1.0, 3.0


@dataclass(frozen=True)
class Shape:
    """The standardised residuals' skewness and excess kurtosis, each (outcomes,)."""

    skewness: Floats
    kurtosis: Floats


def shape(design: Design, theta: Mapping[str, Floats]) -> Shape:
    """From each predictor's coefficients, (terms, basis)."""
    at = design.linear_predictors(theta)
    mean, log_sd = (np.column_stack([at[name] for name in names]) for names in (MEANS, LOG_SDS))
    z = ((design.y - design.standard[0]) / design.standard[1] - mean) / np.exp(log_sd)
    z = (z - z.mean(axis=0)) / z.std(axis=0)
    return Shape((z**3).mean(axis=0), (z**4).mean(axis=0) - 3)


def remarks(design: Design, found: Shape) -> Iterator[str]:
    """Warn of a departure that is both marked and beyond four standard errors."""
    chance = 4 * np.sqrt(6 / len(design.y))
    transform = f", or try {option('transform', 'normal-scores')}" * (not design.spec.transform)
    remedy = f"Look for outliers and missing-value codes{transform}."
    for name, skewness, kurtosis in zip(
        design.spec.outcomes, found.skewness, found.kurtosis, strict=True
    ):
        if abs(skewness) > max(_MARKED_SKEWNESS, chance) or kurtosis > max(
            _MARKED_KURTOSIS, 2 * chance
        ):
            yield (
                f"Outcome {name!r} is far from normal (skewness {skewness:.1f}, excess kurtosis "
                f"{kurtosis:.1f}), so a few extreme rows can drive the correlation. {remedy}"
            )
