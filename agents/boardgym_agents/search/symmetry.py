"""Which of a position's symmetric images the evaluator sees, and the hash that names it.

It is the image whose salted hash is lowest. That is a random symmetry, yet all images of a
position share one cache entry, and no result depends on what the cache holds.

Shapes: S symmetries, A actions, O entries of an observation.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from boardgym.games import Game, calls
from boardgym.jit import helper, lowest_bit, mix, without_lowest_bit
from boardgym.jit.intrinsics import flattened, pack_64_bits, wrapping_multiply


class Images(NamedTuple):
    actions: np.ndarray  # [S, A]: where each symmetry takes an action,
    places: np.ndarray  # [S, O]: and an entry.
    zobrist: np.ndarray  # [S, O]: the hash key of that place.
    observation: np.ndarray  # The position at hand,
    nonzero: np.ndarray  # [O + 1]: and a list of its entries that are set.


def new_images(game: Game, symmetric: bool) -> Images:
    symmetries = game.symmetries if symmetric else game.symmetries[:1]
    places = np.argsort([symmetry.entries for symmetry in symmetries]).astype(np.uint32)
    keys = np.random.PCG64(0).random_raw(places.shape[1:]).view(np.int64)
    return Images(
        np.array([symmetry.actions for symmetry in symmetries], np.uint32),
        places,
        keys[places],
        np.zeros(game.observation_shape, np.int8),
        np.zeros(keys.size + 1, np.uint32),
    )


@helper
def list_nonzero(images: Images) -> int:
    """Fill `nonzero` from `observation`, and return its length."""
    entries, count = flattened(images.observation), 0
    whole = images.observation.size // 64 * 64
    for start in range(0, whole, 64):
        bits = pack_64_bits(entries[start:])
        while bits:
            images.nonzero[np.uint64(count)] = start + lowest_bit(bits)
            count, bits = count + 1, without_lowest_bit(bits)
    for entry in range(whole, images.observation.size):
        images.nonzero[np.uint64(count)] = entry
        count += entries[entry] != 0
    return count


@helper
def choose_image(images: Images, count: int, salt: int) -> tuple[int, int]:
    """The symmetry under which the observation has the lowest hash, and that hash."""
    entries, chosen, lowest = images.observation.flat, 0, 0
    for symmetry in range(len(images.zobrist)):
        key, keys = salt + 1, images.zobrist[symmetry]
        for entry in images.nonzero[:count]:
            key ^= wrapping_multiply(keys[entry], int64(entries[entry]))
        key = mix(key)
        if symmetry == 0 or key < lowest:
            chosen, lowest = symmetry, key
    return chosen, lowest


@helper
def hash_actions(images: Images, symmetry: int, edges: np.ndarray) -> int:
    """Two positions can look alike and still allow other moves, as under superko."""
    key = 0
    for edge in edges:
        key ^= mix(~int64(images.actions[symmetry, edge.action]))  # Negative, unlike any salt.
    return key


@helper
def write_image(images: Images, symmetry: int, count: int, out: np.ndarray) -> None:
    calls.clear(out)
    entries, image, places = images.observation.flat, out.flat, images.places[symmetry]
    for entry in images.nonzero[:count]:
        image[places[entry]] = entries[entry]
