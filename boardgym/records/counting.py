"""Estimates the score of a Go record's last position, as its players would have counted it."""

import re
from typing import NamedTuple

import numpy as np

from boardgym.games.go import Go, life
from boardgym.records.record import Record

# These values of RU, SGF's property for the rule set, mean territory scoring.
_TERRITORY_RULES = re.compile(r"(?i)japan|korea|\b(?:jp|kr)\b|territory|日本|한국")


class ScoreEstimate(NamedTuple):
    """A position's score after its dead stones are removed.

    Attributes:
        counted: The dead stones, and the owner of each point.
        method: "area" counts stones and territory. "territory" counts territory and prisoners.
        scores: Black's and White's points, including komi.
    """

    counted: life.Count
    method: str
    scores: np.ndarray


def estimate(record: Record, counted: life.Count | None = None) -> ScoreEstimate:
    """Score the last position by the record's rule set.

    Under Japanese and Korean rules this counts territory and prisoners. Under other rules it counts
    area. Chinese and AGA rules also give White points for Black's handicap stones.

    `counted` says which stones are dead. By default they are judged from the board.
    """
    game = record.game
    state = record.state
    assert isinstance(game, Go)
    if counted is None:
        counted = life.count(state)
    if not _TERRITORY_RULES.search(record.info.get("RU", "")):
        compensation = np.array([0, _handicap_compensation(record)])
        return ScoreEstimate(counted, "area", counted.scores + compensation)
    # Each of these arrays has a number for Black and one for White.
    board = game.board(state).ravel()
    stones = np.bincount(board[board >= 0], minlength=2)
    dead = np.bincount(board[sorted(counted.dead)], minlength=2)
    captures = np.sum([game.captures(part) for part in (*record.earlier, state)], axis=0)
    prisoners = captures + dead[::-1]
    living = stones - dead
    return ScoreEstimate(counted, "territory", counted.scores - living + prisoners)


def _handicap_compensation(record: Record) -> int:
    """Return the points that area scoring gives White for Black's handicap stones."""
    rules = record.info.get("RU", "").lower()
    handicap = record.info.get("HA", "")
    if not re.fullmatch("[2-9]|[1-9][0-9]", handicap):
        return 0
    if rules.startswith(("aga", "bga", "french")):
        return int(handicap) - 1
    if rules.startswith(("chin", "cn")):
        return int(handicap)
    return 0
