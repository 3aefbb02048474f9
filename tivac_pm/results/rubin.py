"""Rubin's (1987) rules: what the differences between imputations add to a variance."""

import math

import numpy as np
from scipy.special import ndtr, stdtrit

from tivac_pm.support.gaussian import matrix_power
from tivac_pm.support.types import Floats

_ROUNDING = 1e-12


def lines(imputed: Floats) -> Floats:
    """From each imputation's estimate, (m, ...): lines whose squares sum to ``(1 + 1/m) B``."""
    m = len(imputed)
    return (imputed - imputed.mean(axis=0)) * math.sqrt((1 + 1 / m) / (m - 1))


def deviations(between: Floats) -> Floats:
    """Each imputation's estimate less their mean, from ``lines``."""
    m = len(between)
    return between * math.sqrt((m - 1) / (1 + 1 / m))


def share(imputed: Floats, se: Floats) -> Floats:
    """Of the whole variance, that which is between imputations; 0 for what cannot vary."""
    between = (lines(imputed) ** 2).sum(axis=0)
    found = np.nan_to_num(
        between / np.where(se > _ROUNDING * np.max(se, initial=0), se, np.inf) ** 2
    )
    return found.clip(0, 0.999)


def missing_information(shares: Floats, m: int) -> Floats:
    """The fraction, which allows for the share's being estimated."""
    return shares + (1 - shares) * 2 * shares**2 / (m - 1 + 3 * shares**2)


def student(shares: Floats, m: int, df: float, inflation: float) -> tuple[float, float]:
    """For a typical one of these quantities. Only the variance within imputations is inflated."""
    share = _typical(shares)
    inflation = share + (1 - share) * inflation
    return _degrees_of_freedom(share / inflation, m - 1, df), inflation


def widened(width: Floats, shares: Floats, m: int) -> Floats:
    """A band's multiplier, with the tails that the few imputations' variance has."""
    if (share := _typical(shares)) < 1e-4:
        return width
    return -stdtrit((m - 1) / share**2, ndtr(-width))


def wald(statistic: float, imputed: Floats, df: float) -> tuple[float, float]:
    """D1 and its denominator's degrees of freedom, from the chi-square within imputations.

    ``imputed`` (m, d) is on the axes that it sums over. A few imputations cannot give a d by d
    matrix, so the same share is taken to be missing on each (Li, Raghunathan and Rubin, 1991).
    """
    m, d = imputed.shape
    ratio = float((lines(imputed) ** 2).sum()) / d
    return statistic / (1 + ratio), _degrees_of_freedom(ratio / (1 + ratio), d * (m - 1), df)


def _typical(shares: Floats) -> float:
    return math.sqrt(np.mean(shares**2)) if np.size(shares) else 0.0


def _degrees_of_freedom(share: float, between: float, complete: float) -> float:
    """Barnard and Rubin's (1999), from those ``between`` imputations and of ``complete`` data."""
    observed = complete * (1 - share) * (1 - 2 / (complete + 3))
    return max(1 / (share**2 / between + 1 / observed), 1.0)


def enough(fraction: float) -> int:
    """The imputations with which a standard error varies by 5% (von Hippel, 2020)."""
    return math.ceil(1 + (fraction / 0.05) ** 2 / 2)


def draws(imputed: Floats, own: list[Floats], rng: np.random.Generator) -> Floats:
    """(draws, size), about the mean of ``imputed`` (m, size), from each one's ``own`` draws.

    The imputations take turns to give two draws' deviations, which keeps the shape of their
    distribution. What is added has just the variance between them, and no correlation with those.
    """
    (m, _), n = imputed.shape, len(own[0])
    within, turn = np.empty_like(own[0]), np.arange(n) // 2 % m
    for k, each in enumerate(own):
        within[turn == k] = each[turn == k] - imputed[k]
    within -= within.mean(axis=0)
    sd = within.std(axis=0)
    axes, lengths, _ = np.linalg.svd(within / np.where(sd > _ROUNDING, sd, np.inf), False)
    axes = axes[:, : min(int((lengths > 1e-7 * lengths[0]).sum()), n // 2)]
    z = rng.standard_normal((n, m))
    z -= z.mean(axis=0)
    z -= axes @ (axes.T @ z)
    z = z @ matrix_power(z.T @ z / (n - 1), -0.5, floor=1e-9)
    return imputed.mean(axis=0) + within + z @ lines(imputed)
