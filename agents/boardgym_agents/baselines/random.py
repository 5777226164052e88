"""The random agent."""

import numpy as np
from numba import int64

from boardgym.compiled_move import CompiledMove
from boardgym.games import Game, random_below
from boardgym.games.calls import GameTable
from boardgym.jit import kernel
from boardgym_agents.baselines.base import KernelBaseline
from boardgym_agents.baselines.evaluation import sorted_actions
from boardgym_agents.baselines.memory import words_for


class RandomAgent(KernelBaseline):
    """Uniform over the legal actions."""

    def _move(self, game: Game) -> CompiledMove:
        return CompiledMove(_any_action, words_for(game.num_actions, np.int32))


@kernel
def _any_action(
    game: GameTable, state: np.ndarray, rng: np.ndarray, memory: np.ndarray, is_new: bool
) -> int:
    actions = memory.view(np.int32)
    return int64(actions[random_below(rng, sorted_actions(game, state, actions))])
