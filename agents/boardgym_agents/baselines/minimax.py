"""The minimax agent."""

import time
from contextlib import suppress
from typing import Any

import numpy as np

from boardgym.games import Game, State, random_below
from boardgym.jit import new_rng
from boardgym_agents.base import effort
from boardgym_agents.baselines.alphabeta import AlphaBeta, OutOfTimeError
from boardgym_agents.baselines.base import Baseline
from boardgym_agents.baselines.evaluation import WIN, ranked_moves

_TIE = 1e-4


class MinimaxAgent(Baseline):
    """Alpha-beta with iterative deepening, to `depth` plies (4) or for `seconds`."""

    def __init__(
        self, depth: int | None = None, seconds: float | None = None, seed: int | None = None
    ) -> None:
        super().__init__(seed)
        self._depth, self._seconds = effort("depth", depth, seconds, default=4, low=1, high=100)
        self._search: AlphaBeta | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_search": None}

    def prepare(self, game: Game) -> None:
        self._deepen(game.new_state(), new_rng(0), 2, np.inf)

    def _choose(self, state: State, rng: np.ndarray) -> int:
        return self._deepen(state, rng, self._depth, self._deadline())

    def _deepen(self, state: State, rng: np.ndarray, max_depth: int, deadline: float) -> int:
        if self._search is None or self._search.game is not state.game:
            self._search = AlphaBeta(state.game, self._depth, 16 if self._depth <= 4 else 20)
        search, viewer = self._search, state.to_play
        assert viewer is not None
        search.forget(viewer)
        order = ranked_moves(state, rng)  # This is already the search of depth 1.
        best = order[:1]
        with suppress(OutOfTimeError):
            for depth in range(1, max_depth if len(order) > 1 else 0):
                search.met_horizon()
                best, value = _best_moves(search, state, order, depth, deadline)
                decided = value <= -WIN / 2 or value >= WIN * (state.game.num_players - 1.5)
                if decided or not search.met_horizon():
                    break
                order.sort(key=set(best).__contains__, reverse=True)
        return best[random_below(rng, len(best))]


def _best_moves(
    search: AlphaBeta, state: State, order: list[int], depth: int, deadline: float
) -> tuple[list[int], float]:
    """All moves of the top value. The window opens just below it, so that ties are exact."""
    best: list[int] = []
    top = -np.inf
    for action in order:
        if time.perf_counter() > deadline:
            raise OutOfTimeError
        value = search.value_after(state, action, depth, top - 2 * _TIE, np.inf, deadline)
        if value > top + _TIE:
            best, top = [action], value
        elif value >= top - _TIE:
            best.append(action)
    return best, top
