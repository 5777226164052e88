"""Positional superko: no move may bring back a position that the game has had.

The full test compares the next position's hash with every earlier hash. Three shortcuts let nearly
every move skip that test. A move of colour C on point P can repeat a position only if all hold:

1. C has had a stone on P before. The repeated position must have had one there.
2. P was last emptied at or after `earliest_repeat`. The repeated position came before that capture.
3. The new hash passes a Bloom filter of the earlier hashes. A hash has one bit in the filter: its
   lowest 6 bits choose the bit of a word, and the bits above them choose the word.

A time is the number of positions that the game had had until then. A debut is the first stone that
a colour ever places on some point.
"""

import numpy as np

from boardgym.games.kernels import Record
from boardgym.jit import helper

DEBUTS = 4  # The state keeps this many of the latest debuts.
LATEST_TIME = 0xFFFF  # Times are stored in 16 bits, and stop at this value.


@helper
def _now(state: Record) -> int:
    return min(state.num_seen, LATEST_TIME)


@helper
def note_stone(state: Record, point: np.uint32, colour: int) -> None:
    if not state.had_colours[point] & colour:
        slot = state.num_debuts & (DEBUTS - 1)
        state.debut_point[slot] = point
        state.debut_colour[slot] = colour
        state.debut_time[slot] = _now(state)
        state.num_debuts += 1
    state.had_colours[point] |= colour


@helper
def note_capture(state: Record, point: np.uint32) -> None:
    state.emptied_at[point] = _now(state)


@helper
def remember(state: Record) -> None:
    """Add the present position to those that may not come back."""
    state.seen[state.num_seen % state.seen.shape[0]] = state.hash
    state.num_seen += 1
    word = (state.hash >> 6) & (state.seen_filter.shape[0] - 1)
    state.seen_filter[word] |= 1 << (state.hash & 63)


@helper
def earliest_repeat(state: Record, colour: np.uint8) -> int:
    """Return a time such that no move of this colour can now repeat a position from before it.

    No position before a debut has the debut's stone. If that stone is still on the board and this
    move cannot capture it, then none of those positions can come back. The move cannot capture a
    stone of its own colour, or one that is not in atari.
    """
    earliest = 0
    for slot in range(DEBUTS):
        point = np.uint32(state.debut_point[slot])
        debut_colour = state.debut_colour[slot]
        is_still_there = state.colour[point] == debut_colour
        is_safe = (debut_colour == colour) | (state.weak[point] == 0)
        # Multiplying by the condition avoids a branch.
        earliest = max(earliest, state.debut_time[slot] * (is_still_there & is_safe))
    return earliest


@helper
def might_repeat(state: Record, point: int, colour: np.uint8, earliest: np.uint16) -> bool:
    """Apply the shortcuts 1 and 2. There is no branch, so a loop can test many points at once."""
    has_been_here = np.uint8(state.had_colours[point] & colour) != 0
    return has_been_here & (state.emptied_at[point] >= earliest)


@helper
def repeats(state: Record, point: np.uint32, colour: int, next_hash: int) -> bool:
    """Return whether a move, which leads to the hash `next_hash`, repeats a position."""
    if not state.had_colours[point] & colour:
        return False
    word = (next_hash >> 6) & (state.seen_filter.shape[0] - 1)
    if not state.seen_filter[word] >> (next_hash & 63) & 1:
        return False
    matches = 0
    for index in range(min(state.num_seen, state.seen.shape[0])):
        matches += state.seen[index] == next_hash
    return matches != 0
