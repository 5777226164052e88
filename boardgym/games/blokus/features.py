"""A network's inputs for Blokus, which are computed from the observation alone.

A player's free cells are the empty cells that share no edge with that player's pieces.
A player's reach is the set of cells that any of that player's legal moves would cover. The players
are in the observation's order, with the observer first. The planes are:

1. For each player, FEATURES_PER_PLAYER planes: covered cells, open corners, free cells and reach.
2. One plane of ones.
3. For each player, FAR_FEATURES_PER_PLAYER planes: the free cells within three steps of the reach,
   and all the free cells that are connected to it.

The scalars say for each player and piece whether the piece is in hand. The last is `bonus`.
"""

import numpy as np
from numba import int64

from boardgym.games.blokus.bitboards import (
    MAX_OFFSETS,
    MAX_WORDS,
    SPREAD_SIZE,
    board_size,
    lowered,
    num_words,
    origins,
    raised,
    spread,
    stride,
)
from boardgym.games.blokus.rules import CELLS, CORNERS, HAND, PLANES_PER_PLAYER, paint
from boardgym.games.calls import clear
from boardgym.games.kernels import Record
from boardgym.jit import helper, scratch

FEATURES_PER_PLAYER = 4
FAR_FEATURES_PER_PLAYER = 2
_NEAR_STEPS = 3
_BY_OFFSET_SIZE = MAX_OFFSETS * MAX_WORDS


@helper
def gather(rules: Record, observation: np.ndarray, plane: int, bits: np.ndarray) -> None:
    """Add the cells of one plane of the observation to the bitboard `bits`."""
    size = board_size(rules)
    for row in range(size):
        line = 0
        for column in range(size):
            line |= int64(observation[row, column, plane]) << column
        word, shift = divmod(row * stride(rules), 64)
        bits[word] |= line << shift
        if shift + size > 64:  # The row continues in the next word.
            bits[word + 1] |= line >> (64 - shift)


@helper
def reach(rules: Record, free: np.ndarray, corners: np.ndarray, hand: int, out: np.ndarray) -> None:
    """Write to `out` the bitboard of the cells that some legal move covers."""
    words = num_words(rules)
    spreads = scratch(SPREAD_SIZE, np.int64)
    # For each offset, the origins of the legal placements that have a cell at that offset.
    by_offset = scratch(_BY_OFFSET_SIZE, np.int64)
    spread(rules, free, corners, spreads)
    clear(by_offset)
    for shape in range(rules.shape_piece.shape[0]):
        if hand >> rules.shape_piece[shape] & 1:
            for word in range(words):
                found = origins(rules, spreads, shape, word)
                for cell in range(rules.shape_offsets.shape[1]):
                    by_offset[rules.shape_offsets[shape, cell] * words + word] |= found
    clear(out)
    for offset in range(rules.offsets.shape[0]):
        for word in range(words):
            out[word] |= raised(by_offset[offset * words :], word, int64(rules.offsets[offset]))


@helper
def grow(rules: Record, free: np.ndarray, cells: np.ndarray) -> bool:
    """Add to `cells` the free cells that touch them, also diagonally. Return whether any did."""
    widened = scratch(MAX_WORDS, np.int64)
    row = stride(rules)
    added = 0
    for word in range(num_words(rules)):
        widened[word] = cells[word] | raised(cells, word, 1) | lowered(rules, cells, word, 1)
    for word in range(num_words(rules)):
        around = widened[word] | raised(widened, word, row) | lowered(rules, widened, word, row)
        added |= around & free[word] & ~cells[word]
        cells[word] |= around & free[word]
    return added != 0


@helper
def features(
    rules: Record, observation: np.ndarray, planes: np.ndarray, scalars: np.ndarray
) -> None:
    """Write the planes and the scalars that this module's docstring lists."""
    occupied = scratch(MAX_WORDS, np.int64)
    cells = scratch(MAX_WORDS, np.int64)
    corners = scratch(MAX_WORDS, np.int64)
    free = scratch(MAX_WORDS, np.int64)
    reached = scratch(MAX_WORDS, np.int64)
    size = board_size(rules)
    pieces = rules.piece_size.shape[0]
    row = stride(rules)
    ones_plane = rules.num_players * FEATURES_PER_PLAYER
    clear(occupied)
    for player in range(rules.num_players):
        gather(rules, observation, player * PLANES_PER_PLAYER + CELLS, occupied)
    for player in range(rules.num_players):
        # Rebuild the player's bitboards and hand from the observation.
        source = player * PLANES_PER_PLAYER
        clear(cells)
        clear(corners)
        gather(rules, observation, source + CELLS, cells)
        gather(rules, observation, source + CORNERS, corners)
        for word in range(num_words(rules)):
            edges = raised(cells, word, 1) | lowered(rules, cells, word, 1)
            edges |= raised(cells, word, row) | lowered(rules, cells, word, row)
            free[word] = rules.board[word] & ~occupied[word] & ~edges
        hand = 0
        for piece in range(pieces):
            held = observation[piece // size, piece % size, source + HAND]
            scalars[player * pieces + piece] = held
            hand |= int64(held) << piece

        reach(rules, free, corners, hand, reached)
        layers = (cells, corners, free, reached)
        for layer in range(FEATURES_PER_PLAYER):
            paint(rules, layers[layer], planes, player * FEATURES_PER_PLAYER + layer)

        far_plane = ones_plane + 1 + player * FAR_FEATURES_PER_PLAYER
        for _ in range(_NEAR_STEPS):
            grow(rules, free, reached)
        paint(rules, reached, planes, far_plane)
        while grow(rules, free, reached):
            pass
        paint(rules, reached, planes, far_plane + 1)
        scalars[scalars.size - 1] = rules.bonus
    for word in range(num_words(rules)):
        free[word] = rules.board[word]
    paint(rules, free, planes, ones_plane)
