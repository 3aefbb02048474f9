"""The compiled log-likelihood as a PyTensor operation.

The sampler's code receives only a *handle*: the addresses and shapes of the likelihood's arrays.
It is then small, and is compiled once for any data of the same shape.
"""

import ctypes
from functools import cache
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from tivac_pm._types import Floats, Ints
from tivac_pm.likelihood import row_function
from tivac_pm.likelihood.accumulate import evaluate, scratch_for
from tivac_pm.likelihood.core import Likelihood
from tivac_pm.likelihood.jit import cache_folder, caching
from tivac_pm.likelihood.layout import Layout
from tivac_pm.likelihood.rows import Rows


def handle(likelihood: Likelihood) -> Ints:
    """(1 + arrays, 4). It is good in this process only, and while ``likelihood`` lives."""
    layout = likelihood.layout
    lines = [[_entry().address, row_function.address(likelihood.source), layout.n_predictors, 0]]
    for array in (*layout[1:], *likelihood.rows):
        assert isinstance(array, np.ndarray)
        assert array.flags.c_contiguous
        assert array.itemsize == 8
        lines.append([array.ctypes.data, *array.shape, *[0] * (3 - array.ndim)])
    return np.array(lines, dtype=np.int64)


class LogLikelihood(Op):
    """From a handle and the parameters, to the log-likelihood followed by its gradient."""

    __props__ = ()

    def make_node(self, handle: Any, theta: Any) -> Apply:
        return Apply(self, [pt.as_tensor(handle), pt.as_tensor(theta)], [pt.dvector()])

    def perform(self, _node: Apply, inputs: Any, outputs: Any) -> None:
        lines, out = np.ascontiguousarray(inputs[0]), np.append(0.0, inputs[1])
        entry = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(int(lines[0, 0]))
        entry(lines.ctypes.data, out.ctypes.data)
        outputs[0][0] = out

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        # Only the value is differentiated: nothing downstream reads the gradient's elements.
        return [inputs[0].zeros_like("float64"), cotangents[0][0] * outputs[0][1:]]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback


@intrinsic
def _pointer(_context: Any, address: Any) -> Any:
    return types.voidptr(types.int64), lambda context, builder, _, args: builder.inttoptr(
        args[0], context.get_value_type(types.voidptr)
    )


@intrinsic
def _call(_context: Any, address: Any, lines: Any, out: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, pointer]).as_pointer()
        builder.call(
            builder.inttoptr(args[0], kind), [builder.inttoptr(a, pointer) for a in args[1:]]
        )

    return types.void(types.int64, types.int64, types.int64), generate


@register_funcify_default_op_cache_key(LogLikelihood)
def _funcify(_op: LogLikelihood, *_node: Any, **_settings: Any) -> Any:
    @numba_njit
    def log_likelihood(lines: Ints, theta: Floats) -> Floats:
        out, table = np.empty(len(theta) + 1), np.ascontiguousarray(lines)
        for i in range(len(theta)):
            out[i + 1] = theta[i]
        _call(table[0, 0], table.ctypes.data, out.ctypes.data)
        # Reading the table here keeps it alive through the call.
        return out[: 1 + table[8, 1]]

    # PyTensor keeps this on disk too, and must not reuse it after this module changes.
    folder = cache_folder()
    return log_likelihood, int(folder.name, 16) if folder else 0


def _evaluate(lines: Any, out: Any) -> None:
    """``out`` brings the parameters after its first element, and takes the results away."""
    h, ints, floats = numba.carray(lines, (14, 4)), np.int64, np.float64
    layout = Layout(
        h[0, 2],
        numba.carray(_pointer(h[1, 0]), (h[1, 1], h[1, 2]), ints),
        numba.carray(_pointer(h[2, 0]), (h[2, 1], h[2, 2]), ints),
        numba.carray(_pointer(h[3, 0]), (h[3, 1], h[3, 2]), ints),
        numba.carray(_pointer(h[4, 0]), (h[4, 1], h[4, 2]), floats),
        numba.carray(_pointer(h[5, 0]), (h[5, 1], h[5, 2]), floats),
        numba.carray(_pointer(h[6, 0]), h[6, 1], np.uint64),
        numba.carray(_pointer(h[7, 0]), (h[7, 1], h[7, 2]), np.uint64),
        numba.carray(_pointer(h[8, 0]), h[8, 1], ints),
        numba.carray(_pointer(h[9, 0]), h[9, 1], ints),
    )
    rows = Rows(
        numba.carray(_pointer(h[10, 0]), (h[10, 1], h[10, 2]), floats),
        numba.carray(_pointer(h[11, 0]), h[11, 1], ints),
        numba.carray(_pointer(h[12, 0]), h[12, 1], ints),
        numba.carray(_pointer(h[13, 0]), h[13, 1], floats),
    )
    result = numba.carray(out, 1 + len(layout.first))
    theta, gradient = result[1:].copy(), result[1:]
    result[0] = evaluate(h[0, 1], layout, rows, theta, gradient, np.empty(0), scratch_for(layout))


@cache
def _entry() -> Any:
    with caching() as on_disk:
        return numba.cfunc("void(CPointer(int64), CPointer(float64))", cache=on_disk)(_evaluate)
