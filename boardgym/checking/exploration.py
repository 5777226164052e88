"""Chooses the games that are played in search of a broken contract."""

from collections import deque
from collections.abc import Iterator
from enum import Enum
from itertools import count

import numpy as np

from boardgym.checking.contracts import BrokenContract
from boardgym.checking.positions import Position, PositionChecker
from boardgym.checking.probe import is_over

# A style that prefers some moves picks the best of this many random ones.
_CANDIDATES = 6


class _Style(Enum):
    """How a random game picks its moves. Uniform moves seldom reach max_moves or max_margin."""

    UNIFORM = 0
    LONG = 1  # Avoids moves that end the game.
    LOPSIDED = 2  # Favours one player's score.


def explore(checker: PositionChecker, positions: int, seed: int) -> None:
    """Check about this many positions, and raise a BoardgymError if a contract is broken."""
    try:
        start = checker.start()
        checked = _check_shortest_games(checker, start, positions // 10)
        _check_random_games(checker, start, positions, checked, np.random.default_rng(seed))
        checker.finish(start)
    except BrokenContract as broken:
        raise checker.error(broken) from None


def _check_shortest_games(checker: PositionChecker, start: Position, positions: int) -> int:
    """Check positions breadth first, and return how many were checked.

    Similar positions are close together here, so this is where a poor `key` is most often found.
    """
    pending = deque([start])
    checked = 0
    while pending and checked < positions:
        position = pending.popleft()
        for action in position.view.legal_actions[: positions - checked].tolist():
            pending.append(checker.after(position, action))
            checked += 1
    return checked


def _check_random_games(
    checker: PositionChecker,
    start: Position,
    positions: int,
    checked: int,
    rng: np.random.Generator,
) -> None:
    """Play at least one random game in each style, until `positions` have been checked in all.

    After the first failure, as many positions again are checked in search of a shorter game that
    fails. The error of the shortest such game is raised.
    """
    error = None
    most_moves = checker.game.max_moves
    positions_left = positions - checked
    for number in count():
        if number >= len(_Style) and positions_left <= 0:
            break
        try:
            for _ in _random_game(checker, start, _Style(number % len(_Style)), most_moves, rng):
                positions_left -= 1
        except BrokenContract as broken:
            positions_left = positions if error is None else positions_left - 1
            if len(checker.moves) <= most_moves:
                error = checker.error(broken)
                most_moves = len(checker.moves) - 1
            if most_moves < 1:
                break
    if error is not None:
        raise error


def _random_game(
    checker: PositionChecker,
    position: Position,
    style: _Style,
    most_moves: int,
    rng: np.random.Generator,
) -> Iterator[Position]:
    """Play and check one game, and yield the position after each move."""
    favourite = rng.integers(checker.game.num_players)

    def appeal(action: int) -> float:
        after = checker.peek(position.moves, position.words, action)
        if style is _Style.LONG:
            return not is_over(after)
        scores = checker.probe.scores(after)
        return scores[favourite] - scores.mean()

    while not is_over(position.words) and len(position.moves) < most_moves:
        actions = rng.permutation(position.view.legal_actions)[:_CANDIDATES].tolist()
        action = actions[0] if style is _Style.UNIFORM else max(actions, key=appeal)
        position = checker.after(position, action)
        yield position
