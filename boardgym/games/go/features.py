"""A network's inputs for Go, which are computed from the observation alone.

Side 0 is the observer, and side 1 is the opponent. Sets of points are the bitboards of `tactics`.
"""

import numpy as np
from numba import int64

from boardgym.games.calls import clear
from boardgym.games.go.chains import board_size
from boardgym.games.go.rules import HISTORY
from boardgym.games.go.tactics import (
    MAX_WORDS,
    STACK_SIZE,
    around,
    beside_two,
    connected,
    empty_points,
    is_caught,
    liberties_of,
    play,
)
from boardgym.games.kernels import Record
from boardgym.jit import helper, kernel, lowest_bit, scratch, without_lowest_bit
from boardgym.jit.intrinsics import flattened
from boardgym.jit.wide import Bits, bits_of, count, load, lowest, store

# The planes. Where a comment says "by side", there are two planes, with side 0 first.
STONES = 0  # By side.
AREA = 2  # By side: the points that would count for it if the game ended now.
LIBERTIES = 4  # By side: the chains with one liberty. Two more pairs have those with two and three.
LAST_MOVE = 10
MOVE_BEFORE = 11
CAPTURED = 12  # The stones that the last move captured.
ONES = 13
LADDERED = 14  # By side: its chains that a ladder can catch.
LADDER_MOVE = 16  # By side: its moves that start a ladder which works.
SELF_ATARI = 18  # By side: the points where its stone would have at most one liberty.
NUM_PLANES = 20

# The scalars.
IS_BLACK = 0
AFTER_PASS = 1  # Whether the last move was a pass.
AHEAD = 2  # Whether the observer would win if the game ended now.
KOMI = 3  # The komi in the observer's favour, in half points.
KOMI_PARITY = 4  # See `_write_komi`.
NUM_SCALARS = 5

FEATURE_SHAPE = NUM_PLANES, NUM_SCALARS


@helper
def _stones(rules: Record, observation: np.ndarray, side: int) -> Bits:
    """Return the bitboard of one side's stones."""
    size = board_size(rules)
    words = scratch(MAX_WORDS, np.int64)
    clear(words)
    for row in range(size):
        line = 0
        for column in range(size):
            line |= int64(observation[row, column, side]) << column
        word, shift = divmod(row * (size + 1), 64)
        words[word] |= line << shift
        if shift + size > 64:  # The row continues in the next word.
            words[word + 1] |= line >> (64 - shift)
    return load(bits_of(rules.board), words, 0)


