"""The greedy agent."""

import numpy as np
from numba import int64

from boardgym.compiled_move import CompiledMove
from boardgym.games import Game
from boardgym.games.calls import GameTable
from boardgym.jit import kernel
from boardgym_agents.baselines.base import KernelBaseline
from boardgym_agents.baselines.evaluation import shuffle_and_rate
from boardgym_agents.baselines.memory import take, take_actions, words_for


class GreedyAgent(KernelBaseline):
    """The best one-move gain by the game's heuristic."""

    def _move(self, game: Game) -> CompiledMove:
        actions = words_for(game.num_actions, np.int32)
        return CompiledMove(_best_gain, game.compiled.words + actions + game.num_actions)


@kernel
def _best_gain(
    game: GameTable, state: np.ndarray, rng: np.ndarray, memory: np.ndarray, is_new: bool
) -> int:
    after, rest = take(memory, state.size)
    actions, rest = take_actions(rest, game[0].num_actions)
    values, best, top = rest.view(np.float64), 0, -np.inf
    for index in range(shuffle_and_rate(game, state, after, actions, values, rng)):
        if values[index] > top:
            best, top = index, values[index]
    return int64(actions[best])
