"""Reading ladders, on a plain board that takes moves back.

The prey is a chain with one or two liberties. Its hunter may only give atari, and it may only
extend or capture. With three liberties it has escaped.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from boardgym.games.go.chains import BLACK, EMPTY, WHITE, Point, neighbours
from boardgym.games.kernels import Record
from boardgym.jit import helper, kernel

ESCAPED = 3
MOST_MOVES = 100  # Of one reading. Kos would go on for ever, so past this the prey is safe.
_OPTIONS = 4
_FRAME = _OPTIONS + 2  # Moves left to try, then how many, then where the log stood.
STACK_SIZE = _FRAME * (MOST_MOVES + 2)
LOG_SIZE = 2 * MOST_MOVES + 21 * 21  # Each stone is put down once and captured once.


class Board(NamedTuple):
    colour: np.ndarray
    marks: np.ndarray  # The number of the last walk to meet each point; that of point 0 counts.
    chain: np.ndarray  # The stones that the last walk met,
    liberties: np.ndarray  # and their first liberties.
    log: np.ndarray  # How many changes there are, then each as point * 4 + the colour it had.
    stack: np.ndarray


@helper
def walk(rules: Record, board: Board, start: Point, enough: int) -> tuple[int, int]:
    """A chain's liberties and stones. It stops as soon as it has found `enough` liberties."""
    colour, marks = board.colour, board.marks
    marks[0] += 1
    mark, own, stones, done, found = marks[0], colour[start], 1, 0, 0
    board.chain[0], marks[start] = start, mark
    while done < stones:
        for near in neighbours(rules, Point(board.chain[Point(done)])):
            if marks[near] != mark:
                if colour[near] == EMPTY:
                    board.liberties[Point(found)], marks[near] = near, mark
                    found += 1
                    if found == enough:
                        return found, stones
                elif colour[near] == own:
                    board.chain[Point(stones)], marks[near] = near, mark
                    stones += 1
        done += 1
    return found, stones


@helper
def _change(board: Board, point: Point, colour: int) -> None:
    board.log[0] += 1
    board.log[board.log[0]] = 4 * point + board.colour[point]
    board.colour[point] = colour


@helper
def take_back(board: Board, changes: int) -> None:
    while board.log[0] > changes:
        entry = board.log[board.log[0]]
        board.colour[entry >> 2] = entry & 3
        board.log[0] -= 1


@kernel
def put(rules: Record, board: Board, point: Point, colour: int) -> bool:
    """Play and capture. Returns whether the stone has a liberty."""
    _change(board, point, colour)
    for near in neighbours(rules, point):
        if board.colour[near] == BLACK + WHITE - colour:
            liberties, stones = walk(rules, board, near, 1)
            for index in range(0 if liberties else stones):
                _change(board, Point(board.chain[index]), EMPTY)
    return walk(rules, board, point, 1)[0] > 0


@kernel
def _list_escapes(rules: Record, board: Board, prey: Point, out: np.ndarray) -> int:
    """The last liberty, and those of the hunter's neighbouring chains that are in atari too."""
    stones, hunter = walk(rules, board, prey, 2)[1], BLACK + WHITE - board.colour[prey]
    out[0], count = board.liberties[0], 1
    rest = Board(
        board.colour, board.marks, board.chain[stones:], board.liberties, board.log, board.stack
    )
    for stone in board.chain[:stones]:
        for near in neighbours(rules, Point(stone)):
            if board.colour[near] == hunter and walk(rules, rest, near, 2)[0] == 1:
                is_new = count < _OPTIONS
                for listed in out[:count]:
                    is_new &= listed != board.liberties[0]
                if is_new:
                    out[count], count = board.liberties[0], count + 1
    return count


@kernel
def is_caught(rules: Record, board: Board, prey: Point) -> bool:
    """Whether a chain in atari is lost, though it is to move. The prey moves at even depths."""
    own, start, depth, moves = int64(board.colour[prey]), int64(board.log[0]), 0, 0
    stack = board.stack
    stack[_OPTIONS], stack[_OPTIONS + 1] = _list_escapes(rules, board, prey, stack), start
    while depth >= 0 and moves < MOST_MOVES:
        frame, flees = stack[depth * _FRAME :], depth % 2 == 0
        take_back(board, int64(frame[_OPTIONS + 1]))
        if not frame[_OPTIONS]:  # Nothing works here, so the move before did.
            depth -= 2
            continue
        frame[_OPTIONS] -= 1
        moves += 1
        if not put(rules, board, Point(frame[frame[_OPTIONS]]), own if flees else 3 - own):
            continue
        liberties, below = walk(rules, board, prey, ESCAPED)[0], frame[_FRAME:]
        if flees and liberties == ESCAPED:
            depth -= 1
        elif liberties == (2 if flees else 1):
            below[0], below[1] = board.liberties[0], board.liberties[1]
            below[_OPTIONS] = 2 if flees else _list_escapes(rules, board, prey, below)
            below[_OPTIONS + 1] = board.log[0]
            depth += 1
    take_back(board, start)
    return depth == -2


@helper
def catches(rules: Record, board: Board, prey: Point, point: Point) -> bool:
    """Whether atari from this one of its two liberties wins the chain."""
    start = int64(board.log[0])
    works = put(rules, board, point, BLACK + WHITE - board.colour[prey])
    works = works and walk(rules, board, prey, 2)[0] == 1 and is_caught(rules, board, prey)
    take_back(board, start)
    return works
