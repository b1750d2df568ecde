"""numba's compiler, without the work that no kernel needs.

numba gives every function machine code and an entry from Python, though a caller takes in its callees' LLVM code
and makes machine code of them again. Here only what Python calls gets either. This file is part of every kernel's
key in the cache.
"""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from types import FunctionType
from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.target_extension import CPU, dispatcher_registry, jit_registry
from numba.core.targetconfig import ConfigStack

from filters.kernel_cache import KernelCache

_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class Kernel(CPUDispatcher):
    """What Python calls. To another kernel it is a `Subroutine`."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        super().__init__(function, targetoptions=_OPTIONS | options, pipeline_class=_KernelCompiler)
        self._subroutines: dict[str, Subroutine] = {}
        with suppress(RuntimeError):  # Neither the package's directory nor the user's cache is writable.
            self._cache = KernelCache(function, compiler=__file__)

    @property
    def _numba_type_(self) -> Any:
        # A callee inherits these from its caller. Were there one copy, its bits would depend on who had called first.
        caller = ConfigStack.top_or_none()
        inherited = f"{caller.nrt} {sorted(caller.fastmath.flags) if caller.fastmath else []}" if caller else ""
        if inherited not in self._subroutines:
            self._subroutines[inherited] = Subroutine(self.py_func, **self.targetoptions)
        return types.Dispatcher(self._subroutines[inherited])

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock, ExitStack() as stack:
            if isinstance(self._cache, KernelCache):
                stack.enter_context(self._cache.reserved(signature))
            return super().compile(signature)

    def add_overload(self, compiled: Any) -> None:
        super().add_overload(compiled)
        # Those of its subroutines too, which `print` needs.
        for environment in compiled._find_referenced_environments():
            compiled.library.codegen.set_env(environment.env_name, environment)


class _Linked(CPUDispatcher):
    """A function that exists only inside the kernels that call it, and is cached as a part of them."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=options | {"no_cfunc_wrapper": True}, pipeline_class=_LinkedCompiler)

    def add_overload(self, compiled: Any) -> None:
        self.overloads[tuple(compiled.signature.args)] = compiled


class Subroutine(_Linked):
    """One of our own."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        # Symbols are a name and a count that each process keeps. Under its own name, a subroutine in one cached kernel
        # could replace the constants that the same function needs where it was cached as a kernel.
        twin = FunctionType(function.__code__, function.__globals__, None, function.__defaults__, function.__closure__)
        twin.__qualname__ = f"{function.__qualname__}_linked"
        super().__init__(twin, _OPTIONS | options)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """numba would compile a version for each integer constant. LLVM folds them anyway."""
        plain = [types.unliteral(kind) if isinstance(kind, types.IntegerLiteral) else kind for kind in arguments]
        return super().get_call_template(plain, keywords)


class _Target(CPU):
    """The processor as kernels see it. numba's own functions, such as `np.zeros`, are `_Linked` on it."""


dispatcher_registry[_Target] = CPUDispatcher
jit_registry[_Target] = lambda **options: lambda function: _Linked(function, options)


class _LinkedLibrary(JITCodeLibrary):
    def _finalize_final_module(self) -> None:
        self._finalized = True


class _KernelCompiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.targetctx = self.state.targetctx.subtarget(target=_Target)
        return super().compile_extra(function)


class _LinkedCompiler(_KernelCompiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _LinkedLibrary(self.state.targetctx.codegen(), function.__qualname__)
        # Not by `no_cpython_wrapper`: numba compiles its own functions anew for callers with other flags.
        self.state.targetctx = self.state.targetctx.subtarget(
            create_cpython_wrapper=lambda *_, **__: None, get_executable=lambda *_: object()
        )
        return super().compile_extra(function)
