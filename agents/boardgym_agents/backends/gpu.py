"""The one thread that may touch a GPU, and the merging of other threads' calls into batches.

PyTorch's MPS backend aborts the process when two threads use it at once, and any device does far
more with one large call than with many small ones.
"""

import os
import re
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import ParamSpec, TypeVar

import numpy as np

from boardgym.util.checks import BoardgymError

P = ParamSpec("P")
T = TypeVar("T")
CPU = "cpu"
Answer = tuple[np.ndarray, np.ndarray]
_local = threading.local()
_DEVICE_ERROR = re.compile(r"(CUDA|HIP|MPS backend) (error|out of memory)|CUBLAS_|CUDNN_")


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


def on_device(device: str, function: Callable[P, T], *args: P.args, **options: P.kwargs) -> T:
    """Call `function` in the thread that owns the device. On the cores, any thread will do."""
    if device == CPU or hasattr(_local, "is_owner"):
        return function(*args, **options)
    with _making:
        owner = _owner()
    with _explaining(device):
        return owner.submit(function, *args, **options).result()


@contextmanager
def _explaining(device: str) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        if not (found := _DEVICE_ERROR.search(text := str(error))):
            raise
        reason = text[found.start() :].partition("\n")[0][:300]
        raise BoardgymError(
            f"The device {device} failed ({reason}). If it is full, free its memory or lower "
            "batch_size or search_batch. Otherwise use device=cpu."
        ) from error


def padded_size(count: int) -> int:
    """One of four sizes per doubling. Backends compile code for each shape, and MPS keeps it."""
    unit = 1 if count < 8 else max(8, 2 ** count.bit_length() // 8)
    return -(-count // unit) * unit


def power_of_two(count: int) -> int:
    return 1 << (count - 1).bit_length()


def _padded(parts: list[np.ndarray], counts: np.ndarray) -> list[np.ndarray]:
    """A batch in one of a few shapes, by repeating its last position and its last action."""
    *by_position, actions = parts
    rows = np.minimum(np.arange(padded_size(counts.size)), counts.size - 1)
    starts = np.concatenate([[0], counts, np.ones(rows.size - counts.size, int)]).cumsum()
    starts[-1] = power_of_two(int(starts[-1]))
    actions = np.pad(actions, (0, starts[-1] - actions.size), "edge")
    return [*(array[rows] for array in by_position), actions, starts]


class Batcher:
    """A function on a device, for many threads. Calls that wait together are answered as one.

    It takes arrays with a row per position and then `actions` and `starts`, and gives a logit per
    action and a row of values per position.
    """

    is_on_gpu = True

    def __init__(self, device: str, function: Callable[..., Answer]) -> None:
        self.device, self._function = device, function
        self._waiting: deque[tuple[tuple[np.ndarray, ...], Future[Answer]]] = deque()

    def __call__(self, *arrays: np.ndarray) -> Answer:
        answer: Future[Answer] = Future()
        self._waiting.append((arrays, answer))
        on_device(self.device, self._serve)
        with _explaining(self.device):
            return answer.result()

    def _serve(self) -> None:
        calls = [self._waiting.popleft() for _ in range(len(self._waiting))]
        if not calls:
            return
        *parts, starts = zip(*(arrays for arrays, _ in calls))
        counts = np.concatenate([np.diff(own) for own in starts])
        try:
            logits, values = self._function(*_padded([*map(np.concatenate, parts)], counts))
        except Exception as error:
            for _, answer in calls:
                answer.set_exception(error)
            return
        for own, (_, answer) in zip(starts, calls):
            rows, actions = own.size - 1, own[-1]
            answer.set_result((logits[:actions], values[:rows]))
            logits, values = logits[actions:], values[rows:]
