"""Playouts that answer threats, so that who ends up with a point says something of life and death.

Uniformly random moves kill living groups and break every seki. Here a player tries in turn to save
what the last move put in atari, to capture, to take the vital point of an eye space, and to answer
nearby. Only then does it play at random, and it never puts a chain worth keeping in atari.
"""

import numpy as np
from numba import int64

from boardgym.games.go.chains import (
    BLACK,
    BORDER,
    EMPTY,
    MAX_POINTS,
    WHITE,
    Point,
    add_empty,
    add_stone,
    board_size,
    in_atari,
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
_SAVES, _CAPTURES, _STAYS_NEARBY = 0.9, 0.8, 0.9  # Chances.

# Every board lies in the top left corner of the largest, so one compilation serves all sizes.
_RULES = np.zeros(1, [("zobrist", np.int64, (3, MAX_POINTS)), ("point", np.uint16, (19, 19))])
_RULES["zobrist"] = np.random.PCG64(0).random_raw((3, MAX_POINTS)).view(np.int64)
_RULES["point"] = np.arange(MAX_POINTS).reshape(21, 21)[1:-1, 1:-1]
# What `chains` and `superko` keep. A short memory is enough to end a ko.
_BOARD = np.dtype(
    [
        *((name, np.int64) for name in ("hash", "num_empty", "num_seen", "num_debuts")),
        *((name, np.int64, 32) for name in ("seen", "seen_filter")),
        *((name, np.int64, MAX_POINTS) for name in ("liberties", "chain_hash")),
        *((f"debut_{part}", np.uint16, DEBUTS) for part in ("point", "colour", "time")),
        *((name, np.uint16, MAX_POINTS) for name in ("emptied_at", "head", "next", "stones")),
        *((name, np.uint16, MAX_POINTS) for name in ("empties", "empty_index")),
        *((name, np.uint8, MAX_POINTS) for name in ("colour", "had_colours")),
    ],
    align=True,
)


@helper
def _last_liberty(state: Record, head: Point) -> Point:
    packed = state.liberties[head]
    return Point((packed >> 12 & 0xFFFFF) // (packed & 0xFFF))


@helper
def _is_among(points: np.ndarray, count: int, point: Point) -> bool:
    found = False
    for index in range(count):
        found |= points[index] == point
    return found


@kernel
def _small_block(rules: Record, state: Record, start: Point, colour: int, block: np.ndarray) -> int:
    """List `start` and the points of `colour` joined to it. Returns how many, or 0 if too many."""
    block[0], count, done = start, 1, 0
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
    """Where one stone leaves a space of this shape with a single eye, or PASS if nowhere."""
    best, most, links = Point(PASS), -1, 0
    for index in range(count):
        degree = 0
        for near in neighbours(rules, Point(block[index])):
            degree += _is_among(block, count, near)
        links += degree
        if degree > most:
            best, most = Point(block[index]), degree
    has_square = links >= 2 * count  # Its far corner need not touch the vital point.
    return best if most + has_square >= count - 1 else Point(PASS)


@kernel
def _is_self_atari(rules: Record, state: Record, point: Point, colour: int) -> bool:
    liberty = Point(PASS)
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
def _is_sensible(rules: Record, state: Record, point: Point, colour: int, gives: bool) -> bool:
    """Legal, in no eye of one's own, and no self-atari, unless it `gives` a shape that kills."""
    if state.colour[point] != EMPTY or is_eye(rules, state, point, colour):
        return False
    if not may_play(rules, state, point, colour):
        return False
    if not _is_self_atari(rules, state, point, colour):
        return True
    block = scratch(_LARGEST_NAKADE, np.uint16)
    count = _small_block(rules, state, point, colour, block) if gives else 0
    return count > 0 and _vital_point(rules, block, count) != PASS


@kernel
def _rescue(rules: Record, state: Record, head: Point, colour: int) -> Point:
    """A capture or an extension that takes a chain out of atari."""
    stone = head
    for _ in range(state.stones[head]):
        for near in neighbours(rules, stone):
            if state.colour[near] == BLACK + WHITE - colour:
                other = Point(state.head[near])
                if in_atari(state, other):
                    point = _last_liberty(state, other)
                    if may_play(rules, state, point, colour):
                        return point
        stone = Point(state.next[stone])
    point = _last_liberty(state, head)
    return point if _is_sensible(rules, state, point, colour, False) else Point(PASS)


@kernel
def _eye_space_point(rules: Record, state: Record, start: Point) -> Point:
    """The vital point of the empty space at `start`, if that is small and one colour rings it."""
    block = scratch(_LARGEST_NAKADE, np.uint16)
    count, around = _small_block(rules, state, start, EMPTY, block), 0
    for index in range(count):
        for near in neighbours(rules, Point(block[index])):
            around |= state.colour[near]
    if count < 3 or around & (BLACK | WHITE) == BLACK | WHITE:
        return Point(PASS)
    return _vital_point(rules, block, count)


@kernel
def _urgent(rules: Record, state: Record, last: Point, colour: int, rng: np.ndarray) -> Point:
    """Now and then an atari is ignored, or the same wrong answer would decide every playout."""
    for near in neighbours(rules, last):
        head = Point(state.head[near])
        if state.colour[near] == colour and in_atari(state, head) and random_unit(rng) < _SAVES:
            point = _rescue(rules, state, head, colour)
            if point != PASS:
                return point
    if in_atari(state, Point(state.head[last])) and random_unit(rng) < _CAPTURES:
        point = _last_liberty(state, Point(state.head[last]))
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
    """Moves that connect are best, then those that extend, and those with room to breathe."""
    empty, friend, joins = 0, 0, False
    for near in neighbours(rules, point):
        empty += state.colour[near] == EMPTY
        if state.colour[near] == colour:
            joins |= friend != 0 and friend != state.head[near]
            friend = int64(state.head[near])
    return (12 if joins else 2 if friend else 1) << min(empty, 2)


@kernel
def _nearby(rules: Record, state: Record, last: Point, colour: int, rng: np.ndarray) -> Point:
    row, total, chosen = board_size(rules) + 2, 0, Point(PASS)
    for step in (-row, -1, 1, row, -row - 1, -row + 1, row - 1, row + 1):
        point = Point(last + step)
        if _is_sensible(rules, state, point, colour, False):
            touches = abs(step) == 1 or abs(step) == row
            weight = _appeal(rules, state, point, colour) * (3 if touches else 1)
            total += weight
            if random_below(rng, total) < weight:
                chosen = point
    return chosen


@kernel
def _anywhere(rules: Record, state: Record, colour: int, rng: np.ndarray) -> Point:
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
    point = Point(PASS) if last == PASS else _urgent(rules, state, last, colour, rng)
    if point == PASS and last != PASS and random_unit(rng) < _STAYS_NEARBY:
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
    last, passes = Point(PASS), 0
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
    """Who ends up with each point, as [playouts, rows, columns]: 1 for Black, -1 for White, or 0.

    `board` holds players, and -1 where it is empty. With no `first`, each starts half.
    """
    start, rng = np.zeros(1, _BOARD), new_rng(0)
    _lay_out(_RULES[0], start[0], np.ascontiguousarray(board, np.int8))
    endings = np.empty((playouts, *board.shape), np.int8)
    for number, ending in enumerate(endings):
        player = number % 2 if first is None else first
        _play_out(_RULES[0], start.copy()[0], BLACK + player, rng, ending)
    return endings
