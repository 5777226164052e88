"""Playouts with sensible moves, whose results show which stones are alive.

Uniformly random moves would kill living groups and break every seki. Here a player takes the first
of these moves that is available:

1. Save a chain that the last move put in atari.
2. Capture the stone that was just played.
3. Take the vital point of an eye space beside the last move.
4. Answer on one of the eight points around the last move.
5. Play at random.

A player never fills an eye of its own. It puts its own stones in atari only as a nakade: a small
shape that is given up to leave the opponent with a single eye.

The functions that look for a move return PASS if they find none.
"""

import numpy as np
from numba import int64

from boardgym.games.go.chains import (
    BLACK,
    BORDER,
    EMPTY,
    MAX_POINTS,
    STONE,
    WHITE,
    Point,
    add_empty,
    add_stone,
    board_size,
    in_atari,
    last_liberty,
    may_play,
    neighbours,
    remove_chain,
    swap_empties,
)
from boardgym.games.go.rules import PASS, find_owners, is_eye
from boardgym.games.go.superko import DEBUTS, remember
from boardgym.games.kernels import Record
from boardgym.jit import helper, kernel, new_rng, random_below, random_unit, scratch

_LARGEST_NAKADE = 6  # A larger eye space lives, whoever plays first.
# The probabilities of trying the moves 1, 2 and 4 above. They are below 1, because otherwise the
# same wrong answer could decide every playout.
_SAVING_CHANCE = 0.9
_CAPTURING_CHANCE = 0.8
_NEARBY_CHANCE = 0.9

# Every board is laid in the top left corner of a 19x19 one, so one compilation serves all sizes.
_RULES = np.zeros(1, [("zobrist", np.int64, (3, MAX_POINTS)), ("point", np.uint16, (19, 19))])
_RULES["zobrist"] = np.random.PCG64(0).random_raw((3, MAX_POINTS)).view(np.int64)
_RULES["point"] = np.arange(MAX_POINTS).reshape(21, 21)[1:-1, 1:-1]
# The fields of a Go position that `chains` and `superko` use. `game` describes them.
_BOARD = np.dtype(
    [
        ("hash", np.int64),
        ("num_empty", np.int64),
        ("num_seen", np.int64),
        ("num_debuts", np.int64),  # A debut is a colour's first stone on a point: see `superko`.
        ("seen", np.int64, 32),  # Remembering a few positions is enough to end a ko.
        ("seen_filter", np.int64, 32),
        ("liberties", np.int64, MAX_POINTS),
        ("chain_hash", np.int64, MAX_POINTS),
        ("debut_point", np.uint16, DEBUTS),
        ("debut_colour", np.uint16, DEBUTS),
        ("debut_time", np.uint16, DEBUTS),
        ("emptied_at", np.uint16, MAX_POINTS),
        ("head", np.uint16, MAX_POINTS),
        ("next", np.uint16, MAX_POINTS),
        ("stones", np.uint16, MAX_POINTS),
        ("empties", np.uint16, MAX_POINTS),
        ("empty_index", np.uint16, MAX_POINTS),
        ("colour", np.uint8, MAX_POINTS),
        ("had_colours", np.uint8, MAX_POINTS),
    ],
    align=True,
)


@helper
def _is_among(points: np.ndarray, count: int, point: Point) -> bool:
    found = False
    for index in range(count):
        found |= points[index] == point
    return found


@kernel
def _small_block(rules: Record, state: Record, start: Point, colour: int, block: np.ndarray) -> int:
    """List in `block` the point `start` and the points of `colour` that are connected to it.

    Returns their number, or 0 if there are too many for a nakade.
    """
    block[0] = start
    count = 1
    done = 0
    while done < count:
        for near in neighbours(rules, Point(block[done])):
            if state.colour[near] == colour and not _is_among(block, count, near):
                if count == _LARGEST_NAKADE:
                    return 0
                block[count] = near
                count += 1
        done += 1
    return count


@kernel
def _vital_point(rules: Record, block: np.ndarray, count: int) -> Point:
    """Return the point at which one stone leaves a space of this shape with only a single eye.

    That point touches all the others. The space is the first `count` points of `block`.
    """
    best = Point(PASS)
    most_neighbours = -1
    total_neighbours = 0
    for index in range(count):
        num_neighbours = 0
        for near in neighbours(rules, Point(block[index])):
            num_neighbours += _is_among(block, count, near)
        total_neighbours += num_neighbours
        if num_neighbours > most_neighbours:
            best = Point(block[index])
            most_neighbours = num_neighbours
    # If the shape holds a 2x2 square, the far corner of that need not touch the vital point.
    has_square = total_neighbours >= 2 * count
    return best if most_neighbours + has_square >= count - 1 else Point(PASS)


