"""How the loops over a feed's bytes are compiled, and the steps that they share.

Each step takes the place `at` and the `stop` of its message, and gives the place after what it read. A step that fails
gives a place beyond `stop`, from which every later step fails too, so a loop need only check where it ends.

numba's cache watches a kernel's own file alone: after editing this one, delete the `.nbi` files of `connectors`.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
Bytes: TypeAlias = NDArray[np.uint8]
Integers: TypeAlias = NDArray[np.int64]

# The bytes come from outside, so every index is checked: a mistake here raises, and cannot read beyond a buffer.
# Nothing is allocated, and counting references to the arrays would take longer than reading them.
_OPTIONS = {"boundscheck": True, "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compiled on first use, and cached on disk. It releases the interpreter lock, so the next fetch goes on."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # Neither the package's directory nor the user's cache is writable.
        compiled.enable_caching()
    return compiled


def step(function: Function) -> Function:
    """A part of kernels, with no entry from Python."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


@step
def byte_at(content: Bytes, at: int) -> int:
    """An unsigned index is checked with one comparison, and cannot count from the end."""
    return int(content[np.uint64(at)]) & 255


@step
def varint(content: Bytes, at: int, stop: int) -> tuple[int, int]:
    """A zigzag integer, as Kafka and Avro write them. One of more than nine bytes fails."""
    bits = shift = 0
    while at < stop and shift < 63:
        byte = byte_at(content, at)
        bits |= (byte & 127) << shift
        at += 1
        shift += 7
        if byte < 128:
            return (bits >> 1) ^ -(bits & 1), at
    return 0, stop + 1


@step
def is_ascii(content: Bytes, start: int, stop: int) -> bool:
    bits = 0
    for at in range(start, stop):
        bits |= byte_at(content, at)
    return bits < 128


@step
def find_name(content: Bytes, start: int, stop: int, names: Integers) -> int:
    """The row of a `name_table` that these bytes spell, or -1."""
    size = stop - start
    for row in range(names.shape[0]):
        if names[row, 0] == size:
            same = 0
            while same < size and names[row, same + 1] == byte_at(content, start + same):
                same += 1
            if same == size:
                return row
    return -1


def name_table(names: Sequence[str]) -> Integers:
    """A row for each name: its length, then its bytes."""
    spelled = [name.encode() for name in names]
    width = max(map(len, spelled))
    return np.array([[len(name), *name.ljust(width)] for name in spelled], np.int64)
