"""The one way kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk.

    A kernel releases the interpreter lock, so that a refit does not hold up a close, and divides by zero as
    NumPy does, so that a bad parameter draw gives a non-finite likelihood and not an exception.
    """
    return kernel_with()(function)


def kernel_with(**options: Any) -> Callable[[Function], Function]:
    """`kernel` with further options of `numba.njit`, such as `inline` or `fastmath`."""

    def compile_(function: Function) -> Function:
        try:
            return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
        except RuntimeError:  # Neither the package's directory nor the user's cache is writable.
            return numba.njit(nogil=True, error_model="numpy", **options)(function)

    return compile_