@kernel
def _paint(rules: Record, points: Bits, planes: np.ndarray, plane: int) -> None:
    """Set the points of a bitboard to 1 in one plane of `planes`."""
    words = scratch(MAX_WORDS, np.int64)
    entries = flattened(planes)
    store(points, words, 0)
    for word in range(rules.board.shape[0]):
        rest = words[word]
        while rest:
            bit = np.uint32(64 * word + lowest_bit(rest))
            cell = np.uint32(bit - bit // np.uint32(board_size(rules) + 1))  # Drop the spare bits.
            entries[np.uint32(cell * NUM_PLANES + plane)] = 1
            rest = without_lowest_bit(rest)


@helper
def _mark_chains(
    rules: Record, stones: Bits, opposing: Bits, side: int, planes: np.ndarray
) -> tuple[Bits, Bits]:
    """Paint the liberties of one side's chains, and the ladders that catch them.

    Returns the side's stones that have one liberty, and those that have two.
    """
    empty = empty_points(rules, stones, opposing)
    stack = scratch(STACK_SIZE, np.int64)
    nothing = stones & 0  # The empty set, in this board's width.
    one_liberty = two_liberties = three_liberties = caught = ladder_moves = nothing
    unvisited = stones
    while unvisited:
        chain = connected(rules, lowest(unvisited), stones)
        liberties = around(rules, chain) & empty
        unvisited ^= chain
        if count(liberties) == 1:
            one_liberty |= chain
            if is_caught(rules, chain, stones, opposing, nothing, stack):
                caught |= chain
        elif count(liberties) == 2:
            two_liberties |= chain
            for atari in (lowest(liberties), liberties ^ lowest(liberties)):
                if is_caught(rules, chain, stones, opposing, atari, stack):
                    caught |= chain
                    ladder_moves |= atari
        elif count(liberties) == 3:
            three_liberties |= chain
    _paint(rules, one_liberty, planes, LIBERTIES + side)
    _paint(rules, two_liberties, planes, LIBERTIES + 2 + side)
    _paint(rules, three_liberties, planes, LIBERTIES + 4 + side)
    _paint(rules, caught, planes, LADDERED + side)
    _paint(rules, ladder_moves, planes, LADDER_MOVE + 1 - side)  # These are the other side's moves.
    return one_liberty, two_liberties


@helper
def _self_ataris(rules: Record, stones: Bits, opposing: Bits, weak: Bits, doubtful: Bits) -> Bits:
    """Return the empty points where one more of `stones` would have at most one liberty.

    `weak` is all the stones with fewer than three liberties. `doubtful` is the mover's stones with
    two liberties and the opposing stones with one. Only a move beside those has to be tried out.
    """
    empty = empty_points(rules, stones, opposing)
    # A move is safe if it has two empty neighbours, or joins a chain with three liberties.
    unsafe = empty & ~beside_two(rules, empty) & ~around(rules, stones & ~weak)
    untried = unsafe & around(rules, doubtful)
    while untried:
        point = lowest(untried)
        untried ^= point
        stones_after, opposing_after = play(rules, point, stones, opposing)
        empty_after = empty_points(rules, stones_after, opposing_after)
        if count(liberties_of(rules, point, stones_after, empty_after, 2)) >= 2:
            unsafe ^= point
    return unsafe


@helper
def _write_komi(rules: Record, is_black: int, scalars: np.ndarray) -> None:
    """Write the komi, and whether it is half a point better or worse than one that allows a draw.

    A final lead in area nearly always has the parity of the board's size. So the effect of komi
    jumps every two points, which a network would find hard to learn from the number alone.
    """
    halves = round(-2 * rules.komi if is_black else 2 * rules.komi)
    scalars[KOMI] = min(max(halves, -127), 127)
    halves_past_a_draw = (halves + 2 * board_size(rules)) % 4
    scalars[KOMI_PARITY] = (halves_past_a_draw == 1) - (halves_past_a_draw == 3)


@helper
def features(
    rules: Record, observation: np.ndarray, planes: np.ndarray, scalars: np.ndarray
) -> None:
    """Write the planes and the scalars that are listed at the top of this module."""
    size = board_size(rules)
    last_move_was_a_stone = False
    has_stones = False
    for row in range(size):
        for column in range(size):
            # The observation has a pair of planes for each past position, the newest first.
            seen = observation[row, column]
            stone = seen[0]
            opposing_stone = seen[1]
            occupied_now = stone | opposing_stone
            one_move_ago = seen[2] | seen[3]
            two_moves_ago = seen[4] | seen[5]
            out = planes[row, column]
            out[STONES] = stone
            out[STONES + 1] = opposing_stone
            out[ONES] = 1
            out[LAST_MOVE] = occupied_now > one_move_ago
            out[MOVE_BEFORE] = one_move_ago > two_moves_ago
            out[CAPTURED] = occupied_now < one_move_ago
            last_move_was_a_stone |= occupied_now > one_move_ago
            has_stones |= occupied_now > 0

    stones = _stones(rules, observation, 0)
    opposing = _stones(rules, observation, 1)
    empty = empty_points(rules, stones, opposing)
    reach = connected(rules, stones, empty)
    opposing_reach = connected(rules, opposing, empty)
    _paint(rules, reach & ~opposing_reach, planes, AREA)
    _paint(rules, opposing_reach & ~reach, planes, AREA + 1)

    with_one, with_two = _mark_chains(rules, stones, opposing, 0, planes)
    opposing_with_one, opposing_with_two = _mark_chains(rules, opposing, stones, 1, planes)
    weak = with_one | with_two | opposing_with_one | opposing_with_two
    self_ataris = _self_ataris(rules, stones, opposing, weak, with_two | opposing_with_one)
    _paint(rules, self_ataris, planes, SELF_ATARI)
    self_ataris = _self_ataris(rules, opposing, stones, weak, opposing_with_two | with_one)
    _paint(rules, self_ataris, planes, SELF_ATARI + 1)

    lead = count(reach) - count(opposing_reach)
    is_black = observation[0, 0, 2 * HISTORY]
    scalars[IS_BLACK] = is_black
    # An empty board with Black to move is the start of the game, and follows no pass.
    scalars[AFTER_PASS] = not last_move_was_a_stone and (has_stones or not is_black)
    scalars[AHEAD] = lead > (rules.komi if is_black else -rules.komi)
    _write_komi(rules, is_black, scalars)
