"""Finds all the placements of a shape at once, on bitboards of one or more 64-bit words.

Cell (row, column) is bit `row * (size + 1) + column`. Each row ends in a spare bit that is never
free, so no piece can wrap round the edge. The 7x7 board fits in one word:

     0  1  2  3  4  5  6 |  7
     8  9 10 11 12 13 14 | 15
    ...
    48 49 50 51 52 53 54 | 55

A shape is one orientation of a piece. Its origin is the top left of its bounding box, and each of
its cells lies at some offset in bits from the origin. Shifting the board down by such an offset
moves what is under that cell to the origin. So the AND of the free cells, shifted by each of a
shape's offsets, has a bit at every origin where the shape fits.

Numba compiles the kernels again for each set of array shapes in `rules`, and treats those shapes as
constants. A named board uses that for speed: its size is the length of the array `rules.rows`. All
other boards leave `rules.rows` empty and pad their other arrays, so that they share compiled code.

Indices are cast to unsigned types, because Numba tests a signed index for being negative.
"""

import numpy as np
from numba import int64

from boardgym.games.kernels import Record
from boardgym.jit import helper, shift_right

MAX_WORDS = 7  # The 20x20 board has 420 bits.
MAX_OFFSETS = 15  # Of the 25 cells of a 5x5 bounding box, only 15 are covered by any shape.
SPREAD_SIZE = 2 * MAX_OFFSETS * MAX_WORDS  # The length of the array that `spread` writes.


@helper
def board_size(rules: Record) -> int:
    named_size = rules.rows.shape[0]
    return named_size if named_size else rules.side


@helper
def num_words(rules: Record) -> int:
    """Return how many words a bitboard has. Where it can be, this is a compile-time constant."""
    is_constant = rules.rows.shape[0] > 0 or rules.board.shape[0] == 1
    return rules.board.shape[0] if is_constant else rules.words


@helper
def stride(rules: Record) -> int:
    """Return the number of bits in a row, including the spare bit."""
    return board_size(rules) + 1


@helper
def has_bit(bits: np.ndarray, index: int) -> bool:
    return bits[np.uint64(index) >> 6] >> (index & 63) & 1 != 0


@helper
def set_bit(bits: np.ndarray, index: int) -> None:
    bits[np.uint64(index) >> 6] |= 1 << (index & 63)


@helper
def lowered(rules: Record, bits: np.ndarray, word: int, count: int) -> int:
    """Return the word with the index `word` of the whole bitboard `bits >> count`."""
    if num_words(rules) == 1:
        return shift_right(bits[0], count)
    source = word + (count >> 6)
    rest = count & 63
    low = bits[np.uint64(source)] if source < num_words(rules) else 0
    high = bits[np.uint64(source + 1)] if source + 1 < num_words(rules) else 0
    # `high` is shifted in two steps, because one shift by 64 would be undefined.
    return shift_right(low, rest) | (high << 1) << (63 - rest)


@helper
def raised(bits: np.ndarray, word: int, count: int) -> int:
    """Return the word with the index `word` of the whole bitboard `bits << count`."""
    source = word - (count >> 6)
    rest = count & 63
    high = bits[np.uint64(source)] if source >= 0 else 0
    low = bits[np.uint64(source - 1)] if source >= 1 else 0
    return high << rest | shift_right(shift_right(low, 1), 63 - rest)


@helper
def spread(rules: Record, free: np.ndarray, corners: np.ndarray, out: np.ndarray) -> None:
    """Shift a player's free cells and open corners down by every offset, once for all shapes.

    `out` is a flattened [offsets, words, 2], with the free cells first and the corners second.
    """
    words = num_words(rules)
    for offset in range(rules.offsets.shape[0]):
        count = int64(rules.offsets[offset])
        for word in range(words):
            out[2 * (offset * words + word)] = lowered(rules, free, word, count)
            out[2 * (offset * words + word) + 1] = lowered(rules, corners, word, count)


@helper
def origins(rules: Record, spreads: np.ndarray, shape: int, word: int) -> int:
    """Return one word of the origins at which a shape lies on free cells and covers an open corner.

    `spreads` is the output of `spread`.
    """
    fits = -1  # All bits are set.
    touches = 0
    for cell in range(rules.shape_offsets.shape[1]):
        index = 2 * (rules.shape_offsets[np.uint64(shape), cell] * num_words(rules) + word)
        fits &= spreads[np.uint64(index)]
        touches |= spreads[np.uint64(index + 1)]
    return fits & touches
