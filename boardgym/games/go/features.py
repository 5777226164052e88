"""What a network sees of a Go position, derived from the observation alone."""

import numpy as np
from numba import int64

from boardgym.games.calls import clear
from boardgym.games.go import ladders
from boardgym.games.go.chains import BORDER, EMPTY, MAX_POINTS, Point, board_size, flood, neighbours
from boardgym.games.go.ladders import LOG_SIZE, STACK_SIZE
from boardgym.games.go.rules import HISTORY
from boardgym.games.kernels import Record
from boardgym.jit import helper, inlined, scratch

# Planes come in pairs, the observer's first, up to LAST_MOVE.
STONES, AREA, LIBERTIES = 0, 2, 4
LAST_MOVE, MOVE_BEFORE, CAPTURED, ONES = range(10, 14)
LADDERED, LADDER_MOVE, SELF_ATARI = 14, 16, 18  # Pairs again.
IS_BLACK, AFTER_PASS, AHEAD, KOMI, KOMI_PARITY = range(5)
FEATURE_SHAPE = 20, 5
_OWN, _OTHER = 1, 2  # The colours on the board that is read here.


@inlined
def _at(rules: Record, planes: np.ndarray, point: Point) -> np.ndarray:
    cell = rules.action[point]
    return planes[cell // board_size(rules), cell % board_size(rules)]


@helper
def _mark_ladder(rules: Record, board: ladders.Board, prey: Point, planes: np.ndarray) -> None:
    """The chain if it can be caught, and the ataris that do it."""
    side, liberties = board.colour[prey] - 1, ladders.walk(rules, board, prey, 3)[0]
    is_lost = liberties == 1 and ladders.is_caught(rules, board, prey)
    if liberties == 2:
        for point in (Point(board.liberties[0]), Point(board.liberties[1])):
            if ladders.catches(rules, board, prey, point):
                is_lost = True
                _at(rules, planes, point)[LADDER_MOVE + 1 - side] = 1
    for index in range(ladders.walk(rules, board, prey, 3)[1] if is_lost else 0):
        _at(rules, planes, Point(board.chain[index]))[LADDERED + side] = 1


@helper
def _is_self_atari(
    rules: Record, board: ladders.Board, counts: np.ndarray, point: Point, colour: int
) -> bool:
    """At a point with under two empty neighbours. Their chains' liberties mostly settle it."""
    most, captures = 0, False
    for near in neighbours(rules, point):
        most = max(most, counts[near] * (board.colour[near] == colour))
        captures |= (board.colour[near] == _OWN + _OTHER - colour) & (counts[near] == 1)
    if most > 2 or (most < 2 and not captures):
        return most < 2
    ladders.put(rules, board, point, colour)
    is_weak = ladders.walk(rules, board, point, 2)[0] < 2
    ladders.take_back(board, 0)
    return is_weak


@helper
def _mark_self_ataris(
    rules: Record, board: ladders.Board, counts: np.ndarray, planes: np.ndarray
) -> None:
    """Empty points where a side's stone would have one liberty, or none."""
    for row in range(board_size(rules)):
        for column in range(board_size(rules)):
            point, free = Point(rules.point[row, column]), 0
            for near in neighbours(rules, point):
                free += board.colour[near] == EMPTY
            if (board.colour[point] == EMPTY) & (free < 2):
                for colour in range(_OWN, _OTHER + 1):
                    is_weak = _is_self_atari(rules, board, counts, point, colour)
                    planes[row, column, SELF_ATARI + colour - 1] = is_weak


@helper
def _mark_tactics(
    rules: Record, colour: np.ndarray, counts: np.ndarray, weak: np.ndarray, planes: np.ndarray
) -> None:
    """`counts` has each stone's liberties, and `weak` a stone of each chain with one or two."""
    marks, log = scratch(MAX_POINTS, np.uint32), scratch(LOG_SIZE, np.uint16)
    chain, liberties = scratch(MAX_POINTS, np.uint16), scratch(4, np.uint16)
    board = ladders.Board(colour, marks, chain, liberties, log, scratch(STACK_SIZE, np.uint16))
    clear(marks)
    log[0] = 0
    for prey in weak:
        _mark_ladder(rules, board, Point(prey), planes)
    _mark_self_ataris(rules, board, counts, planes)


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
    colour, counts = scratch(MAX_POINTS, np.uint8), scratch(MAX_POINTS, np.uint8)
    marks, region = scratch(MAX_POINTS, np.uint16), scratch(MAX_POINTS, np.uint16)
    for point in range(MAX_POINTS):
        colour[point] = BORDER
        counts[point] = marks[point] = 0
    moved, started = False, False
    for row in range(size):
        for column in range(size):
            seen, out = observation[row, column], planes[row, column]
            now, before, earlier = seen[0] | seen[1], seen[2] | seen[3], seen[4] | seen[5]
            colour[rules.point[row, column]] = seen[0] + 2 * seen[1]
            out[STONES], out[STONES + 1], out[ONES] = seen[0], seen[1], 1
            out[LAST_MOVE], out[MOVE_BEFORE] = now > before, before > earlier
            out[CAPTURED] = now < before
            moved |= now > before
            started |= now > 0
    lead, weak, num_weak = 0, scratch(MAX_POINTS, np.uint16), 0
    for action in range(size * size):
        start = Point(rules.point[action // size, action % size])
        if counts[start]:  # Its region has been flooded.
            continue
        count, around, liberties = flood(rules, colour, start, marks, region)
        owner = around if colour[start] == EMPTY else int64(colour[start])
        if 1 <= liberties <= 2:
            weak[num_weak], num_weak = start, num_weak + 1
        for member in range(count):
            counts[region[member]] = min(max(liberties, 1), 3)
            out = _at(rules, planes, Point(region[member]))
            if owner == 1 or owner == 2:
                out[AREA + owner - 1] = 1
                lead += 3 - 2 * owner
            if 1 <= liberties <= 3:
                out[LIBERTIES + 2 * (liberties - 1) + owner - 1] = 1
    is_black = observation[0, 0, 2 * HISTORY]
    scalars[IS_BLACK] = is_black
    scalars[AFTER_PASS] = not moved and (started or not is_black)
    scalars[AHEAD] = lead > (rules.komi if is_black else -rules.komi)
    _mark_tactics(rules, colour, counts, weak[:num_weak], planes)
    _write_komi(rules, is_black, scalars)
