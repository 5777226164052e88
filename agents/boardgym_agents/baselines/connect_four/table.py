"""The transposition table: bounds on the values of positions, for the player to move.

A bucket has two entries: the position that cost the most, then the latest. An entry holds the whole
of a `table_key`, so no two positions are ever confused. Its second word is shared:

    63 ..................... 10 | 9 ...... 4 | 3       2 | 1       0
    the second word of the key  | log2 nodes | 1 - upper | 1 + lower
"""

import numpy as np

from boardgym.games.kernels import Record
from boardgym.jit import helper, mix, shift_right
from boardgym.jit.intrinsics import address_of, prefetch, wrapping_multiply

_ENTRY = np.dtype([("key", "i8"), ("rest", "i8")])
_KEY_SHIFT, _COST = 10, 63 << 4
# Endgames are many and cheap. They keep to a part of the table that stays in the processor's cache.
_ENDGAME_CELLS, _ENDGAME_ENTRIES = 20, 2**15
_SPREAD = 0x2545F4914F6CDD1D


def new_table(bits: int) -> np.ndarray:
    """2**`bits` entries of 16 bytes."""
    return np.zeros(2**bits, _ENTRY)


@helper
def bucket_of(size: int, key: int, second_key: int, empty_cells: int) -> int:
    if empty_cells < _ENDGAME_CELLS:
        size = min(size, _ENDGAME_ENTRIES)
    return shift_right(mix(key ^ wrapping_multiply(second_key, _SPREAD)), 8) & size - 2


@helper
def fetch(table: np.ndarray, bucket: int) -> None:
    prefetch(address_of(table) + bucket * table.itemsize)


@helper
def _holds(entry: Record, node: Record) -> bool:
    return (entry.key == node.key) & (entry.rest >> _KEY_SHIFT == node.second_key)


@helper
def bounds(table: np.ndarray, node: Record) -> tuple[int, int]:
    costliest, latest = table[node.bucket], table[node.bucket + 1]
    known = costliest.rest * _holds(costliest, node) | latest.rest * _holds(latest, node)
    return (known & 3) - 1, 1 - (known >> 2 & 3)


@helper
def store(table: np.ndarray, node: Record, lower: int, upper: int, nodes: int) -> None:
    """Add bounds that took `nodes` to prove to those that are known."""
    known_lower, known_upper = bounds(table, node)
    log_nodes = (np.float64(nodes).view(np.int64) >> 52) - 1023  # A float's exponent.
    rest = node.second_key << _KEY_SHIFT | log_nodes << 4
    rest |= 1 - min(upper, known_upper) << 2 | 1 + max(lower, known_lower)
    costliest, latest = table[node.bucket], table[node.bucket + 1]
    if _holds(costliest, node):
        costliest.rest = rest
    elif rest & _COST >= costliest.rest & _COST:
        latest.key, latest.rest = costliest.key, costliest.rest
        costliest.key, costliest.rest = node.key, rest
    else:
        latest.key, latest.rest = node.key, rest
