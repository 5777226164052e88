"""Large arrays that are as good as new. Fresh memory costs as much to get as to fill."""

import math
import sys
from typing import Any

import numpy as np

_LARGE, _KEPT = 2**20, 3


class ArrayPool:
    """Hands out int8 arrays of one shape, and uses again those that nothing refers to."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape, self._row_size = shape, math.prod(shape[1:])
        # Every view refers to its block. The first is never lent, and shows what unused looks like.
        self._blocks = [np.empty(0, np.int8)]

    def __reduce__(self) -> tuple[Any, ...]:
        return ArrayPool, (self._shape,)

    def empty(self, rows: int | None = None) -> np.ndarray:
        """An array of that shape, or with another number of rows."""
        rows = self._shape[0] if rows is None else rows
        if rows * self._row_size < _LARGE or rows > self._shape[0]:
            return np.empty((rows, *self._shape[1:]), np.int8)
        unused, *counts = map(sys.getrefcount, self._blocks)
        if unused in counts:
            return self._blocks[1 + counts.index(unused)][:rows]
        del self._blocks[1 : 1 + (len(counts) == _KEPT)]
        self._blocks.append(np.empty(self._shape, np.int8))
        return self._blocks[-1][:rows]
