"""Reads captures and ladders on bitboards, for a network's inputs.

A bitboard is one wide integer, in which cell (row, column) is bit `row * (size + 1) + column`. Each
row ends in a spare bit, so that no shift wraps round the edge. On 5x5:

     0  1  2  3  4 |  5
     6  7  8  9 10 | 11
    ...
    24 25 26 27 28 | 29

In a ladder, the prey is a chain with one or two liberties. The defender owns the prey, and may only
extend it or capture. The hunter may only put it in atari. With three liberties, the prey escapes.
"""

import numpy as np

from boardgym.games.go.chains import board_size
from boardgym.games.kernels import Record
from boardgym.jit import helper, kernel
from boardgym.jit.wide import Bits, bits_of, count, load, lowest, store

ESCAPED = 3  # The number of liberties with which the prey is safe.
# If reading a ladder takes more moves than this, the prey counts as safe. A ko would never end.
MOST_MOVES = 100
MAX_WORDS = 6  # The 19x19 board has 380 bits.
# The search's stack has a frame of four bitboards for each depth. _MOVES holds the untried moves.
_PREY, _DEFENDER, _HUNTER, _MOVES = range(4)
_FRAME = 4
STACK_SIZE = (MOST_MOVES + 3) * _FRAME * MAX_WORDS


def bitboard(size: int) -> np.ndarray:
    """Return the bitboard of all the points of the board, as an array of int64 words."""
    bits = np.tile(np.arange(size + 1) < size, size)
    return np.packbits(np.pad(bits, (0, -bits.size % 64)), bitorder="little").view("<i8")


@helper
def around(rules: Record, points: Bits) -> Bits:
    """Return the neighbours of these points. The result may include bits that are off the board."""
    row = board_size(rules) + 1
    return points << 1 | points >> 1 | points << row | points >> row


@helper
def beside_two(rules: Record, points: Bits) -> Bits:
    """Return the points that have at least two neighbours among these points."""
    row = board_size(rules) + 1
    left = points >> 1
    right = points << 1
    up = points >> row
    down = points << row
    return left & right | up & down | (left | right) & (up | down)


@helper
def connected(rules: Record, seeds: Bits, within: Bits) -> Bits:
    """Return the seeds, and all the points of `within` that are connected to them."""
    while True:
        grown = seeds | around(rules, seeds) & within
        if grown == seeds:
            return seeds
        seeds = grown


@helper
def empty_points(rules: Record, stones: Bits, opposing: Bits) -> Bits:
    return bits_of(rules.board) & ~(stones | opposing)


@helper
def play(rules: Record, point: Bits, stones: Bits, opposing: Bits) -> tuple[Bits, Bits]:
    """Add a point to `stones`, and return both sides' stones after any captures.

    This does not check for suicide.
    """
    stones |= point
    with_a_liberty = opposing & around(rules, empty_points(rules, stones, opposing))
    if around(rules, point) & opposing & ~with_a_liberty:
        opposing = connected(rules, with_a_liberty, opposing)
    return stones, opposing


@helper
def liberties_of(rules: Record, seeds: Bits, stones: Bits, empty: Bits, enough: int) -> Bits:
    """Return the liberties of the chain that holds `seeds`, stopping once `enough` are found."""
    while True:
        near = around(rules, seeds)
        grown = seeds | near & stones
        if grown == seeds or count(near & empty) >= enough:
            return near & empty
        seeds = grown


@helper
def _escapes(rules: Record, prey: Bits, defender: Bits, hunter: Bits) -> Bits:
    """Return the defender's moves: the prey's last liberty, and captures of chains beside it."""
    empty = empty_points(rules, defender, hunter)
    moves = around(rules, prey) & empty
    safe = hunter & beside_two(rules, empty)
    doubtful = around(rules, prey) & hunter & ~(safe | around(rules, safe))
    while doubtful:
        chain = connected(rules, lowest(doubtful), hunter)
        doubtful &= ~chain
        if count(around(rules, chain) & empty) == 1:
            moves |= around(rules, chain) & empty
    return moves


@helper
def _push(
    stack: np.ndarray, depth: int, prey: Bits, defender: Bits, hunter: Bits, moves: Bits
) -> None:
    store(prey, stack, depth * _FRAME + _PREY)
    store(defender, stack, depth * _FRAME + _DEFENDER)
    store(hunter, stack, depth * _FRAME + _HUNTER)
    store(moves, stack, depth * _FRAME + _MOVES)


@kernel
def is_caught(
    rules: Record, prey: Bits, defender: Bits, hunter: Bits, atari: Bits, stack: np.ndarray
) -> bool:
    """Return whether the hunter captures the prey in a ladder.

    The hunter begins with the move `atari`. If `atari` is empty, the prey is already in atari and
    the defender begins. `defender` and `hunter` are all the stones of each side.

    The search is depth first. The defender moves at even depths, and the hunter at odd ones. When a
    side wins, the search backs up to the other side's last choice. So the side whose turn it is
    when the search backs up past its root has lost.
    """
    root = 1 if atari else 0
    first_moves = atari if atari else _escapes(rules, prey, defender, hunter)
    _push(stack, root, prey, defender, hunter, first_moves)
    depth = root
    tried = 0
    while depth >= root and tried < MOST_MOVES:
        frame = depth * _FRAME
        moves = load(prey, stack, frame + _MOVES)
        if count(moves) == 0:  # This side has lost here, and goes back to its previous choice.
            depth -= 2
            continue
        point = lowest(moves)
        tried += 1
        store(moves ^ point, stack, frame + _MOVES)
        prey = load(prey, stack, frame + _PREY)
        defender = load(prey, stack, frame + _DEFENDER)
        hunter = load(prey, stack, frame + _HUNTER)
        if depth % 2 == 0:
            defender, hunter = play(rules, point, defender, hunter)
            prey = connected(rules, prey, defender)
            liberties = around(rules, prey) & empty_points(rules, defender, hunter)
            if count(liberties) >= ESCAPED:
                depth -= 1
            elif count(liberties) == 2:
                depth += 1
                _push(stack, depth, prey, defender, hunter, liberties)
        else:
            hunter, defender = play(rules, point, hunter, defender)
            empty = empty_points(rules, defender, hunter)
            last_liberty = around(rules, prey) & empty
            # Most ataris fail to a simple extension. Testing that first saves listing the captures.
            extended = prey | last_liberty
            liberties = liberties_of(rules, extended, defender, empty ^ last_liberty, ESCAPED)
            if count(liberties) >= ESCAPED:
                continue
            if liberties_of(rules, point, hunter, empty, 1):  # The atari is not suicide.
                depth += 1
                escapes = _escapes(rules, prey, defender, hunter)
                _push(stack, depth, prey, defender, hunter, escapes)
    return depth < root and depth % 2 == 0
