"""Which games are played in search of a broken rule."""

from collections import deque
from collections.abc import Iterator
from itertools import count

import numpy as np

from boardgym.checking.positions import Position, PositionChecker
from boardgym.checking.probe import is_over
from boardgym.checking.rules import BrokenRule

_CANDIDATES = 6
EVEN, LONG, LOPSIDED = _STYLES = range(3)


def explore(checker: PositionChecker, positions: int, seed: int) -> None:
    """Check about so many positions, and raise a BoardgymError for the earliest broken rule.

    After a failure as many again are played, in games that stop short of it.
    """
    rng, error, longest = np.random.default_rng(seed), None, checker.game.max_moves
    left = positions
    try:
        start = checker.start()
        left -= _breadth_first(checker, start, positions // 10)
    except BrokenRule as broken:
        raise checker.error(broken) from None
    for number in count():
        if number >= len(_STYLES) and left <= 0:
            break
        try:
            for _ in _random_game(checker, start, number % len(_STYLES), longest, rng):
                left -= 1
        except BrokenRule as broken:
            left = left - 1 if error else positions
            if len(checker.moves) <= longest:
                error, longest = checker.error(broken), len(checker.moves) - 1
            if longest < 1:
                break
    if error:
        raise error
    try:
        checker.finish(start)
    except BrokenRule as broken:
        raise checker.error(broken) from None


def _breadth_first(checker: PositionChecker, start: Position, positions: int) -> int:
    """All the shortest games, among which keys collide most. Returns how many were checked."""
    pending, checked = deque([start]), 0
    while pending and checked < positions:
        position = pending.popleft()
        for action in position.view.legal_actions[: positions - checked].tolist():
            pending.append(checker.after(position, action))
            checked += 1
    return checked


def _random_game(
    checker: PositionChecker, position: Position, style: int, longest: int, rng: np.random.Generator
) -> Iterator[Position]:
    """Even chances seldom reach max_moves or max_margin, so two styles lean towards those."""
    favourite = rng.integers(checker.game.num_players)

    def appeal(action: int) -> float:
        after = checker.peek(position.moves, position.words, action)
        if style == LONG:
            return not is_over(after)
        scores = checker.probe.scores(after)
        return scores[favourite] - scores.mean()

    while not is_over(position.words) and len(position.moves) < longest:
        actions = rng.permutation(position.view.legal_actions)[:_CANDIDATES].tolist()
        position = checker.after(
            position, actions[0] if style == EVEN else max(actions, key=appeal)
        )
        yield position
