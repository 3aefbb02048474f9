"""Climbing by gradients alone, from an information that is only roughly right (limited BFGS)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tivac_pm.support.types import Floats

# A step must gain this share of what its slope promises, less the value's rounding error.
_SUFFICIENT, _ROUNDING = 1e-4, 1e-10
_MOST_HALVINGS = 25


@dataclass(frozen=True)
class Peak:
    """Where a climb ended. The ``decrement`` is as in ``newton``, by the climb's own estimate."""

    theta: Floats
    decrement: float


def climb(
    objective: Callable[[Floats], tuple[float, Floats]],
    theta: Floats,
    solve: Callable[[Floats], Floats],
    longest: Callable[[Floats], float],
    tolerance: float,
    steps: int,
) -> Peak:
    """``solve`` applies the information's inverse. ``longest`` is the share of a step to dare."""
    (value, gradient), decrement = objective(theta), np.inf
    pairs: list[tuple[Floats, Floats]] = []
    for _ in range(steps):
        step = _direction(gradient, pairs, solve)
        if not (decrement := float(gradient @ step)) >= tolerance:
            return Peak(theta + step, decrement)
        for length in longest(step) * 0.5 ** np.arange(_MOST_HALVINGS):
            reached, slope = objective(theta + length * step)
            least = value + _SUFFICIENT * length * decrement - _ROUNDING * abs(value)
            if reached >= least and np.isfinite(reached + slope.sum()):
                break
        else:
            break
        if (gradient - slope) @ step > 0.01 * length * decrement:  # it curves the right way
            pairs.append((length * step, gradient - slope))
        theta, value, gradient = theta + length * step, reached, slope
    return Peak(theta, decrement)


def _direction(
    gradient: Floats, pairs: list[tuple[Floats, Floats]], solve: Callable[[Floats], Floats]
) -> Floats:
    """The two loops of Nocedal (1980)."""
    shares = []
    for step, change in reversed(pairs):
        shares.append(step @ gradient / (step @ change))
        gradient = gradient - shares[-1] * change
    found = solve(gradient)
    for (step, change), share in zip(pairs, reversed(shares), strict=True):
        found = found + (share - change @ found / (step @ change)) * step
    return found
