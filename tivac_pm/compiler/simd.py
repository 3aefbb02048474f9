"""exp and log in plain arithmetic, and a call through a pointer.

A loop that calls the C library's exp cannot be vectorised, and that call is most of a row's cost.
"""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.polynomial import chebyshev

inline = numba.njit(error_model="numpy", fastmath={"contract"}, forceinline=True)

_LOG2 = math.log(2)
# Split so that an exponent times the high part is exact.
_LOG2_HIGH = float.fromhex("0x1.62e42feep-1")
_LOG2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, and leaves that in the low bits
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / n for n in range(19, 0, -2))
# Of 2**r on -1/2 to 1/2, less its constant. Dropping Chebyshev terms, not powers, saves three.
_TAYLOR = [(_LOG2 / 2) ** n / math.factorial(n) for n in range(16)]
_SHORTENED = chebyshev.cheb2poly(chebyshev.poly2cheb(_TAYLOR)[:11]) * 2.0 ** np.arange(11)
_EXP2_SERIES = tuple(_SHORTENED[:0:-1].tolist())
_SMALLEST = float(np.finfo(float).smallest_normal)


@intrinsic
def _reinterpret(_context: Any, x: Any) -> Any:
    """A float's bits as an integer, or the reverse."""
    other = types.int64 if x == types.float64 else types.float64
    return other(x), lambda context, builder, _, args: builder.bitcast(
        args[0], context.get_value_type(other)
    )


@intrinsic
def widest(_context: Any) -> Any:
    """Let the caller's loops fill the processor's widest registers, which LLVM avoids on some."""

    def generate(_context: Any, builder: Any, _signature: Any, _args: Any) -> None:
        # llvmlite's own method takes only attributes without a value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')

    return types.void(), generate


@inline
def horner(coefficients: tuple[float, ...], x: float) -> float:
    """An even number of coefficients, as two chains that the processor can run side by side."""
    odd, even, square = coefficients[0], coefficients[1], x * x
    for i in range(2, len(coefficients), 2):
        odd, even = odd * square + coefficients[i], even * square + coefficients[i + 1]
    return odd * x + even


@inline
def exp(x: float) -> float:
    """``2**k exp(r)`` with ``|r| <= log(2) / 2``; 0 below -708 and infinite above 709."""
    shifted = x * (1 / _LOG2) + _ROUNDER
    k = shifted - _ROUNDER
    value = horner(_EXP_SERIES, x - k * _LOG2_HIGH - k * _LOG2_LOW)
    value *= _reinterpret((_reinterpret(shifted) + 1023) << 52)
    value = math.inf if x > 709.0 else value
    return 0.0 if x < -708.0 else value


@inline
def quick_exp2(x: float) -> float:
    """``2**x`` for x below 1,000, in two thirds of the time of ``exp``. It stops at 2**-200."""
    x = x if x > -200.0 else -200.0
    shifted = x + _ROUNDER
    r = x - (shifted - _ROUNDER)
    value = horner(_EXP2_SERIES, r) * r + 1.0
    return _reinterpret(_reinterpret(value) + (_reinterpret(shifted) << 52))


@inline
def log(x: float) -> float:
    """``k log(2) + 2 atanh((m - 1) / (m + 1))`` with m within a factor sqrt(2) of 1."""
    k = (_reinterpret(x) - _ROOT_HALF) >> 52
    m = _reinterpret(_reinterpret(x) - (k << 52))
    s = (m - 1) / (m + 1)
    value = np.int32(k) * _LOG2 + s * horner(_ATANH_SERIES, s * s)
    value = value if x < math.inf else x
    value = -math.inf if x < _SMALLEST else value
    return math.nan if x < 0.0 else value


@intrinsic
def call(_context: Any, address: Any, work: Any, constants: Any, n: Any, everything: Any) -> Any:
    """Call the row function at ``address``. One compiled caller then serves any function."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        arrays = [
            context.make_array(signature.args[i])(context, builder, args[i]).data for i in (1, 2)
        ]
        kind = ir.FunctionType(
            ir.VoidType(), [*(array.type for array in arrays), args[3].type, args[4].type]
        )
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [*arrays, *args[3:]])

    return types.void(types.int64, work, constants, types.int64, types.int64), generate
