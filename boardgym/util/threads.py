"""Sharing kernels' work between cores. Kernels release the GIL, so threads are enough."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any, TypeVar

import numpy as np

from boardgym.util.checks import whole
from boardgym.util.machine import cores

T = TypeVar("T")
_APART = 128  # Bytes. Two cores that write to one cache line slow each other down.


def thread_count(name: str, value: object) -> int:
    """None asks for every core."""
    return cores() if value is None else whole(name, value, 1, 1024)


def private(array: np.ndarray) -> np.ndarray:
    """A copy of a flat array that shares its cache lines with nothing else."""
    margin = _APART // array.itemsize
    copy = np.empty(array.size + 2 * margin, array.dtype)[margin:-margin]
    copy[:] = array
    return copy


def in_threads(
    function: Callable[..., T],
    shares: Sequence[tuple[Any, ...]],
    stop: Callable[[], None] = lambda: None,
) -> list[T]:
    """Call `function` with each share of arguments at once, the first in this thread.

    After an error or Ctrl-C, `stop` is called and the other threads are waited for.
    """
    if len(shares) == 1:
        return [function(*shares[0])]
    others = [_pool(len(shares) - 1).submit(function, *share) for share in shares[1:]]
    try:
        return [function(*shares[0]), *(other.result() for other in others)]
    except BaseException:
        stop()
        wait(others)
        raise


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # Threads do not survive a fork.
