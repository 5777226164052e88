"""How positions and actions meet a convolutional network, for any game."""

from functools import cache
from typing import Any

import numpy as np

from boardgym.games import Game, calls
from boardgym.games.calls import Table
from boardgym.jit import helper, kernel


class Encoding:
    """A network takes `planes` per cell and `scalars`, and gives a flat policy output.

    That output is `policy_planes` per cell, then one entry for each of `cell_free_actions` (such
    as a pass), then a zero. An action's logit is the sum of its row of `policy_index`.
    """

    def __init__(self, game: Game) -> None:
        self.game = game
        self.rows, self.columns, observed = game.observation_shape
        self.planes, self.scalars = game.compiled.feature_shape or (observed + 1, 0)
        outputs = [game.policy_cells(action) for action in range(game.num_actions)]
        self.policy_planes = 1 + max((cell[2] for cells in outputs for cell in cells), default=0)
        self.cell_free_actions = sum(not cells for cells in outputs)
        spare = self.rows * self.columns * self.policy_planes
        self.policy_size = spare + self.cell_free_actions + 1
        width = max(1, *map(len, outputs))
        index = []
        for cells in outputs:
            row = [(r * self.columns + c) * self.policy_planes + plane for r, c, plane in cells]
            if not row:
                row, spare = [spare], spare + 1
            index.append(row + [self.policy_size - 1] * (width - len(row)))
        self.policy_index = np.array(index, np.uint32)

    def __reduce__(self) -> tuple[Any, ...]:
        return encoding_of, (self.game,)

    def encode(self, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[B, rows, columns, planes] and [B, scalars] for a batch of observations."""
        size = len(observations)
        planes = np.empty((size, self.rows, self.columns, self.planes), np.int8)
        scalars = np.empty((size, self.scalars), np.int8)
        _encode_all(
            self.game.compiled.table, np.ascontiguousarray(observations, np.int8), planes, scalars
        )
        return planes, scalars


@cache
def encoding_of(game: Game) -> Encoding:
    return Encoding(game)


@helper
def _encode(game: Table, observation: np.ndarray, planes: np.ndarray, scalars: np.ndarray) -> None:
    """The game's own features, or else the observation and a plane of ones to mark the edge."""
    if game[0].features:
        calls.features(game, observation, planes, scalars)
        return
    rows, columns, observed = observation.shape
    for row in range(rows):
        for column in range(columns):
            calls.copy(observation[row, column], planes[row, column])
            planes[row, column, observed] = 1


@kernel
def _encode_all(
    game: Table, observations: np.ndarray, planes: np.ndarray, scalars: np.ndarray
) -> None:
    for index in range(len(observations)):
        _encode(game, observations[index], planes[index], scalars[index])
