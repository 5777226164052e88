"""The Go board: its chains, their liberties and the position's hash, updated stone by stone.

A point is an index into a square that has a border round the board, so every point of the board has
four neighbours. On 5x5, the board is the part in brackets:

     0   1  2  3  4  5   6
     7 [ 8  9 10 11 12] 13
    ...
    35 [36 37 38 39 40] 41
    42  43 44 45 46 47  48

A chain is a group of connected stones of one colour. `state.next` links its stones in a ring, and
`state.head` gives the same one of them for all. The chain's totals are stored at that head.

A liberty is counted once for each stone of the chain beside it, which needs no search when a stone
is added. With the count, the chain keeps the sum of those points and the sum of their squares. The
points are all the same, so that the chain is in atari, exactly when count * squares == sum * sum.
The three numbers share one word of `state.liberties`:

    bits 62 to 32: sum of squares | bits 31 to 12: sum | bits 11 to 0: count
"""

import numpy as np
from numba import int64

from boardgym.games.go import superko
from boardgym.games.kernels import Record
from boardgym.jit import helper

# The values of `state.colour`. BLACK and WHITE are separate bits, so that colours can be ORed.
EMPTY = 0
BLACK = 1
WHITE = 2
BORDER = 4
STONE = BLACK | WHITE
MAX_POINTS = 21 * 21
Point = np.uint32  # Numba tests a signed index for being negative, so points are unsigned.

_COUNT_MASK = 0xFFF
_SUM_SHIFT = 12
_SUM_MASK = 0xFFFFF
_SQUARES_SHIFT = 32


@helper
def board_size(rules: Record) -> int:
    """Return the board's size. It is read from an array's shape, so it compiles to a constant."""
    return rules.point.shape[0]


@helper
def neighbours(rules: Record, point: Point) -> tuple[Point, Point, Point, Point]:
    row = board_size(rules) + 2
    return Point(point - row), Point(point - 1), Point(point + 1), Point(point + row)


@helper
def in_atari(state: Record, head: Point) -> bool:
    packed = state.liberties[head]
    total = packed >> _SUM_SHIFT & _SUM_MASK
    return (packed & _COUNT_MASK) * (packed >> _SQUARES_SHIFT) == total * total


