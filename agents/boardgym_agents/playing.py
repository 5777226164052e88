"""An agent that plays by an evaluator's logits alone, with no search.

Shapes: B positions, L legal actions in all those positions together.
"""

from collections.abc import Sequence

import numpy as np

from boardgym.analysis import Analysis, Candidate
from boardgym.games import Game, State
from boardgym.jit import kernel, random_unit
from boardgym_agents.base import SeededAgent, game_of
from boardgym_agents.search import Evaluator
from boardgym_agents.search.evaluator import positions_of

_LARGEST_BATCH = 256  # The most positions in one call of the evaluator.


class PolicyAgent(SeededAgent):
    """Samples each move from softmax(logits / temperature).

    Args:
        evaluator: It is kept as an attribute, which a trainer may replace between moves. With
            None, a subclass must override `_evaluator_for`.
        temperature: With 0, the agent plays the move with the highest logit.
    """

    def __init__(
        self, evaluator: Evaluator | None, temperature: float, seed: int | None = None
    ) -> None:
        super().__init__(seed)
        self.evaluator = evaluator
        self._temperature = temperature

    def _evaluator_for(self, game: Game) -> Evaluator:
        assert self.evaluator is not None
        return self.evaluator

    def _choose_all(self, states: Sequence[State], seeds: Sequence[int]) -> list[int]:
        evaluator = self._evaluator_for(game_of(states))
        rngs = np.array([[int(seed) % 2**63] for seed in seeds])
        chosen = np.empty(len(states), np.int64)
        for start in range(0, len(states), _LARGEST_BATCH):
            part = slice(start, start + _LARGEST_BATCH)
            positions = positions_of(states[part])
            logits, _ = evaluator(positions)
            actions = positions.actions
            _sample(logits, actions, positions.starts, self._temperature, rngs[part], chosen[part])
        return chosen.tolist()

    def analyze(self, state: State) -> Analysis:
        """Give each move's probability, with the likeliest move first.

        The analysis has no values. A critic's value is not a winning chance, because it depends on
        the reward and the opponents of its training.
        """
        positions = positions_of([state])
        logits, _ = self._evaluator_for(state.game)(positions)
        logits = logits.astype(float)
        weights = np.exp(logits - logits.max())
        priors = (weights / weights.sum()).tolist()
        actions = positions.actions.tolist()
        # The sort is stable, so shuffling first puts equally likely moves in random order.
        order = sorted(self._seeds.permutation(len(actions)), key=lambda place: -priors[place])
        candidates = tuple(
            Candidate(actions[place], priors[place], 0, None, (actions[place],)) for place in order
        )
        return Analysis(candidates, None)


@kernel
def _sample(
    logits: np.ndarray,
    actions: np.ndarray,
    starts: np.ndarray,
    temperature: float,
    rngs: np.ndarray,
    out: np.ndarray,
) -> None:
    """Sample one action for each position into `out` [B], by the Gumbel-max trick.

    `logits` [L], `actions` [L] and `starts` [B + 1] are laid out as in `Positions`. Each position
    has a random generator in `rngs` [B, 1]. At a temperature of 0, the noise only breaks ties.
    """
    for row in range(out.size):
        out[row] = actions[starts[row]]
        best_score = -np.inf
        for place in range(starts[row], starts[row + 1]):
            noise = -np.log(-np.log(random_unit(rngs[row])))
            score = logits[place] + max(temperature, 1e-9) * noise
            if score > best_score:
                best_score = score
                out[row] = actions[place]
