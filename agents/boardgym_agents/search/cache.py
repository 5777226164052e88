"""A cache of the evaluator's answers, so that a position is seldom evaluated twice.

The low bits of a position's key pick its *slot*, and a new position replaces the one in that slot.
Positions differ in their number of legal actions, so the logits are not kept in the slots. They go
into a ring buffer, where the newest overwrite the oldest.

Shapes: S slots, A actions, n players. S and the ring's length are powers of two.
"""

from typing import NamedTuple

import numpy as np

from boardgym.games import Game, calls
from boardgym.jit import helper

# `find` returns these two in place of a row of the batch.
STORED = -1  # The cache has the evaluator's answer.
MISSING = -2  # Neither the cache nor the batch has the position.

SLOT = np.dtype(
    [
        ("key", "i8"),
        ("row", "i8"),  # The row of the batch that awaits the answer, and later STORED.
        ("start", "i8"),  # How many logits had gone into the ring before this position's.
        ("count", "i8"),  # The number of this position's logits.
    ]
)
LOGIT = np.dtype([("action", "u4"), ("logit", "f4")])


class Cache(NamedTuple):
    slots: np.ndarray  # [S] of SLOT
    values: np.ndarray  # [S, 2n], with the players counted from the one to move.
    ring: np.ndarray  # [at least 16 S, and more than A] of LOGIT
    written: np.ndarray  # [1]: how many logits have ever gone into the ring.
    by_action: np.ndarray  # [A]: the logits of the position that `load` read last.


def new_cache(game: Game, bits: int) -> Cache:
    """Make an empty cache of 2**`bits` slots."""
    return Cache(
        slots=np.zeros(2**bits, SLOT),
        values=np.zeros((2**bits, 2 * game.num_players)),
        ring=np.zeros(2 ** max(bits + 4, game.num_actions.bit_length()), LOGIT),
        written=np.zeros(1, np.int64),
        by_action=np.zeros(game.num_actions, np.float32),
    )


@helper
def _slot_index(cache: Cache, key: int) -> int:
    return key & (cache.slots.size - 1)


@helper
def find(cache: Cache, key: int) -> int:
    """Return STORED, MISSING, or the row of the batch that already holds this position."""
    slot = cache.slots[_slot_index(cache, key)]
    logits_overwritten = slot.row == STORED and cache.written[0] - slot.start >= cache.ring.size
    if slot.key != key or logits_overwritten:
        return MISSING
    return slot.row


@helper
def reserve(cache: Cache, key: int, row: int) -> None:
    """Note which row of the batch holds this position, so that other leaves can share the row."""
    slot = cache.slots[_slot_index(cache, key)]
    slot.key = key
    slot.row = row


@helper
def store(
    cache: Cache, key: int, actions: np.ndarray, logits: np.ndarray, value: np.ndarray
) -> None:
    """Keep one position's `value` [2n], and a logit for each of its legal `actions`."""
    slot = cache.slots[_slot_index(cache, key)]
    slot.key = key
    slot.row = STORED
    slot.start = cache.written[0]
    slot.count = actions.size
    calls.copy(value, cache.values[_slot_index(cache, key)])
    for offset in range(actions.size):
        entry = cache.ring[(slot.start + offset) & (cache.ring.size - 1)]
        entry.action = actions[offset]
        entry.logit = logits[offset]
    cache.written[0] += actions.size


@helper
def load(cache: Cache, key: int, mover: int, value: np.ndarray) -> None:
    """Write a stored position's logits to `cache.by_action`, and its value to `value` [2n].

    The stored value counts the players from `mover`, the seat to move. `value` goes by seat.
    """
    slot = cache.slots[_slot_index(cache, key)]
    stored = cache.values[_slot_index(cache, key)]
    for offset in range(slot.count):
        entry = cache.ring[(slot.start + offset) & (cache.ring.size - 1)]
        cache.by_action[entry.action] = entry.logit
    players = value.size // 2
    for step in range(players):
        seat = (mover + step) % players
        value[seat] = stored[step]
        value[players + seat] = stored[players + step]
