"""What a network sees of a Blokus position, derived from the observation alone."""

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
    """Add the cells of one plane to a bitboard."""
    size = board_size(rules)
    for row in range(size):
        line = 0
        for column in range(size):
            line |= int64(observation[row, column, plane]) << column
        word, shift = divmod(row * stride(rules), 64)
        bits[word] |= line << shift
        if shift + size > 64:
            bits[word + 1] |= line >> (64 - shift)


@helper
def reach(rules: Record, free: np.ndarray, corners: np.ndarray, hand: int, out: np.ndarray) -> None:
    """The cells that some legal move covers."""
    words = num_words(rules)
    spreads = scratch(SPREAD_SIZE, np.int64)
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
    """Add the free cells around these, diagonals included. Returns whether there were any."""
    wide, row, added = scratch(MAX_WORDS, np.int64), stride(rules), 0
    for word in range(num_words(rules)):
        wide[word] = cells[word] | raised(cells, word, 1) | lowered(rules, cells, word, 1)
    for word in range(num_words(rules)):
        around = wide[word] | raised(wide, word, row) | lowered(rules, wide, word, row)
        added |= around & free[word] & ~cells[word]
        cells[word] |= around & free[word]
    return added != 0


@helper
def features(
    rules: Record, observation: np.ndarray, planes: np.ndarray, scalars: np.ndarray
) -> None:
    """Per player: cells, open corners, free cells and cells in reach; pieces in hand. Then ones.

    After those, per player: cells near that reach, and cells not yet cut off. Then the bonus.
    """
    occupied, cells = scratch(MAX_WORDS, np.int64), scratch(MAX_WORDS, np.int64)
    corners, free = scratch(MAX_WORDS, np.int64), scratch(MAX_WORDS, np.int64)
    reached = scratch(MAX_WORDS, np.int64)
    size, pieces, row = board_size(rules), rules.piece_size.shape[0], stride(rules)
    clear(occupied)
    for player in range(rules.num_players):
        gather(rules, observation, player * PLANES_PER_PLAYER + CELLS, occupied)
    for player in range(rules.num_players):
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
        far = rules.num_players * FEATURES_PER_PLAYER + 1 + player * FAR_FEATURES_PER_PLAYER
        for _ in range(_NEAR_STEPS):
            grow(rules, free, reached)
        paint(rules, reached, planes, far)
        while grow(rules, free, reached):
            pass
        paint(rules, reached, planes, far + 1)
        scalars[scalars.size - 1] = rules.bonus
    for word in range(num_words(rules)):
        free[word] = rules.board[word]
    paint(rules, free, planes, rules.num_players * FEATURES_PER_PLAYER)
