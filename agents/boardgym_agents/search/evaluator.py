"""What the search asks of whatever judges its positions.

Shapes: B positions, with L legal actions in all; n players.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from boardgym.games import Game, State


class Positions(NamedTuple):
    observations: np.ndarray  # [B, rows, columns, planes], int8: the mover's view
    actions: np.ndarray  # [L], int32: the legal actions of one position after another
    starts: np.ndarray  # [B + 1], where each position's begin
    variants: np.ndarray | None = None  # [B], if they are not all of the game itself


Evaluator = Callable[[Positions], tuple[np.ndarray, np.ndarray]]
"""Gives float32 logits [L], and float64 values [B, 2n] with the players counted from the mover.

A value is each player's expected share of the win, then each one's tanh(lead / `score_scale`).
That scale is the game's, unless the evaluator has an attribute of that name.
"""


def score_scale(game: Game) -> float:
    """The lead in points that counts as clear."""
    return max(2.0, game.max_margin / 5)


def positions_of(states: Sequence[State]) -> Positions:
    legal = [state.legal_actions() for state in states]
    return Positions(
        np.stack([state.observation() for state in states]),
        np.concatenate(legal, dtype=np.int32),
        np.cumsum([0, *map(len, legal)]),
    )


class UniformEvaluator:
    """Equal priors and even odds: what search achieves with no knowledge at all."""

    def __init__(self, game: Game) -> None:
        self._value = np.repeat([1 / game.num_players, 0.0], game.num_players)

    def __call__(self, positions: Positions) -> tuple[np.ndarray, np.ndarray]:
        values = np.tile(self._value, (len(positions.observations), 1))
        return np.zeros(positions.actions.size, np.float32), values
