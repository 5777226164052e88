"""The decorators that compile a function."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

from boardgym.jit.cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])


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


def _compile(function: F, **options: bool | str) -> F:
    dispatcher = numba.njit(
        nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True, **options
    )(function)
    dispatcher._cache = KernelCache(function)
    return dispatcher
