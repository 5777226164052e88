"""Finding all placements of a shape at once, on bitboards of one or more words.

Cell (row, column) is bit row * (size + 1) + column. The spare column is never free, so no piece
wraps around the edge. On 7x7, which fits one word:

     0  1  2  3  4  5  6 |  7
     8  9 10 11 12 13 14 | 15
    ...
    48 49 50 51 52 53 54 | 55

A shape is an orientation of a piece, and its origin is the top left of its bounding box.

The shapes of `rules` arrays are constants for the compiler, and each set of them is compiled anew.
So a named board gives its size as the length of `rules.rows`, and is the faster for it. Other
boards leave that empty, pad their arrays, and share their compiled code.
"""

import numpy as np
from numba import int64

from boardgym.games.kernels import Record
from boardgym.jit import helper, shift_right

MAX_WORDS = 7
MAX_OFFSETS = 15  # The cells of a bounding box that some shape covers.
SPREAD_SIZE = 2 * MAX_OFFSETS * MAX_WORDS


@helper
def board_size(rules: Record) -> int:
    return rules.rows.shape[0] or rules.side


@helper
def num_words(rules: Record) -> int:
    is_constant = rules.rows.shape[0] > 0 or rules.board.shape[0] == 1
    return rules.board.shape[0] if is_constant else rules.words


@helper
def stride(rules: Record) -> int:
    return board_size(rules) + 1


@helper
def has_bit(bits: np.ndarray, index: int) -> bool:
    return bits[np.uint64(index) >> 6] >> (index & 63) & 1 != 0


@helper
def set_bit(bits: np.ndarray, index: int) -> None:
    bits[np.uint64(index) >> 6] |= 1 << (index & 63)


@helper
def lowered(rules: Record, bits: np.ndarray, word: int, count: int) -> int:
    """One word of `bits >> count`."""
    if num_words(rules) == 1:
        return shift_right(bits[0], count)
    source, rest = word + (count >> 6), count & 63
    low = bits[np.uint64(source)] if source < num_words(rules) else 0
    high = bits[np.uint64(source + 1)] if source + 1 < num_words(rules) else 0
    return shift_right(low, rest) | (high << 1) << (63 - rest)


@helper
def raised(bits: np.ndarray, word: int, count: int) -> int:
    """One word of `bits << count`."""
    source, rest = word - (count >> 6), count & 63
    high = bits[np.uint64(source)] if source >= 0 else 0
    low = bits[np.uint64(source - 1)] if source >= 1 else 0
    return high << rest | shift_right(shift_right(low, 1), 63 - rest)


@helper
def spread(rules: Record, free: np.ndarray, corners: np.ndarray, out: np.ndarray) -> None:
    """Shift a player's free cells and open corners to the origin, from every offset."""
    words = num_words(rules)
    for offset in range(rules.offsets.shape[0]):
        count = int64(rules.offsets[offset])
        for word in range(words):
            out[2 * (offset * words + word)] = lowered(rules, free, word, count)
            out[2 * (offset * words + word) + 1] = lowered(rules, corners, word, count)


@helper
def origins(rules: Record, spreads: np.ndarray, shape: int, word: int) -> int:
    """One word of the origins at which a shape lies on free cells and covers an open corner."""
    fits, touches = -1, 0
    for cell in range(rules.shape_offsets.shape[1]):
        index = 2 * (rules.shape_offsets[np.uint64(shape), cell] * num_words(rules) + word)
        fits &= spreads[np.uint64(index)]
        touches |= spreads[np.uint64(index + 1)]
    return fits & touches
