"""The agent `random`."""

import numpy as np
from numba import int64

from boardgym.compiled_move import CompiledMove
from boardgym.games import Game, random_below
from boardgym.games.calls import GameTable
from boardgym.jit import kernel
from boardgym_agents.baselines.base import KernelBaseline, words_for
from boardgym_agents.baselines.evaluation import sorted_actions


class RandomAgent(KernelBaseline):
    """Plays each legal action with the same probability."""

    def _move(self, game: Game) -> CompiledMove:
        return CompiledMove(_random_action, words_for(game.num_actions, np.int32))


@kernel
def _random_action(
    game: GameTable, state: np.ndarray, rng: np.ndarray, memory: np.ndarray, is_new: bool
) -> int:
    actions = memory.view(np.int32)
    count = sorted_actions(game, state, actions)
    return int64(actions[random_below(rng, count)])
