"""Arrays laid out for vector instructions."""

import math
from typing import Any

import numpy as np

_LINE = 64  # Bytes of a cache line. A vector that straddles two is slower to load.


def round_up(size: int, unit: int) -> int:
    return -(-size // unit) * unit


def aligned(shape: tuple[int, ...], dtype: Any, content: np.ndarray | None = None) -> np.ndarray:
    """Zeros that start on a cache line, with `content` in the first corner.

    A spare line follows them, so a vector may be read from any of their bytes.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 2 * _LINE, np.uint8)
    start = -memory.ctypes.data % _LINE
    array = memory[start : start + size].view(dtype).reshape(shape)
    if content is not None:
        array[tuple(map(slice, content.shape))] = content
    return array
