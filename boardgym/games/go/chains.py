"""The Go board: chains, liberties and the position's hash, all kept up to date stone by stone.

Points lie in a square with a border, so every point of the board has four neighbours. On 5x5:

     0  1  2  3  4  5  6
     7 [8  9 10 11 12] 13
    ...
    35 [36 37 38 39 40] 41
    42 43 44 45 46 47 48

A chain is a ring through `next`, and its totals are stored at its `head`. Liberties are counted
once per adjacent stone, along with their sum and sum of squares: they are all one point, which is
atari, exactly when count * squares == sum * sum. The three share one word:

    bits 62 to 32: squares | 31 to 12: sum | 11 to 0: count
"""

import numpy as np
from numba import int64

from boardgym.games.go import superko
from boardgym.games.kernels import Record
from boardgym.jit import helper

EMPTY, BLACK, WHITE, BORDER = 0, 1, 2, 4
MAX_POINTS = 21 * 21
Point = np.uint32  # Unsigned indices spare Numba its test for negative ones.


@helper
def board_size(rules: Record) -> int:
    """Read from an array's shape, which makes it a constant for the compiler."""
    return rules.point.shape[0]


@helper
def neighbours(rules: Record, point: Point) -> tuple[Point, Point, Point, Point]:
    row = board_size(rules) + 2
    return Point(point - row), Point(point - 1), Point(point + 1), Point(point + row)


@helper
def in_atari(state: Record, head: Point) -> bool:
    packed = state.liberties[head]
    total = packed >> 12 & 0xFFFFF
    return (packed & 0xFFF) * (packed >> 32) == total * total


@helper
def count_liberty(state: Record, head: Point, point: Point, change: int) -> None:
    state.liberties[head] += change * (1 | int64(point) << 12 | int64(point) * int64(point) << 32)


@helper
def add_empty(state: Record, point: Point) -> None:
    state.colour[point] = EMPTY
    state.empties[state.num_empty] = point
    state.empty_index[point] = state.num_empty
    state.num_empty += 1


@helper
def swap_empties(state: Record, first: int, second: int) -> None:
    one, other = state.empties[Point(first)], state.empties[Point(second)]
    state.empties[Point(first)], state.empties[Point(second)] = other, one
    state.empty_index[one], state.empty_index[other] = second, first


@helper
def merge(state: Record, kept: Point, joined: Point) -> None:
    if state.stones[kept] < state.stones[joined]:
        kept, joined = joined, kept
    state.stones[kept] += state.stones[joined]
    state.liberties[kept] += state.liberties[joined]
    state.chain_hash[kept] ^= state.chain_hash[joined]
    stone = joined
    for _ in range(state.stones[joined]):
        state.head[stone] = kept
        stone = Point(state.next[stone])
    state.next[kept], state.next[joined] = state.next[joined], state.next[kept]


@helper
def add_stone(rules: Record, state: Record, point: Point, colour: int) -> None:
    """Put a stone down and join it to its friends. Captures are the caller's business."""
    state.num_empty -= 1
    swap_empties(state, int64(state.empty_index[point]), state.num_empty)
    state.colour[point] = colour
    superko.note_stone(state, point, colour)
    state.head[point] = state.next[point] = point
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
    """The suicide rule: a new stone needs a neighbour that is empty, a safe friend, or captured."""
    return (found == EMPTY) | (
        found == (np.uint8(BLACK + WHITE - colour) if is_in_atari else colour)
    )


@helper
def may_play(rules: Record, state: Record, point: Point, colour: int) -> bool:
    """Whether a stone on an empty point is neither suicide nor a repetition."""
    position = state.hash ^ rules.zobrist[colour, point]
    breathes = False
    first = second = third = Point(0)  # Chains captured so far, so that none counts twice.
    for near in neighbours(rules, point):
        found = state.colour[near]
        if found == EMPTY:  # Most are, and playouts notice the time that this saves.
            breathes = True
        elif found != BORDER:
            head = Point(state.head[near])
            is_in_atari = in_atari(state, head)
            breathes |= gives_liberty(found, is_in_atari, np.uint8(colour))
            is_new = head != first and head != second and head != third
            if is_in_atari and found != colour and is_new:
                position ^= state.chain_hash[head]
                first, second, third = head, first, second
    return breathes and not superko.repeats(state, point, colour, position)


@helper
def mark_weak(state: Record, point: Point) -> None:
    """If there is a stone on the point, have `weak` say for its whole chain if it is in atari."""
    if state.colour[point] & (BLACK | WHITE):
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
    """List in `region` the points of one colour that are connected to `start`.

    Returns their number, and the colours around them as a bit set. They get the mark `start`.
    """
    region[0] = marks[start] = start
    count, done, around = 1, 0, 0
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
    return count, around & (BLACK | WHITE)
