"""Records of arrays, which compiled code receives as one pointer.

numba passes a tuple of arrays as a hundred separate numbers, and most of its compiling would go
into those. A record is a table of words, and a field is read from it where it is used.
"""

import math
from array import array
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache, partial
from typing import Annotated, Any, ClassVar, dataclass_transform, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.datamodel import default_manager
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

from tivac_pm.compiler.internals import moved
from tivac_pm.support.types import Floats, Ints

# In compiled code, plain ``Floats`` and ``Ints`` are vectors. Every array is contiguous.
Grid = Annotated[Floats, types.float64[:, ::1]]
Cube = Annotated[Floats, types.float64[:, :, ::1]]
IntGrid = Annotated[Ints, types.int64[:, ::1]]
# Unsigned indices skip numba's test for a negative one.
Indices = Annotated[Ints, types.uint32[::1]]
IndexGrid = Annotated[Ints, types.uint32[:, ::1]]

_PLAIN = {
    Floats: types.float64[::1],
    Ints: types.int64[::1],
    bool: types.boolean,
    float: types.float64,
    int: types.int64,
}
_WORD, _CACHE_LINE = ir.IntType(64), 64


@dataclass_transform(frozen_default=True, eq_default=False)
class Record:
    """A frozen dataclass of integers, arrays and other records."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    _numba_type_: ClassVar[Any]

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False)(cls)
        cls._numba_type_ = _Pointer(cls)

    def __post_init__(self) -> None:
        words: list[int] = []
        for name, words_of in _writers(self._numba_type_):
            words += words_of(getattr(self, name))
        table = array("q", words)
        vars(self).update(_table=table, _address=table.buffer_info()[0])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))


def compiled_type(hint: Any) -> Any:
    """What an annotation means to numba."""
    if hasattr(hint, "__metadata__"):
        return hint.__metadata__[0]
    return _PLAIN.get(hint) or hint._numba_type_


def aligned(*shape: int) -> Floats:
    """An empty array that starts on a cache line, so that no load of its lanes spans two."""
    size = math.prod(shape)
    room = np.empty(size + _CACHE_LINE // 8)
    start = -room.ctypes.data % _CACHE_LINE // 8
    return room[start : start + size].reshape(shape)


class _Pointer(types.Type):
    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"{record.__module__}.{record.__name__}")


@register_model(_Pointer)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@cache
def _places(pointer: _Pointer) -> dict[str, tuple[int, Any]]:
    """Each field's first word, and its type."""
    hints, found, start = get_type_hints(pointer.record, include_extras=True), {}, 0
    for field in fields(pointer.record):
        kind = compiled_type(hints[field.name])
        found[field.name] = start, kind
        start += 5 + 2 * kind.ndim if isinstance(kind, types.Array) else 1
    return found


@cache
def _writers(pointer: _Pointer) -> list[tuple[str, Callable[[Any], tuple[int, ...]]]]:
    """Each field's name, and what turns its value into words."""
    return [(name, _writer(kind)) for name, (_, kind) in _places(pointer).items()]


def _writer(kind: Any) -> Callable[[Any], tuple[int, ...]]:
    if isinstance(kind, _Pointer):
        return lambda record: (record._address,)
    if not isinstance(kind, types.Array):
        return lambda number: (number,)
    model = default_manager[kind]
    parts = ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")
    if list(map(model.get_field_position, parts)) != list(range(model.field_count)):
        raise moved("it lays out an array in a way that is not known here")
    return partial(_array_words, np.dtype(kind.dtype.name), kind.ndim)


def _array_words(dtype: np.dtype[Any], ndim: int, value: Any) -> tuple[int, ...]:
    if value.dtype != dtype or value.ndim != ndim or not value.flags.c_contiguous:
        raise TypeError(f"A field must be contiguous {dtype} in {ndim} dimensions, not {value!r}.")
    return 0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides


@unbox(_Pointer)
def _unbox(_kind: Any, record: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(record, "_address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Pointer

    def generic_resolve(self, pointer: _Pointer, name: str) -> Any:
        return _places(pointer).get(name, (0, None))[1]


@lower_getattr_generic(_Pointer)
def _read(context: Any, builder: Any, pointer: _Pointer, table: Any, name: str) -> Any:
    start, kind = _places(pointer)[name]
    place = cgutils.gep_inbounds(builder, table, start)
    value = builder.load(builder.bitcast(place, context.get_value_type(kind).as_pointer()))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value
