"""Compiling functions with numba, each once and on its own.

numba would copy a function into every caller and optimise it there again. These are called by a
symbol instead, as in a shared library, which cuts the time to compile by more than half.
"""

import inspect
import sys
from collections.abc import Callable, Iterator
from functools import update_wrapper
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar

import numba
from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from tivac_pm.compiler.cache import caching
from tivac_pm.compiler.records import compiled_type

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Kernel(Generic[Arguments, Result]):
    """A function that is compiled when first used, for its annotated types and no others.

    It may allocate nothing. Without reference counts a slice is free, to run and to compile.
    It must name the kernels that it calls as plain globals, so that they can be loaded before it.
    """

    def __init__(self, function: Callable[Arguments, Result], entry: bool, inline: bool) -> None:
        update_wrapper(self, function)
        self.function, self.entry, self.inline = function, entry, inline
        self.name = f"{function.__module__}:{function.__name__}"
        self._loaded: Any = None
        type_callable(self)(self._typer)
        lower_builtin(self, types.VarArg(types.Any))(self._call)

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if not self.entry:
            raise TypeError(f"Only compiled code can call {self.name}.")
        return (self._loaded or self.load())(*args, **kwargs)

    def load(self) -> Any:
        """numba's dispatcher, from the cache or compiled now."""
        with caching() as on_disk:
            if self._loaded is None:
                for callee in self.callees():
                    callee.load()
                given = inspect.signature(self.function).parameters.values()
                loaded = numba.njit(
                    tuple(compiled_type(each.annotation) for each in given),
                    cache=on_disk,
                    error_model="numpy",
                    forceinline=self.inline,
                    nogil=True,
                    no_cfunc_wrapper=True,
                    no_cpython_wrapper=not self.entry,
                    _nrt=False,
                )(self.function)
                (code,) = loaded.overloads.values()
                address = code.library.get_pointer_to_function(code.fndesc.llvm_func_name)
                binding.add_symbol(self.name, address)
                self._loaded = loaded
        return self._loaded

    def unchecked(self) -> Callable[Arguments, Result]:
        """A quicker way in, for a caller that is sure of its arguments' types."""
        (code,) = self.load().overloads.values()
        return code.entry_point

    def callees(self) -> Iterator["Kernel[Any, Any]"]:
        """Those that it calls by their symbols."""
        for name in self.function.__code__.co_names:
            if isinstance(callee := self.function.__globals__.get(name), Kernel):
                yield from callee.callees() if callee.inline else [callee]

    def stamp(self) -> str:
        """All by which numba decides whether the code in its cache is this function's."""
        source = Path(inspect.getfile(self.function))
        return f"{self.name} {source} {source.stat().st_mtime} {numba.__version__} {sys.version}"

    def _typer(self, _context: Any) -> Any:
        def typer(*_args: Any) -> Any:
            return self.load().nopython_signatures[0]

        vars(typer)["__signature__"] = inspect.signature(self.function)
        return typer

    def _call(self, context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if self.inline:
            (code,) = self.load().overloads.values()
            context.add_linking_libs([code.library])
            return context.call_internal(builder, code.fndesc, signature, args)
        convention, form = context.call_conv, (signature.return_type, signature.args)
        kind = convention.get_function_type(*form)
        function = cgutils.get_or_insert_function(builder.module, kind, self.name)
        status, result = convention.call_function(builder, function, *form, args)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result


def compiled(function: Callable[Arguments, Result]) -> Kernel[Arguments, Result]:
    """For a function that Python calls. Other threads run meanwhile."""
    return Kernel(function, entry=True, inline=False)


def kernel(function: Callable[Arguments, Result]) -> Kernel[Arguments, Result]:
    """For one that only compiled code calls, and that so needs no way in from Python."""
    return Kernel(function, entry=False, inline=False)


def small_kernel(function: Callable[Arguments, Result]) -> Kernel[Arguments, Result]:
    """As ``kernel``, but copied into each caller."""
    return Kernel(function, entry=False, inline=True)
