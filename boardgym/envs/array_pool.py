"""Reuses the memory of large arrays that nothing refers to any more.

Each step returns new observations and masks. For a large batch, getting fresh memory from the
operating system takes as long as filling it.
"""

import math
import sys
from typing import Any

import numpy as np

_SMALLEST_POOLED_BYTES = 2**20
_MOST_BLOCKS = 3


class ArrayPool:
    """Hands out int8 arrays of one shape. It never hands out memory that is still in use."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self._row_size = math.prod(shape[1:])
        # Every view holds a reference to its block, so a block's reference count shows whether it
        # is in use. The first block is never handed out: its count is that of an unused block.
        self._blocks = [np.empty(0, np.int8)]

    def __reduce__(self) -> tuple[Any, ...]:
        return ArrayPool, (self._shape,)

    def empty(self, rows: int | None = None) -> np.ndarray:
        """Return an uninitialised array of the pool's shape, or with another number of rows."""
        rows = self._shape[0] if rows is None else rows
        if rows * self._row_size < _SMALLEST_POOLED_BYTES or rows > self._shape[0]:
            return np.empty((rows, *self._shape[1:]), np.int8)
        unused_count, *counts = map(sys.getrefcount, self._blocks)
        if unused_count in counts:
            return self._blocks[1 + counts.index(unused_count)][:rows]
        if len(counts) == _MOST_BLOCKS:
            del self._blocks[1]  # The oldest block now belongs to whoever is using it.
        self._blocks.append(np.empty(self._shape, np.int8))
        return self._blocks[-1][:rows]
