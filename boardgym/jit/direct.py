"""Calling kernels without Numba's choice among signatures, which takes microseconds."""

from collections.abc import Callable
from typing import Any

import numba


def specialised(function: Any, *examples: Any) -> Callable[..., Any]:
    """A kernel for arguments of just the types of these examples. Nothing checks that they are."""
    return function.compile(tuple(map(numba.typeof, examples)))
