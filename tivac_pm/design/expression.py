"""Arithmetic on covariates, held as plain data.

An expression is a number or a list, ``[operation, *arguments]``. ``["column", name]`` reads a
covariate. Results store expressions as JSON, and only the operations below can be replayed, so
neither a formula nor a result file can run code.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr

from tivac_pm.support.types import Floats

Expression = Any
# Over a short part of a cycle the harmonics are nearly alike, and would need huge coefficients.
_LEAST_NEW = 0.003


def spline_knots(x: Floats, df: int) -> list[float]:
    """At most ``df + 1`` knots: the ends, and quantiles that are even in normal scores.

    Those crowd into the tails, where a skewed covariate's effect bends most.
    """
    if len(distinct := np.unique(x)) <= df + 1:
        return distinct.tolist()
    inner = np.quantile(x, ndtr(np.linspace(-2.33, 2.33, df + 1))[1:-1], method="nearest")
    knots = np.unique([distinct[0], *inner, distinct[-1]])
    if len(knots) <= df:  # ties, such as a dose that is mostly zero
        return spline_knots(distinct, df) if len(distinct) < len(x) else knots.tolist()
    return knots.tolist()


def natural_spline(x: Floats, j: Any, *knots: Any) -> Floats:
    """The natural cubic spline that is 1 at knot j and 0 at the others; straight beyond them."""
    from scipy.interpolate import CubicSpline  # slow to load, and seldom needed

    curve = CubicSpline(np.array(knots), np.eye(len(knots))[int(j)], bc_type="natural")
    inside = np.clip(x, knots[0], knots[-1])
    return curve(inside) + curve(inside, 1) * (x - inside)


def harmonic(x: Floats, period: Any, j: Any) -> Floats:
    """From j = 0: a cycle's cosine and sine, then those of its half, its third, and so on."""
    return np.cos(2 * np.pi * ((j // 2 + 1) * x / period - j % 2 / 4))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "log2": np.log2,
    "sqrt": np.sqrt,
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "natural_spline": natural_spline,
    "harmonic": harmonic,
    "polynomial": lambda x, *coefficients: np.polynomial.polynomial.polyval(x, coefficients),
}


def evaluate(expression: Expression, values: Mapping[str, Floats]) -> Floats:
    """The expression's value; NaN or infinite where it has none."""
    if not isinstance(expression, list):
        return np.asarray(float(expression))
    operation, *arguments = expression
    if operation == "column":
        return values[arguments[0]]
    with np.errstate(all="ignore"):
        result = _OPERATIONS[operation](*(evaluate(item, values) for item in arguments))
    return np.asarray(result, dtype=float)


def require_known(expression: Expression) -> None:
    """Raise ValueError unless ``evaluate`` knows every operation."""
    if isinstance(expression, list) and expression[0] != "column":
        if expression[0] not in _OPERATIONS:
            raise ValueError(f"a term uses the unknown operation {expression[0]!r}")
        for item in expression[1:]:
            require_known(item)


def freeze(expression: Expression, values: Mapping[str, Floats]) -> Expression:
    """Replace center, scale, poly and spline by arithmetic with the constants that these rows give.

    None stands for a spline's column that the rows have too few values for.
    """
    if not isinstance(expression, list) or expression[0] == "column":
        return expression
    operation, *arguments = expression
    arguments = [freeze(item, values) for item in arguments]
    if operation in _OPERATIONS:
        return [operation, *arguments]
    x = evaluate(arguments[0], values)
    if x.ndim == 0 or not np.isfinite(x).all() or np.ptp(x) == 0:
        return arguments[0]  # nothing to scale; the design's checks name the fault
    if operation == "spline":
        j, knots = arguments[1], spline_knots(x, int(arguments[2]))
        return ["natural_spline", arguments[0], j, *knots] if j < len(knots) else None
    centred = ["-", arguments[0], float(x.mean())]
    if operation == "center":
        return centred
    scaled = ["/", centred, float(x.std(ddof=1))]
    if operation == "scale":
        return scaled
    degree = int(arguments[1])
    powers = np.vander(evaluate(scaled, values), degree + 1, increasing=True)
    # The last of the polynomials that are orthonormal over the rows, as in R's poly.
    monic = np.append(-np.linalg.lstsq(powers[:, :-1], powers[:, -1])[0], 1.0)
    if len(np.unique(x)) <= degree:
        return 0.0
    return ["polynomial", scaled, *(monic / np.linalg.norm(powers @ monic)).tolist()]


def columns_of(expression: Expression) -> list[str]:
    """The covariates that an expression reads, in order and once each."""
    if not isinstance(expression, list):
        return []
    if expression[0] == "column":
        return [expression[1]]
    return list(dict.fromkeys(name for item in expression[1:] for name in columns_of(item)))


def harmonics(
    x: Expression, period: float, n: int, values: Mapping[str, Floats]
) -> tuple[Expression, ...]:
    """A cycle's columns, less those that these rows cannot tell from the earlier ones."""
    places = np.unique(evaluate(x, values))
    span, kept = np.full((len(places), 1), len(places) ** -0.5), []
    for j in range(2 * n):
        rest = harmonic(places, period, j)
        for _ in range(2):  # again, for the rounding error
            rest = rest - span @ (span.T @ rest)
        if rest.std() > _LEAST_NEW:
            span = np.column_stack([span, rest / np.linalg.norm(rest)])
            kept.append(["harmonic", x, period, j])
    return tuple(kept)
