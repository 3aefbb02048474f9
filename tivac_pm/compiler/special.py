"""Special functions for the printed loops, and a general route for any other operation."""

import importlib
import math
from functools import cache
from typing import Any

import numba
import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx, roots_legendre

from tivac_pm.compiler.simd import exp, horner, inline, log, quick_exp2
from tivac_pm.support import normal_integrals

_CENTRE, _LOG2_E = 5.0, 1 / math.log(2)


def _tail_series() -> tuple[float, ...]:
    """``(x + c) exp(x**2 / 2) P(Z > x)`` for x >= 0, as a polynomial in ``(x - c) / (x + c)``."""

    def scaled(t: Any) -> Any:
        x = _CENTRE * (1 + t) / (1 - t)
        return (x + _CENTRE) * erfcx(x / math.sqrt(2)) / 2

    return tuple(chebyshev.cheb2poly(chebyshev.chebinterpolate(scaled, 21))[::-1].tolist())


def _rules(sizes: range) -> Any:
    """(rules, 2, most): Gauss-Legendre nodes and weights on 0 to 1."""
    table = np.zeros((len(sizes), 2, sizes[-1]))
    for rule, n in zip(table, sizes, strict=True):
        rule[:, :n] = np.add(roots_legendre(n), [[1], [0]]) / 2
    return table


_TAIL, _RULES = _tail_series(), _rules(range(1, 51))
# The quick rule's error is absolute, about 1e-15, so smaller probabilities are integrated in logs.
_SMALLEST, _LARGEST_Z = 1e-6, 5.0


@inline
def _scaled_tail(x: float) -> float:
    inverse = 1 / (x + _CENTRE)
    return horner(_TAIL, (x - _CENTRE) * inverse) * inverse


@inline
def _interval(lower: float, upper: float) -> tuple[float, float]:
    """A normal interval's probability, as ``share * exp(exponent)``."""
    flip = lower + upper > 0
    far, near = (upper if flip else -lower), (lower if flip else -upper)
    # The interval is now (near, far), mostly above zero. If it holds zero, nothing is scaled.
    exponent = -near * near / 2 if near > 0 else 0.0
    beyond_near = _scaled_tail(abs(near))
    beyond_near = beyond_near if near > 0 else 1 - beyond_near * exp(-near * near / 2)
    return beyond_near - _scaled_tail(abs(far)) * exp(-far * far / 2 - exponent), exponent


@inline
def log_interval(lower: float, upper: float) -> float:
    """``normal_integrals.log_interval`` without branches."""
    share, exponent = _interval(lower, upper)
    return exponent + log(share)


@inline
def _corner(h: float, k: float, together: float, apart: float) -> float:
    return (h + k) * (h + k) * together + (h - k) * (h - k) * apart


@inline
def log_rectangles(work: Any, first: int, step: int, n: int) -> None:
    """``normal_integrals.log_rectangle`` of five lines, ``step`` apart, into the line after them.

    The five lines after that are its scratch.

    A corner's probability changes with rho by the density there (Plackett, 1954). So a rectangle's
    is the product of its sides', plus that density's integral from 0, as in Genz (2004). Taken over
    Fisher's z, the integrand is smooth at any correlation, and one rule with more nodes will do.
    """
    a1, b1, a2, b2 = first, first + step, first + 2 * step, first + 3 * step
    z, out, largest = first + 4 * step, first + 5 * step, 0.0
    for i in range(n):
        (p, e), (q, f) = (
            _interval(work[a1 + i], work[b1 + i]),
            _interval(work[a2 + i], work[b2 + i]),
        )
        work[out + i] = p * q * exp(e + f) if min(p, q) > 0 else -math.inf
    for i in range(n):
        largest = abs(work[z + i]) if largest < abs(work[z + i]) <= _LARGEST_Z else largest
    # A node is three short loops. In one long loop, each step would wait for the one before it.
    rule, factor, corner = int(3.3 + 9.2 * largest), out + step, out + 2 * step
    for node in range(rule + 1):
        share, weight = _RULES[rule, 0, node] * _LOG2_E, _RULES[rule, 1, node] / math.pi
        for i in range(n):
            work[factor + i] = quick_exp2(share * work[z + i])
        for i in range(n):
            root = work[factor + i]
            inverse = 1 / (root * (1 + root * root))
            apart = -(1 + root * root) * (_LOG2_E / 8)
            together = apart * (inverse * (1 + root * root)) ** 2
            work[factor + i] = weight * work[z + i] * root * root * inverse
            x0, x1, y0, y1 = work[a1 + i], work[b1 + i], work[a2 + i], work[b2 + i]
            work[corner + i] = _corner(x1, y1, together, apart)
            work[corner + step + i] = _corner(x0, y1, together, apart)
            work[corner + 2 * step + i] = _corner(x1, y0, together, apart)
            work[corner + 3 * step + i] = _corner(x0, y0, together, apart)
        for i in range(n):
            top = quick_exp2(work[corner + i]) - quick_exp2(work[corner + step + i])
            bottom = quick_exp2(work[corner + 2 * step + i])
            bottom -= quick_exp2(work[corner + 3 * step + i])
            work[out + i] += work[factor + i] * (top - bottom)
    for i in range(n):
        quick = work[out + i] > _SMALLEST and abs(work[z + i]) <= _LARGEST_Z
        work[out + i] = log(work[out + i]) if quick else 1.0
    for i in range(n):
        if work[out + i] == 1.0:
            work[out + i] = normal_integrals.log_rectangle(
                work[a1 + i], work[b1 + i], work[a2 + i], work[b2 + i], work[z + i]
            )


@inline
def digamma(x: float) -> float:
    """For x > 0: twelve steps of the recurrence, then the asymptotic series."""
    total, r = 0.0, 1 / (x + 12) ** 2
    for k in range(12):
        total -= 1 / (x + k)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return total + log(x + 12) - 0.5 / (x + 12) - series


@inline
def trigamma(x: float) -> float:
    """The derivative of ``digamma``, likewise."""
    total, r = 0.0, 1 / (x + 12) ** 2
    for k in range(12):
        total += 1 / (x + k) ** 2
    series = r * (1 / 6 - r * (1 / 30 - r * (1 / 42 - r * (1 / 30 - r * 5 / 66))))
    return total + r / 2 + (1 + series) / (x + 12)


@numba.njit
def interpreted(name: str, values: tuple[float, ...]) -> float:
    """Any of PyTensor's scalar operations, by its own Python code. This takes microseconds."""
    with numba.objmode(result="float64"):
        result = _interpret(name, values)
    return result  # noqa: RET504 - numba cannot return from inside the block


def _interpret(name: str, values: tuple[float, ...]) -> float:
    return float(_operation(name).impl(*values))


@cache
def _operation(name: str) -> Any:
    module, _, attribute = name.rpartition(".")
    return getattr(importlib.import_module(module), attribute)
