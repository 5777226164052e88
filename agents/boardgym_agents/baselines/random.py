"""The random agent."""

import numpy as np

from boardgym.games import State, random_below
from boardgym_agents.baselines.base import Baseline


class RandomAgent(Baseline):
    """Uniform over the legal actions."""

    def _choose(self, state: State, rng: np.ndarray) -> int:
        legal = state.legal_actions()
        return legal[random_below(rng, legal.size)]
