"""Compile a kernel on first use, with a disk cache where one can be had."""

import threading
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

# Any further fast-math flag would let the compiler remove the checks for NaN.
OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}

_compiling = threading.Lock()


class Kernel:
    """A function with one explicit signature."""

    def __init__(self, function: Callable[..., Any], signature: Any) -> None:
        self._function, self._signature = function, signature
        self._compiled: Callable[..., Any] | None = None

    def load(self) -> Callable[..., Any]:
        with _compiling:
            if self._compiled is None:
                try:
                    self._compiled = numba.njit(self._signature, cache=True, **OPTIONS)(self._function)
                except Exception:
                    # No folder is writable, or a cache file is damaged, which unpickling reports in many ways.
                    # A fault of the kernel itself is raised again here.
                    self._compiled = numba.njit(self._signature, **OPTIONS)(self._function)
            return self._compiled

    def __call__(self, *arguments: Any) -> Any:
        return (self._compiled or self.load())(*arguments)


def kernel(*argument_types: Any) -> Callable[[Callable[..., Any]], Kernel]:
    """Decorate a function that Python calls."""
    return lambda function: Kernel(function, argument_types)


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """Decorate a function that only kernels call."""
    unwrapped: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}  # these take time to compile
    return numba.njit(**OPTIONS, **unwrapped)(function)


def _prefetch(_context: Any, address: Any) -> Any:
    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(function, [builder.inttoptr(arguments[0], pointer), word(0), word(2), word(1)])

    return numba.types.void(numba.types.int64), generate


prefetch: Any = intrinsic(_prefetch)
"""A hint that the memory at an address will soon be read. Any address is safe, since nothing is read."""
