"""The one thread that may touch a GPU, and the merging of other threads' calls into batches.

PyTorch's MPS backend aborts the process when two threads use it at once, and any device does far
more with one large call than with many small ones.
"""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

from boardgym_agents.networks.placement import is_device

P = ParamSpec("P")
T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])
Answer = tuple[np.ndarray, np.ndarray]
_local = threading.local()


def _take_ownership() -> None:
    _local.is_owner = True
    # Else autograd would run backward passes in a thread of its own.
    sys.modules["torch"].autograd.set_multithreading_enabled(False)


@cache
def _owner() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, "device", _take_ownership)


_making = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_owner.cache_clear)


def on_device(place: str, function: Callable[P, T], *args: P.args, **options: P.kwargs) -> T:
    """Call `function` in the thread that owns the device. On the cores, any thread will do."""
    if not is_device(place) or hasattr(_local, "is_owner"):
        return function(*args, **options)
    with _making:
        owner = _owner()
    return owner.submit(function, *args, **options).result()


def uses_device(method: F) -> F:
    """For methods of an object with a `place`."""

    @wraps(method)
    def owned(self: Any, *args: Any, **options: Any) -> Any:
        return on_device(self.place, method, self, *args, **options)

    return cast(F, owned)


class Batcher:
    """A function on a device, for many threads. Calls that wait together are answered as one.

    It takes arrays with a row per position and then `actions` and `starts`, and gives a logit per
    action and a row of values per position.
    """

    def __init__(self, place: str, function: Callable[..., Answer]) -> None:
        self.place, self._function = place, function
        self._waiting: deque[tuple[tuple[np.ndarray, ...], Future[Answer]]] = deque()

    def __call__(self, *arrays: np.ndarray) -> Answer:
        answer: Future[Answer] = Future()
        self._waiting.append((arrays, answer))
        self._serve()
        return answer.result()

    @uses_device
    def _serve(self) -> None:
        calls = [self._waiting.popleft() for _ in range(len(self._waiting))]
        if not calls:
            return
        *parts, starts = zip(*(arrays for arrays, _ in calls))
        counts = np.concatenate([[0], *map(np.diff, starts)])
        try:
            logits, values = self._function(*map(np.concatenate, parts), counts.cumsum())
        except Exception as error:
            for _, answer in calls:
                answer.set_exception(error)
            return
        for own, (_, answer) in zip(starts, calls):
            rows, actions = own.size - 1, own[-1]
            answer.set_result((logits[:actions], values[:rows]))
            logits, values = logits[actions:], values[rows:]
