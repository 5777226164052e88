"""Runs kernels on several cores. Kernels release the GIL, so threads are enough for that."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any, TypeVar

import numpy as np

from boardgym.util.checks import whole
from boardgym.util.machine import cores

T = TypeVar("T")
# Two cores that write to one cache line slow each other down. This many bytes keep them apart.
_PADDING_BYTES = 128


def thread_count(name: str, value: object) -> int:
    """Check the option `name`, a number of threads. None means one thread for each core."""
    return cores() if value is None else whole(name, value, 1, 1024)


def private(array: np.ndarray) -> np.ndarray:
    """Return a copy of a flat array that shares no cache line with any other data."""
    margin = _PADDING_BYTES // array.itemsize
    copy = np.empty(array.size + 2 * margin, array.dtype)[margin:-margin]
    copy[:] = array
    return copy


def in_threads(
    function: Callable[..., T],
    shares: Sequence[tuple[Any, ...]],
    stop: Callable[[], None] = lambda: None,
) -> list[T]:
    """Call `function(*share)` for all the shares at once, and return the results in order.

    The first share runs in this thread. After an error or Ctrl-C, `stop` is called to tell the
    other threads to finish, and the error is raised once they have.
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
