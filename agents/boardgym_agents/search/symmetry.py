"""Choosing the symmetry under which the evaluator sees a position, and hashing the position.

An *image* of a position is that position under one of the game's symmetries, such as a rotation.
The evaluator sees the image that has the lowest hash. The hash is salted, so the choice is as good
as random. But all the images of a position choose the same one. So they share one entry of the
cache, and no result depends on what the cache holds.

Observations are mostly zeros, so these functions work from a list of the nonzero entries.

Shapes: S symmetries, A actions, O entries of a flattened observation.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from boardgym.games import Game, calls
from boardgym.jit import helper, lowest_bit, mix, without_lowest_bit
from boardgym.jit.intrinsics import flattened, pack_64_bits, wrapping_multiply


class Images(NamedTuple):
    """The tables of a game's symmetries, and working space for one position."""

    actions: np.ndarray  # [S, A]: the action that each symmetry turns each action into.
    places: np.ndarray  # [S, O]: the place to which each symmetry moves each entry.
    zobrist: np.ndarray  # [S, O]: the random hash key of that place.
    observation: np.ndarray  # [rows, columns, planes]: the position that is being queued.
    nonzero: np.ndarray  # [O + 1]: the indices of its nonzero entries.


def new_images(game: Game, symmetric: bool) -> Images:
    """Make the tables. Unless `symmetric` is true, they hold only the identity."""
    symmetries = game.symmetries if symmetric else game.symmetries[:1]
    places = np.argsort([symmetry.entries for symmetry in symmetries]).astype(np.uint32)
    keys = np.random.PCG64(0).random_raw(places.shape[1:]).view(np.int64)
    return Images(
        actions=np.array([symmetry.actions for symmetry in symmetries], np.uint32),
        places=places,
        zobrist=keys[places],
        observation=np.zeros(game.observation_shape, np.int8),
        nonzero=np.zeros(keys.size + 1, np.uint32),
    )


@helper
def list_nonzero(images: Images) -> int:
    """List the nonzero entries of `images.observation` in `images.nonzero`. Return how many."""
    entries = flattened(images.observation)
    count = 0
    # Whole blocks of 64 entries become one word each, so that runs of zeros cost little.
    blocks_end = images.observation.size // 64 * 64
    for start in range(0, blocks_end, 64):
        bits = pack_64_bits(entries[start:])
        while bits:
            images.nonzero[np.uint64(count)] = start + lowest_bit(bits)
            count += 1
            bits = without_lowest_bit(bits)
    # Each remaining index is written, but is counted only if its entry is nonzero. That avoids a
    # branch that the processor could not predict.
    for entry in range(blocks_end, images.observation.size):
        images.nonzero[np.uint64(count)] = entry
        count += entries[entry] != 0
    return count


@helper
def choose_image(images: Images, count: int, salt: int) -> tuple[int, int]:
    """Return the symmetry under which the observation has the lowest hash, and that hash.

    `count` is what `list_nonzero` returned.
    """
    entries = images.observation.flat
    chosen = 0
    lowest_hash = 0
    for symmetry in range(len(images.zobrist)):
        keys = images.zobrist[symmetry]
        image_hash = salt + 1
        for entry in images.nonzero[:count]:
            image_hash ^= wrapping_multiply(keys[entry], int64(entries[entry]))
        image_hash = mix(image_hash)
        if symmetry == 0 or image_hash < lowest_hash:
            chosen = symmetry
            lowest_hash = image_hash
    return chosen, lowest_hash


@helper
def hash_actions(images: Images, symmetry: int, edges: np.ndarray) -> int:
    """Return a hash of the edges' actions under a symmetry.

    A key in the cache needs this too. Two positions can have the same observation and still allow
    different moves, as under Go's superko rule.
    """
    key = 0
    for edge in edges:
        # The complement is negative and no salt is, so no action cancels the salt's hash.
        key ^= mix(~int64(images.actions[symmetry, edge.action]))
    return key


@helper
def write_image(images: Images, symmetry: int, count: int, out: np.ndarray) -> None:
    """Write the observation under a symmetry to `out` [rows, columns, planes].

    `count` is what `list_nonzero` returned.
    """
    calls.clear(out)
    entries = images.observation.flat
    image = out.flat
    places = images.places[symmetry]
    for entry in images.nonzero[:count]:
        image[places[entry]] = entries[entry]
