"""What the baselines share."""

from collections.abc import Sequence

import numpy as np

from boardgym.games import Game, State
from boardgym.jit import new_rng
from boardgym_agents.base import SeededAgent


class Baseline(SeededAgent):
    """An agent that thinks about one position at a time."""

    # A batch gains nothing here, so tournaments finish one game before they start the next.
    gains_from_batches = False

    def prepare(self, game: Game) -> None:
        self._choose(game.new_state(), new_rng(0))

    def _choose_all(self, states: Sequence[State], seeds: Sequence[int]) -> list[int]:
        return [int(self._choose(state, new_rng(seed))) for state, seed in zip(states, seeds)]

    def _choose(self, state: State, rng: np.ndarray) -> int:
        raise NotImplementedError
