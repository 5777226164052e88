"""Captures and ladders on bitboards. Each row has a spare bit at its end, so no shift wraps round.

A ladder's prey is a chain with one or two liberties. Its hunter may only give atari, and it may
only extend or capture. With three liberties it has escaped.
"""

import numpy as np

from boardgym.games.go.chains import board_size
from boardgym.games.kernels import Record
from boardgym.jit import helper, kernel
from boardgym.jit.wide import Bits, bits_of, count, load, lowest, store

ESCAPED = 3
MOST_MOVES = 100  # Of one reading. Kos would go on for ever, so past this the prey is safe.
MAX_WORDS = 6
_PREY, _OWN, _HUNTER, _MOVES, _FRAME = range(5)  # The sets of one depth, and their number.
STACK_SIZE = (MOST_MOVES + 3) * _FRAME * MAX_WORDS


def bitboard(size: int) -> np.ndarray:
    """The words of the set of all points."""
    bits = np.tile(np.arange(size + 1) < size, size)
    return np.packbits(np.pad(bits, (0, -bits.size % 64)), bitorder="little").view("<i8")


@helper
def around(rules: Record, points: Bits) -> Bits:
    """The neighbours, and some bits that are off the board."""
    row = board_size(rules) + 1
    return points << 1 | points >> 1 | points << row | points >> row


@helper
def beside_two(rules: Record, points: Bits) -> Bits:
    """Whatever has at least two of these as neighbours."""
    row = board_size(rules) + 1
    left, right, up, down = points >> 1, points << 1, points >> row, points << row
    return left & right | up & down | (left | right) & (up | down)


@helper
def connected(rules: Record, seeds: Bits, within: Bits) -> Bits:
    while True:
        grown = seeds | around(rules, seeds) & within
        if grown == seeds:
            return seeds
        seeds = grown


@helper
def empty_points(rules: Record, own: Bits, other: Bits) -> Bits:
    return bits_of(rules.board) & ~(own | other)


@helper
def play(rules: Record, point: Bits, own: Bits, other: Bits) -> tuple[Bits, Bits]:
    """Both sides' stones after the move and its captures. It may be suicide."""
    own |= point
    alive = other & around(rules, empty_points(rules, own, other))
    if around(rules, point) & other & ~alive:
        other = connected(rules, alive, other)
    return own, other


@helper
def liberties_of(rules: Record, seeds: Bits, own: Bits, empty: Bits, enough: int) -> Bits:
    """Of the chain that holds `seeds`: all of them, or at least `enough`."""
    while True:
        near = around(rules, seeds)
        grown = seeds | near & own
        if grown == seeds or count(near & empty) >= enough:
            return near & empty
        seeds = grown


@helper
def _escapes(rules: Record, prey: Bits, own: Bits, hunter: Bits) -> Bits:
    """The last liberty, and those of the hunter's neighbouring chains that are in atari too."""
    empty = empty_points(rules, own, hunter)
    moves, safe = around(rules, prey) & empty, hunter & beside_two(rules, empty)
    doubtful = around(rules, prey) & hunter & ~(safe | around(rules, safe))
    while doubtful:
        chain = connected(rules, lowest(doubtful), hunter)
        doubtful &= ~chain
        if count(around(rules, chain) & empty) == 1:
            moves |= around(rules, chain) & empty
    return moves


@helper
def _push(stack: np.ndarray, depth: int, prey: Bits, own: Bits, hunter: Bits, moves: Bits) -> None:
    store(prey, stack, depth * _FRAME + _PREY)
    store(own, stack, depth * _FRAME + _OWN)
    store(hunter, stack, depth * _FRAME + _HUNTER)
    store(moves, stack, depth * _FRAME + _MOVES)


@kernel
def is_caught(
    rules: Record, prey: Bits, own: Bits, hunter: Bits, atari: Bits, stack: np.ndarray
) -> bool:
    """Whether the hunter wins the prey by the move `atari`, or without one, with the prey to move.

    The search is depth first, and the prey moves at even depths.
    """
    top = depth = 1 if atari else 0
    _push(stack, top, prey, own, hunter, atari if atari else _escapes(rules, prey, own, hunter))
    tried = 0
    while depth >= top and tried < MOST_MOVES:
        frame = depth * _FRAME
        moves = load(prey, stack, frame + _MOVES)
        if count(moves) == 0:  # Nothing works here, so the move before did.
            depth -= 2
            continue
        point, tried = lowest(moves), tried + 1
        store(moves ^ point, stack, frame + _MOVES)
        prey, own = load(prey, stack, frame + _PREY), load(prey, stack, frame + _OWN)
        hunter = load(prey, stack, frame + _HUNTER)
        if depth % 2 == 0:
            own, hunter = play(rules, point, own, hunter)
            prey = connected(rules, prey, own)
            moves = around(rules, prey) & empty_points(rules, own, hunter)
            if count(moves) >= ESCAPED:
                depth -= 1
            elif count(moves) == 2:
                depth += 1
                _push(stack, depth, prey, own, hunter, moves)
        else:
            hunter, own = play(rules, point, hunter, own)
            empty = empty_points(rules, own, hunter)
            last = around(rules, prey) & empty
            # Most ataris fail at once, which spares listing the prey's captures.
            if count(liberties_of(rules, prey | last, own, empty ^ last, ESCAPED)) >= ESCAPED:
                continue
            if liberties_of(rules, point, hunter, empty, 1):
                depth += 1
                _push(stack, depth, prey, own, hunter, _escapes(rules, prey, own, hunter))
    return depth < top and depth % 2 == 0
