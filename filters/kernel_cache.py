"""A disk cache of compiled kernels that is keyed on everything they were compiled from.

numba copies the functions and constants that a kernel uses into its machine code, but looks for changes in the
kernel's own file only. Here the key follows the names in the kernel's body, and in the bodies of what it calls. It
holds the text of each file that gives code, the value of each constant, and the fields of each named tuple. It
holds no path or time, so a cache may be copied to another checkout.
"""

import hashlib
import inspect
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from enum import Enum, EnumType
from functools import cache, cached_property
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.core.caching import FunctionCache, IndexDataCacheFile

_LIBRARIES = sys.stdlib_module_names | {"llvmlite", "numba", "numpy", "scipy"}

_LONGEST_WAIT = 60.0
"""Seconds, for another process that is compiling the same kernel. It may have been stopped."""

_remembered: set[str] = set()
_watchers: list[tuple[int, Callable[[bool], AbstractContextManager[object]]]] = []
"""Each with its process: a fork must not call those of its parent."""


@contextmanager
def watching_misses(watcher: Callable[[bool], AbstractContextManager[object]]) -> Iterator[None]:
    """A kernel that is not in the cache is got inside `watcher(taken)`: whether another process is compiling it."""
    _watchers.append(entry := (os.getpid(), watcher))
    try:
        yield
    finally:
        _watchers.remove(entry)


def remember_sources(function: Callable[..., Any]) -> None:
    """Read the files of `function` and of what it imports now: by its first call they may have been edited."""
    if function.__module__ not in _remembered:
        _remembered.add(function.__module__)
        for value in (function, *function.__globals__.values()):
            if own := _own_function(value):
                _file_digest(own.__code__.co_filename)


class KernelCache(FunctionCache):
    """Each signature has files of its own, with the key in their names.

    A stale index is therefore never opened, and two processes that compile at once cannot mix up their entries.
    """

    def __init__(self, function: Callable[..., Any], compiler: str) -> None:
        """`compiler` is the file that sets the options of compilation."""
        super().__init__(function)
        self._compiler_digest = _file_digest(compiler)
        self._stem = f"{Path(function.__code__.co_filename).stem}.{function.__name__}-"

    @contextmanager
    def reserved(self, signature: Any) -> Iterator[None]:
        """Keep other processes from compiling this signature meanwhile: they wait, and then find it in the cache."""
        path = Path(self.cache_path, self._name_of(signature))
        with ExitStack() as stack:
            if not Path(f"{path}.1.nbc").exists():
                for watcher in [watcher for process, watcher in _watchers if process == os.getpid()]:
                    stack.enter_context(watcher(_is_locked(path)))
                with suppress(OSError, NotImplementedError):  # A timeout, or a file system without locks.
                    stack.enter_context(_lock(path, _LONGEST_WAIT))
            yield

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._select(signature)
        return super().load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._select(signature)
        super().save_overload(signature, compiled)
        for path in Path(self.cache_path).glob(f"{self._stem}*"):
            if not path.name.startswith(self._stem + self._key[0]):
                with suppress(OSError):
                    path.unlink()

    @cached_property
    def _key(self) -> tuple[str, str]:
        """The digests of the code and of the constants. Constants may be defined below the kernel, so this waits."""
        inputs = _Inputs(self._py_func)
        return _digest(self._compiler_digest, *sorted(inputs.files)), _digest(*inputs.constants)

    def _name_of(self, signature: Any) -> str:
        code, constants = self._key
        arguments = map(_describe_type, getattr(signature, "args", signature))
        return f"{self._stem}{code}-{_digest(self._impl.filename_base, constants, *arguments)}"

    def _select(self, signature: Any) -> None:
        self._cache_file = IndexDataCacheFile(self.cache_path, self._name_of(signature), self._key)


def _lock(path: Path, seconds: float) -> AbstractContextManager[object]:
    from filelock import FileLock

    return FileLock(f"{path}.lock", seconds)


def _is_locked(path: Path) -> bool:
    try:
        with _lock(path, 0):
            return False
    except (OSError, NotImplementedError) as error:
        return isinstance(error, TimeoutError)


class _Inputs:
    """What numba can reach from one function."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.files: set[str] = set()
        self.constants: list[str] = []
        self._seen: set[object] = set()
        self._visit(function, ())

    def _visit(self, value: Any, names: tuple[str, ...]) -> None:
        """`names` are those in the body that mentions `value`, and so the attributes that it may take from a module."""
        if isinstance(value, np.ndarray):
            self.constants.append(f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}")
        elif value is None or isinstance(value, Number | str | bytes | Enum | np.generic | np.dtype):
            self.constants.append(repr(value))
        elif isinstance(value, tuple):
            self.constants.append(f"{len(value)}{getattr(value, '_fields', '')}")
            for item in value:
                self._visit(item, names)
        elif isinstance(value, EnumType):
            self.constants.append(repr(list(value)))
        elif isinstance(value, type):
            self.constants.append(f"{value.__module__}.{value.__qualname__}")
            self._visit((getattr(value, "_fields", ()), *getattr(value, "_field_defaults", {}).values()), names)
        elif isinstance(value, ModuleType):
            if _is_own(value.__name__) and self._is_new((value, names)):
                self._visit_names(vars(value), names)
        elif (function := _own_function(value)) and self._is_new(function):
            self.files.add(_file_digest(function.__code__.co_filename))
            names = tuple(_names(function.__code__))
            self._visit_names(function.__globals__, names)
            self._visit((function.__defaults__, *(cell.cell_contents for cell in function.__closure__ or ())), names)

    def _visit_names(self, namespace: dict[str, Any], names: tuple[str, ...]) -> None:
        for name in names:
            if name in namespace:
                self._visit(namespace[name], names)

    def _is_new(self, item: object) -> bool:
        new = item not in self._seen
        self._seen.add(item)
        return new


def _own_function(value: Any) -> FunctionType | None:
    """The Python function behind a kernel, a subroutine or an intrinsic, unless it is a library's."""
    function = inspect.unwrap(value) if callable(value) and not isinstance(value, type) else None
    return function if isinstance(function, FunctionType) and _is_own(function.__module__) else None


def _is_own(module: str | None) -> bool:
    return module is not None and module.partition(".")[0] not in _LIBRARIES


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _describe_type(kind: Any) -> str:
    """numba's own name of a named tuple leaves out its fields, which the machine code finds by position."""
    if not isinstance(kind, types.BaseTuple):
        return str(kind)
    named = (kind.instance_class.__module__, kind.fields) if isinstance(kind, types.BaseNamedTuple) else ()
    return f"{kind}{named}{[_describe_type(item) for item in kind]}"


@cache
def _file_digest(path: str) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:  # Typed at a prompt, or generated.
        return path


def _digest(*parts: str) -> str:
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]
