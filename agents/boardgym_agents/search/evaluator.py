"""The evaluator: the function that gives the search logits and values for a batch of positions.

Shapes: B positions, L legal actions in all those positions together, n players.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from boardgym.games import Game, State


class Positions(NamedTuple):
    """What an evaluator is given.

    Attributes:
        observations: [B, rows, columns, planes] of int8, each as the player to move sees it.
        actions: [L] of int32. The legal actions of position b are
            `actions[starts[b] : starts[b + 1]]`.
        starts: [B + 1]
        variants: [B]. The index of the training variant that each position belongs to, or None if
            all the positions belong to the game as it was given.
    """

    observations: np.ndarray
    actions: np.ndarray
    starts: np.ndarray
    variants: np.ndarray | None = None


Evaluator = Callable[[Positions], tuple[np.ndarray, np.ndarray]]
"""A function that returns float32 logits [L] and float64 values [B, 2n].

The logits are in the order of `Positions.actions`. A row of values has each player's expected share
of the win, and then each player's tanh(lead / scale). In both halves the player to move comes
first, and the other seats follow in order.

The scale is `score_scale(game)`, unless the evaluator has an attribute named `score_scale`.
"""


def score_scale(game: Game) -> float:
    """Return the number of points by which a lead is divided before tanh squashes it."""
    return max(2.0, game.max_margin / 5)


def positions_of(states: Sequence[State]) -> Positions:
    """Gather unfinished states into the input of an evaluator."""
    legal = [state.legal_actions() for state in states]
    return Positions(
        observations=np.stack([state.observation() for state in states]),
        actions=np.concatenate(legal, dtype=np.int32),
        starts=np.cumsum([0, *map(len, legal)]),
    )


class UniformEvaluator:
    """An evaluator that knows nothing. All moves get equal priors, and all players equal odds."""

    def __init__(self, game: Game) -> None:
        self._value = np.repeat([1 / game.num_players, 0.0], game.num_players)

    def __call__(self, positions: Positions) -> tuple[np.ndarray, np.ndarray]:
        values = np.tile(self._value, (len(positions.observations), 1))
        return np.zeros(positions.actions.size, np.float32), values
