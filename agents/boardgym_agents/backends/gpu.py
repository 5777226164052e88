"""The one thread that may use a GPU, and the merging of other threads' calls into batches.

There are two reasons for a single thread. On Apple's GPUs, PyTorch's MPS aborts the process when
two threads use it at once. And any GPU gets far more done in one large call than in many small
calls, so calls that wait at the same time should be merged.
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
Answer = tuple[np.ndarray, np.ndarray]  # A logit for each action, and values for each position.
_DEVICE_ERROR = re.compile(r"(CUDA|HIP|MPS backend) (error|out of memory)|CUBLAS_|CUDNN_")

_this_thread = threading.local()
_owner_lock = threading.Lock()  # It stops two threads from each starting an owner.


def _become_owner() -> None:
    _this_thread.is_owner = True
    # Otherwise autograd would run backward passes in a second thread.
    sys.modules["torch"].autograd.set_multithreading_enabled(False)


@cache
def _owner() -> ThreadPoolExecutor:
    """Return the executor whose only thread owns the GPU."""
    return ThreadPoolExecutor(1, "device", _become_owner)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_owner.cache_clear)  # A thread does not survive a fork.


def on_device(device: str, function: Callable[P, T], *args: P.args, **options: P.kwargs) -> T:
    """Call `function` in the thread that owns the device, and wait for its result.

    The CPU has no owner, so there the function is called directly.
    """
    if device == CPU or hasattr(_this_thread, "is_owner"):
        return function(*args, **options)
    with _owner_lock:
        owner = _owner()
    with _explaining_device_errors(device):
        return owner.submit(function, *args, **options).result()


@contextmanager
def _explaining_device_errors(device: str) -> Iterator[None]:
    """Turn an error of the device into a short message with a remedy. Let other errors pass."""
    try:
        yield
    except RuntimeError as error:
        text = str(error)
        match = _DEVICE_ERROR.search(text)
        if not match:
            raise
        reason = text[match.start() :].partition("\n")[0][:300]
        raise BoardgymError(
            f"The device {device} failed ({reason}). If it is full, free its memory or lower "
            "batch_size or search_batch. Otherwise use device=cpu."
        ) from error


def padded_size(count: int) -> int:
    """Round a batch size up to one of 1 to 8, 16, 24, ..., 64, 80, 96, 112, 128, 160 and so on.

    From 32 on, there are four sizes between each power of two and the next. Few sizes are better
    because PyTorch may compile code for each shape that it sees, and MPS keeps that code for good.
    """
    unit = 1 if count < 8 else max(8, 2 ** count.bit_length() // 8)
    return -(-count // unit) * unit


def power_of_two(count: int) -> int:
    """Return the smallest power of two that is at least `count`."""
    return 1 << (count - 1).bit_length()


def _padded_batch(parts: list[np.ndarray], action_counts: np.ndarray) -> list[np.ndarray]:
    """Pad a batch to one of a few shapes, by repeating its last position and its last action.

    Args:
        parts: The arrays that have a row for each position, followed by the list of actions.
        action_counts: How many actions each position has.

    Returns:
        The padded parts, followed by the index at which each position's actions start.
    """
    *by_position, actions = parts
    size = action_counts.size
    rows = np.minimum(np.arange(padded_size(size)), size - 1)
    # Each added position gets one action. The last position then gets as many more as it takes to
    # make the total a power of two.
    starts = np.concatenate([[0], action_counts, np.ones(rows.size - size, int)]).cumsum()
    starts[-1] = power_of_two(int(starts[-1]))
    actions = np.pad(actions, (0, starts[-1] - actions.size), "edge")
    return [*(array[rows] for array in by_position), actions, starts]


class Batcher:
    """Lets many threads call one function on a GPU. Calls that wait together become one batch.

    A call's arguments are some arrays with a row for each position, and then `actions` and
    `starts`. The actions of position i are `actions[starts[i] : starts[i + 1]]`. The function
    returns a logit for each action and a row of values for each position.
    """

    is_on_gpu = True

    def __init__(self, device: str, function: Callable[..., Answer]) -> None:
        self.device = device
        self._function = function
        self._waiting: deque[tuple[tuple[np.ndarray, ...], Future[Answer]]] = deque()

    def __call__(self, *arrays: np.ndarray) -> Answer:
        answer: Future[Answer] = Future()
        self._waiting.append((arrays, answer))
        on_device(self.device, self._answer_waiting_calls)
        with _explaining_device_errors(self.device):
            return answer.result()

    def _answer_waiting_calls(self) -> None:
        calls = [self._waiting.popleft() for _ in range(len(self._waiting))]
        if not calls:  # An earlier batch has already answered the call that asked for this one.
            return
        *arguments, starts_by_call = zip(*(arrays for arrays, _ in calls))
        action_counts = np.concatenate([np.diff(starts) for starts in starts_by_call])
        try:
            joined = [np.concatenate(argument) for argument in arguments]
            logits, values = self._function(*_padded_batch(joined, action_counts))
        except Exception as error:
            for _, answer in calls:
                answer.set_exception(error)
            return
        for starts, (_, answer) in zip(starts_by_call, calls):
            num_positions = starts.size - 1
            num_actions = starts[-1]
            answer.set_result((logits[:num_actions], values[:num_positions]))
            logits = logits[num_actions:]
            values = values[num_positions:]