@helper
def last_liberty(state: Record, head: Point) -> Point:
    """Return the one liberty of a chain that is in atari."""
    packed = state.liberties[head]
    return Point((packed >> _SUM_SHIFT & _SUM_MASK) // (packed & _COUNT_MASK))


@helper
def count_liberty(state: Record, head: Point, point: Point, change: int) -> None:
    """Add a liberty to a chain if `change` is 1, or take it away if `change` is -1."""
    number = int64(point)
    state.liberties[head] += change * (1 | number << _SUM_SHIFT | number * number << _SQUARES_SHIFT)


@helper
def add_empty(state: Record, point: Point) -> None:
    state.colour[point] = EMPTY
    state.empties[state.num_empty] = point
    state.empty_index[point] = state.num_empty
    state.num_empty += 1


@helper
def swap_empties(state: Record, first: int, second: int) -> None:
    """Swap two entries of the list of empty points."""
    first_point = state.empties[Point(first)]
    second_point = state.empties[Point(second)]
    state.empties[Point(first)] = second_point
    state.empties[Point(second)] = first_point
    state.empty_index[first_point] = second
    state.empty_index[second_point] = first


@helper
def merge(state: Record, kept: Point, joined: Point) -> None:
    """Join two chains, given by their heads. The larger one keeps its head."""
    if state.stones[kept] < state.stones[joined]:
        kept, joined = joined, kept
    state.stones[kept] += state.stones[joined]
    state.liberties[kept] += state.liberties[joined]
    state.chain_hash[kept] ^= state.chain_hash[joined]
    stone = joined
    for _ in range(state.stones[joined]):
        state.head[stone] = kept
        stone = Point(state.next[stone])
    # Swapping one link of each ring makes a single ring of the two.
    state.next[kept], state.next[joined] = state.next[joined], state.next[kept]


@helper
def add_stone(rules: Record, state: Record, point: Point, colour: int) -> None:
    """Put a stone down and join it to the chains of its colour. The caller removes any captures."""
    state.num_empty -= 1
    swap_empties(state, int64(state.empty_index[point]), state.num_empty)
    state.colour[point] = colour
    superko.note_stone(state, point, colour)
    state.head[point] = point
    state.next[point] = point
    state.stones[point] = 1
    state.liberties[point] = 0
    state.chain_hash[point] = rules.zobrist[colour, point]
    state.hash ^= rules.zobrist[colour, point]
    for near in neighbours(rules, point):
        if state.colour[near] == EMPTY:
            count_liberty(state, point, near, 1)
        elif state.colour[near] != BORDER:
            count_liberty(state, Point(state.head[near]), point, -1)
    for near in neighbours(rules, point):
        if state.colour[near] == colour and state.head[near] != state.head[point]:
            merge(state, Point(state.head[near]), Point(state.head[point]))


@helper
def remove_chain(rules: Record, state: Record, head: Point) -> int:
    """Take a chain off the board, and return how many stones it had."""
    captor = BLACK + WHITE - state.colour[head]
    state.hash ^= state.chain_hash[head]
    stone = head
    for _ in range(state.stones[head]):
        add_empty(state, stone)
        superko.note_capture(state, stone)
        for near in neighbours(rules, stone):
            if state.colour[near] == captor:
                count_liberty(state, Point(state.head[near]), stone, 1)
        stone = Point(state.next[stone])
    return int64(state.stones[head])


@helper
def gives_liberty(found: np.uint8, is_in_atari: bool, colour: np.uint8) -> bool:
    """Return whether a neighbour of the colour `found` would leave a new stone with a liberty.

    An empty point does. So does a friendly chain that is not in atari, and an opposing chain that
    is, because the new stone captures it. A move with no such neighbour is suicide.
    """
    helpful_colour = np.uint8(BLACK + WHITE - colour) if is_in_atari else colour
    return (found == EMPTY) | (found == helpful_colour)


@helper
def may_play(rules: Record, state: Record, point: Point, colour: int) -> bool:
    """Return whether a stone on an empty point is neither suicide nor a repetition."""
    next_hash = state.hash ^ rules.zobrist[colour, point]
    has_liberty = False
    # The heads of the chains captured so far. A chain may touch the point on several sides, and
    # must be taken out of the hash only once.
    first = second = third = Point(0)
    for near in neighbours(rules, point):
        found = state.colour[near]
        if found == EMPTY:  # Most neighbours are empty, and this shortcut speeds up playouts.
            has_liberty = True
        elif found != BORDER:
            head = Point(state.head[near])
            is_in_atari = in_atari(state, head)
            has_liberty |= gives_liberty(found, is_in_atari, np.uint8(colour))
            is_new = head != first and head != second and head != third
            if is_in_atari and found != colour and is_new:
                next_hash ^= state.chain_hash[head]
                third = second
                second = first
                first = head
    return has_liberty and not superko.repeats(state, point, colour, next_hash)


@helper
def mark_weak(state: Record, point: Point) -> None:
    """Update `state.weak`, which marks the stones in atari, for the chain on a point, if any."""
    if state.colour[point] & STONE:
        head = Point(state.head[point])
        is_weak = in_atari(state, head)
        if state.weak[point] != is_weak:
            for _ in range(state.stones[head]):
                state.weak[point] = is_weak
                point = Point(state.next[point])


@helper
def flood(
    rules: Record, colour: np.ndarray, start: Point, marks: np.ndarray, region: np.ndarray
) -> tuple[int, int]:
    """List in `region` the points that are connected to `start` and have its colour.

    Each of them gets the value `start` in `marks`. Returns their number, and the OR of the colours
    of the stones around them.
    """
    region[0] = start
    marks[start] = start
    count = 1
    done = 0
    around = 0
    while done < count:
        for near in neighbours(rules, Point(region[done])):
            if marks[near] == start:
                continue
            if colour[near] == colour[start]:
                marks[near] = start
                region[count] = near
                count += 1
            else:
                around |= colour[near]
        done += 1
    return count, around & STONE
