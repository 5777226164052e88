"""The agent `greedy`."""

import numpy as np
from numba import int64

from boardgym.compiled_move import CompiledMove
from boardgym.games import Game
from boardgym.games.calls import GameTable
from boardgym.jit import kernel
from boardgym_agents.baselines.base import KernelBaseline, take, take_actions, words_for
from boardgym_agents.baselines.evaluation import shuffle_and_rate


class GreedyAgent(KernelBaseline):
    """Plays the move that leads to the best position by the game's heuristic."""

    def _move(self, game: Game) -> CompiledMove:
        # The memory holds one state, the legal actions, and a float64 value for each action.
        words = game.compiled.words + words_for(game.num_actions, np.int32) + game.num_actions
        return CompiledMove(_best_rated_action, words)


@kernel
def _best_rated_action(
    game: GameTable, state: np.ndarray, rng: np.ndarray, memory: np.ndarray, is_new: bool
) -> int:
    after, rest = take(memory, state.size)
    actions, rest = take_actions(rest, game[0].num_actions)
    values = rest.view(np.float64)
    count = shuffle_and_rate(game, state, after, actions, values, rng)
    best = 0
    best_value = -np.inf
    for index in range(count):
        if values[index] > best_value:
            best = index
            best_value = values[index]
    return int64(actions[best])
