"""What a network sees of a Go position, derived from the observation alone."""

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

# Planes come in pairs, the observer's first, up to LAST_MOVE.
STONES, AREA, LIBERTIES = 0, 2, 4
LAST_MOVE, MOVE_BEFORE, CAPTURED, ONES = range(10, 14)
LADDERED, LADDER_MOVE, SELF_ATARI = 14, 16, 18  # Pairs again.
IS_BLACK, AFTER_PASS, AHEAD, KOMI, KOMI_PARITY = range(5)
FEATURE_SHAPE = 20, 5


@helper
def _stones(rules: Record, observation: np.ndarray, side: int) -> Bits:
    size, words = board_size(rules), scratch(MAX_WORDS, np.int64)
    clear(words)
    for row in range(size):
        line = 0
        for column in range(size):
            line |= int64(observation[row, column, side]) << column
        word, shift = divmod(row * (size + 1), 64)
        words[word] |= line << shift
        if shift + size > 64:
            words[word + 1] |= line >> (64 - shift)
    return load(bits_of(rules.board), words, 0)


@kernel
def _paint(rules: Record, points: Bits, planes: np.ndarray, plane: int) -> None:
    words, entries = scratch(MAX_WORDS, np.int64), flattened(planes)
    store(points, words, 0)
    for word in range(rules.board.shape[0]):
        rest = words[word]
        while rest:
            bit = np.uint32(64 * word + lowest_bit(rest))
            cell = np.uint32(bit - bit // np.uint32(board_size(rules) + 1))
            entries[np.uint32(cell * FEATURE_SHAPE[0] + plane)] = 1
            rest = without_lowest_bit(rest)


@helper
def _mark_chains(
    rules: Record, own: Bits, other: Bits, side: int, planes: np.ndarray
) -> tuple[Bits, Bits]:
    """One side's liberties and ladders. Returns its stones with one liberty, and with two."""
    empty, rest, stack = empty_points(rules, own, other), own, scratch(STACK_SIZE, np.int64)
    nothing = one = two = three = caught = ataris = own & 0
    while rest:
        chain = connected(rules, lowest(rest), own)
        liberties, rest = around(rules, chain) & empty, rest ^ chain
        if count(liberties) == 1:
            one |= chain
            if is_caught(rules, chain, own, other, nothing, stack):
                caught |= chain
        elif count(liberties) == 2:
            two |= chain
            for atari in (lowest(liberties), liberties ^ lowest(liberties)):
                if is_caught(rules, chain, own, other, atari, stack):
                    caught, ataris = caught | chain, ataris | atari
        elif count(liberties) == 3:
            three |= chain
    _paint(rules, one, planes, LIBERTIES + side)
    _paint(rules, two, planes, LIBERTIES + 2 + side)
    _paint(rules, three, planes, LIBERTIES + 4 + side)
    _paint(rules, caught, planes, LADDERED + side)
    _paint(rules, ataris, planes, LADDER_MOVE + 1 - side)
    return one, two


@helper
def _self_ataris(rules: Record, own: Bits, other: Bits, weak: Bits, doubtful: Bits) -> Bits:
    """Empty points where a stone would have one liberty, or none.

    `weak` are the stones with under three liberties. Only a move beside `doubtful` ones is played
    out: own stones with two liberties, and the other's with one.
    """
    empty = empty_points(rules, own, other)
    found = empty & ~beside_two(rules, empty) & ~around(rules, own & ~weak)
    rest = found & around(rules, doubtful)
    while rest:
        point = lowest(rest)
        rest ^= point
        joined, left = play(rules, point, own, other)
        if count(liberties_of(rules, point, joined, empty_points(rules, joined, left), 2)) >= 2:
            found ^= point
    return found


@helper
def _write_komi(rules: Record, is_black: int, scalars: np.ndarray) -> None:
    """Area leads nearly always have the parity of the board, so komi counts in steps of two."""
    halves = round(-2 * rules.komi if is_black else 2 * rules.komi)
    scalars[KOMI] = min(max(halves, -127), 127)
    past_a_draw = (halves + 2 * board_size(rules)) % 4
    scalars[KOMI_PARITY] = (past_a_draw == 1) - (past_a_draw == 3)


@helper
def features(
    rules: Record, observation: np.ndarray, planes: np.ndarray, scalars: np.ndarray
) -> None:
    """Stones, area, liberties and what the last two moves changed; then tactics and komi."""
    size = board_size(rules)
    moved, started = False, False
    for row in range(size):
        for column in range(size):
            seen, out = observation[row, column], planes[row, column]
            now, before, earlier = seen[0] | seen[1], seen[2] | seen[3], seen[4] | seen[5]
            out[STONES], out[STONES + 1], out[ONES] = seen[0], seen[1], 1
            out[LAST_MOVE], out[MOVE_BEFORE] = now > before, before > earlier
            out[CAPTURED] = now < before
            moved |= now > before
            started |= now > 0
    own, other = _stones(rules, observation, 0), _stones(rules, observation, 1)
    empty = empty_points(rules, own, other)
    near_own, near_other = connected(rules, own, empty), connected(rules, other, empty)
    _paint(rules, near_own & ~near_other, planes, AREA)
    _paint(rules, near_other & ~near_own, planes, AREA + 1)
    one, two = _mark_chains(rules, own, other, 0, planes)
    other_one, other_two = _mark_chains(rules, other, own, 1, planes)
    weak = one | two | other_one | other_two
    _paint(rules, _self_ataris(rules, own, other, weak, two | other_one), planes, SELF_ATARI)
    _paint(rules, _self_ataris(rules, other, own, weak, other_two | one), planes, SELF_ATARI + 1)
    lead = count(near_own) - count(near_other)
    is_black = observation[0, 0, 2 * HISTORY]
    scalars[IS_BLACK] = is_black
    scalars[AFTER_PASS] = not moved and (started or not is_black)
    scalars[AHEAD] = lead > (rules.komi if is_black else -rules.komi)
    _write_komi(rules, is_black, scalars)
