"""The decorators that compile a function."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher

from boardgym.jit.cache import KernelCache
from boardgym.jit.parts import Part
from boardgym.util.checks import BoardgymError

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, bool | str | None] = {
    "nopython": True,
    "boundscheck": None,
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def kernel(function: F) -> F:
    """Compile `function` with Numba on first use, and keep the result on disk.

    A kernel releases the GIL and cannot allocate arrays, which spares it reference counting.
    """
    return _compile(function)


def helper(function: F) -> F:
    """A kernel that only other kernels call. They inline it, and Python cannot call it."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def inlined(function: F) -> F:
    """A helper that is pasted into its callers, and so may return views of arrays."""
    return _compile(function, no_cpython_wrapper=True, inline="always")


class _Kernel(CPUDispatcher):
    """Machine code for Python and for calls by address. Other kernels see its `Part` instead."""

    def compile(self, signature: Any) -> Any:
        if numba.config.DISABLE_JIT:
            raise BoardgymError(
                "boardgym cannot run with NUMBA_DISABLE_JIT set, since its kernels call each other "
                "by address. Unset it. To find a bad index in a kernel, set NUMBA_BOUNDSCHECK=1."
            )
        return super().compile(signature)

    @cached_property
    def _part(self) -> Part:
        return Part(self.py_func, self.targetoptions, isinstance(self._cache, KernelCache))

    @property
    def _numba_type_(self) -> Any:
        return self._part._numba_type_


def _compile(function: F, **options: bool | str) -> F:
    dispatcher = _Kernel(function, targetoptions=_OPTIONS | options)
    # A copy made by pickling gets no cache: cached code imports a module that may be missing there.
    dispatcher._cache = KernelCache(function)
    return cast(F, dispatcher)
