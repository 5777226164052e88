"""Laying out arrays in the flat memory of a compiled move, since kernels cannot allocate."""

from typing import Any

import numpy as np

from boardgym.jit import inlined


def words_for(count: int, dtype: Any) -> int:
    return -(-count * np.dtype(dtype).itemsize // 8)


@inlined
def take(memory: np.ndarray, words: int) -> tuple[np.ndarray, np.ndarray]:
    """The first words, and the rest."""
    return memory[:words], memory[words:]


@inlined
def take_actions(memory: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    words = (count + 1) // 2
    return memory[:words].view(np.int32), memory[words:]