@kernel
def _is_self_atari(rules: Record, state: Record, point: Point, colour: int) -> bool:
    """Return whether a stone on this point would capture nothing and have at most one liberty."""
    liberty = Point(PASS)  # The one liberty found so far.
    for near in neighbours(rules, point):
        found = state.colour[near]
        if found == EMPTY:
            if liberty != PASS and liberty != near:
                return False
            liberty = near
        elif found == colour:
            stone = near
            for _ in range(state.stones[state.head[near]]):
                for beside in neighbours(rules, stone):
                    if state.colour[beside] == EMPTY and beside != point and beside != liberty:
                        if liberty != PASS:
                            return False
                        liberty = beside
                stone = Point(state.next[stone])
        elif found != BORDER and in_atari(state, Point(state.head[near])):
            return False
    return True


@kernel
def _is_sensible(rules: Record, state: Record, point: Point, colour: int, nakade: bool) -> bool:
    """Return whether a move is legal, fills no eye of the mover's, and is no self-atari.

    If `nakade` is true, a self-atari is allowed if its stones form a shape with a vital point.
    """
    if state.colour[point] != EMPTY or is_eye(rules, state, point, colour):
        return False
    if not may_play(rules, state, point, colour):
        return False
    if not _is_self_atari(rules, state, point, colour):
        return True
    if not nakade:
        return False
    block = scratch(_LARGEST_NAKADE, np.uint16)
    count = _small_block(rules, state, point, colour, block)
    return count > 0 and _vital_point(rules, block, count) != PASS


@kernel
def _rescue(rules: Record, state: Record, head: Point, colour: int) -> Point:
    """Return a capture or an extension that takes a chain out of atari."""
    stone = head
    for _ in range(state.stones[head]):
        for near in neighbours(rules, stone):
            if state.colour[near] == BLACK + WHITE - colour:
                other = Point(state.head[near])
                if in_atari(state, other):
                    point = last_liberty(state, other)
                    if may_play(rules, state, point, colour):
                        return point
        stone = Point(state.next[stone])
    point = last_liberty(state, head)
    return point if _is_sensible(rules, state, point, colour, False) else Point(PASS)


@kernel
def _eye_space_point(rules: Record, state: Record, start: Point) -> Point:
    """Return the vital point of the empty space at `start`, if it is small and has one owner."""
    block = scratch(_LARGEST_NAKADE, np.uint16)
    count = _small_block(rules, state, start, EMPTY, block)
    colours_around = 0
    for index in range(count):
        for near in neighbours(rules, Point(block[index])):
            colours_around |= state.colour[near]
    if count < 3 or colours_around & STONE == BLACK | WHITE:
        return Point(PASS)
    return _vital_point(rules, block, count)


@kernel
def _urgent(rules: Record, state: Record, last: Point, colour: int, rng: np.ndarray) -> Point:
    """Return a rescue, a capture or a vital point that answers the last move."""
    for near in neighbours(rules, last):
        head = Point(state.head[near])
        is_threatened = state.colour[near] == colour and in_atari(state, head)
        if is_threatened and random_unit(rng) < _SAVING_CHANCE:
            point = _rescue(rules, state, head, colour)
            if point != PASS:
                return point
    if in_atari(state, Point(state.head[last])) and random_unit(rng) < _CAPTURING_CHANCE:
        point = last_liberty(state, Point(state.head[last]))
        if may_play(rules, state, point, colour):
            return point
    for near in neighbours(rules, last):
        if state.colour[near] == EMPTY:
            point = _eye_space_point(rules, state, near)
            if point != PASS and _is_sensible(rules, state, point, colour, False):
                return point
    return Point(PASS)


@helper
def _appeal(rules: Record, state: Record, point: Point, colour: int) -> int:
    """Return a move's weight. It is high if the move joins two chains or has empty neighbours."""
    num_empty = 0
    friendly_head = 0
    joins_two = False
    for near in neighbours(rules, point):
        num_empty += state.colour[near] == EMPTY
        if state.colour[near] == colour:
            joins_two |= friendly_head != 0 and friendly_head != state.head[near]
            friendly_head = int64(state.head[near])
    if joins_two:
        weight = 12
    elif friendly_head:
        weight = 2
    else:
        weight = 1
    return weight << min(num_empty, 2)


