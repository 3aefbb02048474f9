"""Eight floats at a time, for compiled loops whose rounding must not vary.

A compiler that may reorder sums vectorises them well, but differently in each caller and again
when code comes from the cache. Workers would then disagree in the last digits. So nothing is left
to it: these operations say which numbers are added to which.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 8

_INT, _VECTOR = ir.IntType(32), ir.VectorType(ir.DoubleType(), WIDTH)


class _Lanes(types.Type):
    pass


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes("tivac_lanes")


@intrinsic
def repeat(_typing: Any, x: Any) -> Any:
    """One number in every lane."""
    return _LANES(types.float64), lambda _c, builder, _s, args: _splat(builder, args[0])


@intrinsic
def add(_typing: Any, a: Any, b: Any) -> Any:
    """``a + b``."""
    return _LANES(_LANES, _LANES), lambda _c, builder, _s, args: builder.fadd(*args)


@intrinsic
def mul(_typing: Any, a: Any, b: Any) -> Any:
    """``a * b``."""
    return _LANES(_LANES, _LANES), lambda _c, builder, _s, args: builder.fmul(*args)


@intrinsic
def fma(_typing: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, in one step where the processor can."""
    return _LANES(_LANES, _LANES, _LANES), lambda _c, builder, _s, args: _call(
        builder, f"llvm.fmuladd.v{WIDTH}f64", _VECTOR, args
    )


@intrinsic
def total(_typing: Any, a: Any) -> Any:
    """The lanes' sum, taken by halves."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        value, n = args[0], WIDTH
        while n := n // 2:
            halves = (_constant(_INT, range(first, first + n)) for first in (0, n))
            value = builder.fadd(*(builder.shuffle_vector(value, value, half) for half in halves))
        return builder.extract_element(value, _INT(0))

    return types.float64(_LANES), generate


@intrinsic
def load(_typing: Any, array: Any, start: Any, n: Any) -> Any:
    """The next ``n`` numbers of a contiguous array from ``start``, at most WIDTH; then zeros."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, alignment, mask = _place(context, builder, signature, args)
        with _whole_or_part(builder, args[2]) as (whole, part):
            with whole:
                first = builder.load(address, align=8), builder.block
            with part:
                operands = [address, alignment, mask, _VECTOR(None)]
                masked = _call(builder, f"llvm.masked.load.v{WIDTH}f64.p0", _VECTOR, operands)
                second = masked, builder.block
        value = builder.phi(_VECTOR)
        value.add_incoming(*first)
        value.add_incoming(*second)
        return value

    return (_LANES(array, types.int64, types.int64), generate) if _is_plain(array) else None


@intrinsic
def store(_typing: Any, array: Any, start: Any, n: Any, value: Any) -> Any:
    """Write the lanes that ``load`` would read."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        operands = [args[3], *_place(context, builder, signature, args)]
        with _whole_or_part(builder, args[2]) as (whole, part):
            with whole:
                builder.store(*operands[:2], align=8)
            with part:
                _call(builder, f"llvm.masked.store.v{WIDTH}f64.p0", ir.VoidType(), operands)

    signature = types.void(array, types.int64, types.int64, _LANES)
    return (signature, generate) if _is_plain(array) else None


def _is_plain(array: Any) -> bool:
    return bool(array.layout == "C" and array.dtype == types.float64)


def _whole_or_part(builder: Any, n: Any) -> Any:
    """A branch, as a masked move is several times slower than a plain one on some processors."""
    return builder.if_else(builder.icmp_signed(">=", n, n.type(WIDTH)), likely=True)


def _place(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """The address, its alignment, and the mask of the first n lanes."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    address = builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())
    lanes = _constant(args[2].type, range(WIDTH))
    return [address, _INT(8), builder.icmp_signed("<", lanes, _splat(builder, args[2]))]


def _constant(kind: Any, values: range) -> Any:
    return ir.VectorType(kind, len(values))([kind(value) for value in values])


def _splat(builder: Any, value: Any) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, WIDTH)(None), value, _INT(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_INT, WIDTH)(None))


def _call(builder: Any, name: str, result: Any, args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)
