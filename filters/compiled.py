"""The one way kernels are compiled and cached."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.typing.templates import infer_global

from filters.compiler import Kernel, Subroutine
from filters.kernel_cache import remember_sources

Function = TypeVar("Function", bound=Callable[..., Any])

_subroutines: list[Any] = []
"""numba itself keeps only weak references to them."""


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk, until the kernel or anything that it uses is edited.

    A kernel releases the interpreter lock, so that a refit does not hold up a close, and divides by zero as
    NumPy does, so that a bad parameter draw gives a non-finite likelihood and not an exception.
    """
    return kernel_with()(function)


def kernel_with(**options: Any) -> Callable[[Function], Function]:
    """`kernel` with further options of `numba.njit`, such as `inline` or `fastmath`."""

    def compile_(function: Function) -> Function:
        remember_sources(function)
        return cast(Function, Kernel(function, **options))

    return compile_


def subroutine(function: Function) -> Function:
    """Let kernels call `function`. To Python it stays a plain function."""
    compiled = Subroutine(function)
    remember_sources(function)
    _subroutines.append(compiled)
    infer_global(function, numba.types.Dispatcher(compiled))
    return function
