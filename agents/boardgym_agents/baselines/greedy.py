"""The greedy agent."""

import numpy as np

from boardgym.games import State
from boardgym_agents.baselines.base import Baseline
from boardgym_agents.baselines.evaluation import ranked_moves


class GreedyAgent(Baseline):
    """The best one-move gain by the game's heuristic."""

    def _choose(self, state: State, rng: np.ndarray) -> int:
        return ranked_moves(state, rng)[0]