@kernel
def _nearby(rules: Record, state: Record, last: Point, colour: int, rng: np.ndarray) -> Point:
    """Draw one of the sensible moves around the last move, in proportion to their weights."""
    row = board_size(rules) + 2
    total = 0
    chosen = Point(PASS)
    for step in (-row, -1, 1, row, -row - 1, -row + 1, row - 1, row + 1):
        point = Point(last + step)
        if _is_sensible(rules, state, point, colour, False):
            touches = abs(step) == 1 or abs(step) == row
            weight = _appeal(rules, state, point, colour) * (3 if touches else 1)
            total += weight
            if random_below(rng, total) < weight:  # This is reservoir sampling.
                chosen = point
    return chosen


@kernel
def _anywhere(rules: Record, state: Record, colour: int, rng: np.ndarray) -> Point:
    """Draw a sensible move. If it lies in an eye space, return the vital point of that space."""
    untried = state.num_empty
    while untried:
        index = random_below(rng, untried)
        point = Point(state.empties[index])
        if _is_sensible(rules, state, point, colour, True):
            vital = _eye_space_point(rules, state, point)
            is_better = vital != PASS and _is_sensible(rules, state, vital, colour, True)
            return vital if is_better else point
        untried -= 1
        swap_empties(state, index, untried)
    return Point(PASS)


@helper
def _choose(rules: Record, state: Record, last: Point, colour: int, rng: np.ndarray) -> Point:
    point = Point(PASS)
    if last != PASS:
        point = _urgent(rules, state, last, colour, rng)
        if point == PASS and random_unit(rng) < _NEARBY_CHANCE:
            point = _nearby(rules, state, last, colour, rng)
    return _anywhere(rules, state, colour, rng) if point == PASS else point


@helper
def _place(rules: Record, state: Record, point: Point, colour: int) -> None:
    add_stone(rules, state, point, colour)
    for near in neighbours(rules, point):
        if state.colour[near] == BLACK + WHITE - colour and not state.liberties[state.head[near]]:
            remove_chain(rules, state, Point(state.head[near]))
    remember(state)


@kernel
def _lay_out(rules: Record, state: Record, board: np.ndarray) -> None:
    """Set up the stones of `board` in a state that is all zeros."""
    for point in range(MAX_POINTS):
        state.colour[point] = BORDER
    for row, column in np.ndindex(board.shape):
        add_empty(state, Point(rules.point[row, column]))
    for row, column in np.ndindex(board.shape):
        if board[row, column] >= 0:
            add_stone(rules, state, Point(rules.point[row, column]), board[row, column] + 1)
    remember(state)


@kernel
def _play_out(rules: Record, state: Record, colour: int, rng: np.ndarray, out: np.ndarray) -> None:
    """Play to the end, and write to `out` who gets each point, as `play_out` describes."""
    last = Point(PASS)
    passes = 0
    for _ in range(3 * out.size):
        last = _choose(rules, state, last, colour, rng)
        passes = passes + 1 if last == PASS else 0
        if passes == 2:
            break
        if last != PASS:
            _place(rules, state, last, colour)
        colour = BLACK + WHITE - colour
    owners = scratch(MAX_POINTS, np.uint8)
    find_owners(rules, state, owners)
    for row, column in np.ndindex(out.shape):
        owner = owners[rules.point[row, column]]
        out[row, column] = int64(owner == BLACK) - int64(owner == WHITE)


def play_out(board: np.ndarray, playouts: int, first: int | None = None) -> np.ndarray:
    """Play a position out many times. The same arguments always give the same results.

    Args:
        board: The player on each point, or -1, as [rows, columns].
        playouts: The number of playouts.
        first: Who moves first. By default, each player starts half of the playouts.

    Returns:
        [playouts, rows, columns]: 1 where Black gets a point, -1 where White does, and 0 otherwise.
    """
    start = np.zeros(1, _BOARD)
    rng = new_rng(0)
    _lay_out(_RULES[0], start[0], np.ascontiguousarray(board, np.int8))
    endings = np.empty((playouts, *board.shape), np.int8)
    for number, ending in enumerate(endings):
        player = number % 2 if first is None else first
        _play_out(_RULES[0], start.copy()[0], BLACK + player, rng, ending)
    return endings
