"""Counting the last position of a Go record as its players would have."""

import re
from typing import NamedTuple

import numpy as np

from boardgym.games.go import Go, life
from boardgym.records.record import Record

_BY_TERRITORY = re.compile(r"(?i)japan|korea|\b(?:jp|kr)\b|territory|日本|한국")


class Estimate(NamedTuple):
    """`scores` are by `method`, "area" or "territory", without the stones `counted.dead`."""

    counted: life.Count
    method: str
    scores: np.ndarray


def estimate(record: Record, counted: life.Count | None = None) -> Estimate:
    """By default the dead stones are judged from the board."""
    game, state, rules = record.game, record.state, record.info.get("RU", "")
    assert isinstance(game, Go)
    counted = counted or life.count(state)
    if not _BY_TERRITORY.search(rules):
        return Estimate(counted, "area", counted.scores + np.array([0, _compensation(record)]))
    board = game.board(state).ravel()
    stones = np.bincount(board[board >= 0], minlength=2)
    dead = np.bincount(board[sorted(counted.dead)], minlength=2)
    prisoners = np.sum([game.captures(part) for part in (*record.earlier, state)], 0) + dead[::-1]
    return Estimate(counted, "territory", counted.scores - (stones - dead) + prisoners)


def _compensation(record: Record) -> int:
    """The points that area rules give White for Black's handicap stones."""
    rules, handicap = record.info.get("RU", "").lower(), record.info.get("HA", "")
    stones = int(handicap) if re.fullmatch("[2-9]|[1-9][0-9]", handicap) else 0
    if stones and rules.startswith(("aga", "bga", "french")):
        return stones - 1
    return stones if rules.startswith(("chin", "cn")) else 0
