"""Positional superko: no move may bring back a position that the game has had.

The rule itself compares the next position's hash with every earlier one. Three shortcuts spare
nearly every move that scan. A move of colour C on point P can repeat a position only if:

1. C has had a stone on P before, since the earlier position has one there.
2. P was emptied no sooner than `earliest_repeat`, since the earlier position predates that capture.
3. The hash passes a Bloom filter of the earlier ones.

Time counts the positions so far.
"""

import numpy as np

from boardgym.games.kernels import Record
from boardgym.jit import helper

DEBUTS = 4  # How many of the latest are kept. A debut is a colour's first stone on a point.


@helper
def _now(state: Record) -> int:
    return min(state.num_seen, 0xFFFF)


@helper
def note_stone(state: Record, point: np.uint32, colour: int) -> None:
    if not state.had_colours[point] & colour:
        slot = state.num_debuts & (DEBUTS - 1)
        state.debut_point[slot], state.debut_colour[slot] = point, colour
        state.debut_time[slot] = _now(state)
        state.num_debuts += 1
    state.had_colours[point] |= colour


@helper
def note_capture(state: Record, point: np.uint32) -> None:
    state.emptied_at[point] = _now(state)


@helper
def remember(state: Record) -> None:
    """Add the position to those that may not come back."""
    state.seen[state.num_seen % state.seen.shape[0]] = state.hash
    state.num_seen += 1
    word = (state.hash >> 6) & (state.seen_filter.shape[0] - 1)
    state.seen_filter[word] |= 1 << (state.hash & 63)


@helper
def earliest_repeat(state: Record, colour: np.uint8) -> int:
    """No move of this colour can bring back a position from before this time.

    No position before a debut has that stone. So none can return while it is sure to stay, as it
    is if it has the mover's colour or is not in atari.
    """
    earliest = 0
    for slot in range(DEBUTS):
        point, own = np.uint32(state.debut_point[slot]), state.debut_colour[slot]
        stays = (state.colour[point] == own) & ((own == colour) | (state.weak[point] == 0))
        earliest = max(earliest, state.debut_time[slot] * stays)
    return earliest


@helper
def might_repeat(state: Record, point: int, colour: np.uint8, earliest: np.uint16) -> bool:
    """Shortcuts 1 and 2, with no branch, so that a loop can try many points at once."""
    has_been_here = np.uint8(state.had_colours[point] & colour) != 0
    return has_been_here & (state.emptied_at[point] >= earliest)


@helper
def repeats(state: Record, point: np.uint32, colour: int, position: int) -> bool:
    """Whether the move, which leads to the hash `position`, breaks the rule."""
    if not state.had_colours[point] & colour:
        return False
    word = (position >> 6) & (state.seen_filter.shape[0] - 1)
    if not state.seen_filter[word] >> (position & 63) & 1:
        return False
    matches = 0
    for index in range(min(state.num_seen, state.seen.shape[0])):
        matches += state.seen[index] == position
    return matches != 0
