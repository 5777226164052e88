"""What the processor decides: the instructions to use, the size of a tile, and alignment.

The package's docstring defines lane, group, tile and level.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy._core._multiarray_umath import __cpu_features__

from boardgym.jit.llvm import cpu_features


class TileShape(NamedTuple):
    """The size of a tile, chosen so that its sums nearly fill the vector registers."""

    lanes: int  # The 32-bit numbers in one vector register.
    vectors: int  # The vectors of output channels that a tile has for each cell.
    cells: int  # The cells in a tile.
    top_level: int  # The highest level of an activation.
    span: int = 1  # How many tiles of the same cells the registers can hold at once.


# Only VNNI can use all 8 bits of an activation. Other x86 processors add pairs of products in 16
# bits, which larger levels would overflow. ARM's instruction takes signed bytes.
_TILE_SHAPES = {
    "vnni": TileShape(lanes=16, vectors=1, cells=7, top_level=255, span=3),
    "avx512": TileShape(lanes=16, vectors=1, cells=7, top_level=127, span=3),
    "avx2": TileShape(lanes=8, vectors=2, cells=5, top_level=127),
    "neon": TileShape(lanes=4, vectors=4, cells=5, top_level=127),
    "portable": TileShape(lanes=4, vectors=2, cells=3, top_level=127),
}
_CACHE_LINE_BYTES = 64

FEATURES = cpu_features()


def _best_instructions() -> str:
    """Return the key of _TILE_SHAPES that is fastest on this processor."""
    # For ARM's dot product, NumPy is more reliable. It asks the operating system, whereas LLVM
    # looks the processor's name up in a list.
    if __cpu_features__.get("ASIMDDP"):
        return "neon"
    if "+avx512vnni" in FEATURES:
        return "vnni"
    if "+avx512bw" in FEATURES:
        return "avx512"
    if "+avx2" in FEATURES:
        return "avx2"
    return "portable"


INSTRUCTIONS = _best_instructions()
LANES, VECTORS, TILE_CELLS, TOP_LEVEL, SPAN = _TILE_SHAPES[INSTRUCTIONS]
WIDTH = VECTORS * LANES  # The output channels in a tile.
GROUP = 4  # The input channels that a lane multiplies and adds up in one step.


def round_up(size: int, unit: int) -> int:
    """Return the smallest multiple of `unit` that is at least `size`."""
    return -(-size // unit) * unit


def aligned(shape: tuple[int, ...], dtype: Any, content: np.ndarray | None = None) -> np.ndarray:
    """Return an array of zeros that starts on a cache line, where vectors load fastest.

    Any `content` is copied in from index 0 of every axis. A spare cache line follows the array, so
    it is safe to load a whole vector that starts at any of the array's bytes.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 2 * _CACHE_LINE_BYTES, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE_BYTES
    array = memory[start : start + size].view(dtype).reshape(shape)
    if content is not None:
        array[tuple(map(slice, content.shape))] = content
    return array
