"""The evaluation cache: direct-mapped slots, and a ring that holds their logits."""

from typing import NamedTuple

import numpy as np

from boardgym.games import Game, calls
from boardgym.jit import helper

STORED, MISSING = -1, -2  # Where an evaluation is, if not in a row of the batch that is filling.
SLOT = np.dtype([(name, "i8") for name in ("key", "row", "start", "count")])
LOGIT = np.dtype([("action", "u4"), ("logit", "f4")])


class Cache(NamedTuple):
    slots: np.ndarray  # [2 ** bits]
    values: np.ndarray  # [2 ** bits, 2n]
    ring: np.ndarray
    written: np.ndarray  # [1]: how many logits have ever gone into the ring
    by_action: np.ndarray  # [A]: the logits that `load` has unpacked


def new_cache(game: Game, bits: int) -> Cache:
    return Cache(
        np.zeros(2**bits, SLOT),
        np.zeros((2**bits, 2 * game.num_players)),
        np.zeros(2 ** max(bits + 4, game.num_actions.bit_length()), LOGIT),
        np.zeros(1, np.int64),
        np.zeros(game.num_actions, np.float32),
    )


@helper
def _place(cache: Cache, key: int) -> int:
    return key & (cache.slots.size - 1)


@helper
def find(cache: Cache, key: int) -> int:
    """STORED, MISSING, or the row of the batch that already asks for this position."""
    slot = cache.slots[_place(cache, key)]
    is_overwritten = slot.row == STORED and cache.written[0] - slot.start >= cache.ring.size
    return MISSING if slot.key != key or is_overwritten else slot.row


@helper
def reserve(cache: Cache, key: int, row: int) -> None:
    slot = cache.slots[_place(cache, key)]
    slot.key, slot.row = key, row


@helper
def store(
    cache: Cache, key: int, actions: np.ndarray, logits: np.ndarray, value: np.ndarray
) -> None:
    slot = cache.slots[_place(cache, key)]
    slot.key, slot.row, slot.start, slot.count = key, STORED, cache.written[0], actions.size
    calls.copy(value, cache.values[_place(cache, key)])
    for offset in range(actions.size):
        entry = cache.ring[(slot.start + offset) & (cache.ring.size - 1)]
        entry.action, entry.logit = actions[offset], logits[offset]
    cache.written[0] += actions.size


@helper
def load(cache: Cache, key: int, mover: int, value: np.ndarray) -> None:
    """Unpack the logits into `by_action`, and write the value by seat."""
    slot, stored = cache.slots[_place(cache, key)], cache.values[_place(cache, key)]
    for offset in range(slot.count):
        entry = cache.ring[(slot.start + offset) & (cache.ring.size - 1)]
        cache.by_action[entry.action] = entry.logit
    players = value.size // 2
    for step in range(players):
        seat = (mover + step) % players
        value[seat], value[players + seat] = stored[step], stored[players + step]
