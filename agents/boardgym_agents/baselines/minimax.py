"""The minimax agent."""

from typing import NamedTuple

import numpy as np
from numba import int64

from boardgym.compiled_move import THINKING, CompiledMove
from boardgym.games import Game, calls, random_below
from boardgym.games.calls import GameTable
from boardgym.games.kernels import Record
from boardgym.jit import helper, inlined, kernel
from boardgym_agents.base import effort
from boardgym_agents.baselines import alphabeta
from boardgym_agents.baselines.alphabeta import SearchMemory
from boardgym_agents.baselines.base import KernelBaseline
from boardgym_agents.baselines.evaluation import WIN, rank_moves
from boardgym_agents.baselines.memory import take, take_actions, words_for
from boardgym_agents.deadline import Slices

_TIE = 1e-4
_FIRST_TIMED_SLICE = 64  # Positions.
_ROOT = np.dtype(
    [(name, "i8") for name in ("max_depth", "depth", "count", "tried", "num_best", "num_leaders")]
    + [("top", "f8"), ("is_searching", "i8"), ("is_settled", "i8"), ("slice", "i8")]
)
_ROOT_WORDS = words_for(1, _ROOT)
_SLICE_WORD = _ROOT_WORDS - 1


class MinimaxAgent(KernelBaseline):
    """Alpha-beta with iterative deepening, to `depth` plies (4) or for `seconds`."""

    def __init__(
        self, depth: int | None = None, seconds: float | None = None, seed: int | None = None
    ) -> None:
        super().__init__(seed)
        self._depth, self._seconds = effort("depth", depth, seconds, default=4, low=1, high=100)

    def prepare(self, game: Game) -> None:
        game.new_state()
        self._workspace = self._take_workspace(game)

    def _move(self, game: Game) -> CompiledMove:
        # A table no larger than the search needs stays in the processor's cache.
        needed = (8 * game.num_actions ** max(0, self._depth - 2)).bit_length()
        words, first = alphabeta.layout(
            game, self._depth, min(needed, 16 if self._depth <= 4 else 20)
        )
        root = np.zeros(1, _ROOT)
        root["max_depth"], root["slice"] = self._depth, alphabeta.SLICE
        lists = np.zeros(2 * words_for(game.num_actions, np.int32), np.int64)
        settings = np.concatenate([root.view(np.int64), lists, first])
        return CompiledMove(_deepen, _ROOT_WORDS + lists.size + words, settings)

    def _begin_slices(self, memory: np.ndarray) -> Slices | None:
        deadline = self._deadline()
        is_timed = deadline < np.inf
        memory[_SLICE_WORD] = _FIRST_TIMED_SLICE if is_timed else alphabeta.SLICE
        return Slices(deadline, _FIRST_TIMED_SLICE) if is_timed else None

    def _between_slices(self, memory: np.ndarray, slices: Slices) -> None:
        if slices.another():
            memory[_SLICE_WORD] = slices.size
        else:
            memory[:_ROOT_WORDS].view(_ROOT)["is_settled"] = True


class _Moves(NamedTuple):
    order: np.ndarray  # All legal moves. The first `num_best` won at the last finished depth.
    leaders: np.ndarray  # Those of the top value so far, at this depth.


@inlined
def _moves_in(game: GameTable, memory: np.ndarray) -> tuple[_Moves, np.ndarray]:
    order, rest = take_actions(memory, game[0].num_actions)
    leaders, rest = take_actions(rest, game[0].num_actions)
    return _Moves(order, leaders), rest


@helper
def _next_depth(root: Record, search: SearchMemory) -> None:
    root.depth += 1
    root.tried, root.num_leaders, root.top, root.is_searching = 0, 0, -np.inf, False
    root.is_settled |= root.depth >= root.max_depth
    search.cursor[0].met_horizon = False


@helper
def _find_leaders(
    game: GameTable, state: np.ndarray, root: Record, moves: _Moves, search: SearchMemory
) -> bool:
    """Returns whether it is finished. The window opens just below the top, so ties are exact."""
    while root.tried < root.count:
        action = int64(moves.order[root.tried])
        if not root.is_searching:
            alphabeta.begin(game, search, state, action, root.depth, root.top - 2 * _TIE, np.inf)
        value = alphabeta.go_on(game, search, root.slice)
        root.is_searching = np.isnan(value)
        if root.is_searching:
            return False
        if value > root.top + _TIE:
            root.top, root.num_leaders = value, 0
        if value >= root.top - _TIE:
            moves.leaders[root.num_leaders] = action
            root.num_leaders += 1
        root.tried += 1
    return True


@helper
def _promote_leaders(root: Record, moves: _Moves) -> None:
    """They become the best, and move to the front. Both they and the rest keep their order."""
    left, place = root.num_leaders, root.count
    for index in range(root.count - 1, -1, -1):
        if left and moves.order[index] == moves.leaders[left - 1]:
            left -= 1
        else:
            place -= 1
            moves.order[place] = moves.order[index]
    root.num_best = root.num_leaders
    for index in range(root.num_best):
        moves.order[index] = moves.leaders[index]


@kernel
def _deepen(
    game: GameTable, state: np.ndarray, rng: np.ndarray, memory: np.ndarray, is_new: bool
) -> int:
    head, rest = take(memory, _ROOT_WORDS)
    moves, rest = _moves_in(game, rest)
    root, search = head.view(_ROOT)[0], alphabeta.search_in(game, state, rest)
    if is_new:
        alphabeta.forget(search, calls.to_play(state))
        # This is already the search of depth 1.
        root.count = rank_moves(game, state, search.states[0], moves.order, search.ranks, rng)
        root.depth, root.num_best, root.is_settled = 0, 1, root.count == 1
        _next_depth(root, search)
    while not root.is_settled:
        if not _find_leaders(game, state, root, moves, search):
            return THINKING
        _promote_leaders(root, moves)
        is_decided = root.top <= -WIN / 2 or root.top >= WIN * (calls.num_players(game) - 1.5)
        root.is_settled = is_decided or not search.cursor[0].met_horizon
        _next_depth(root, search)
    return int64(moves.order[random_below(rng, root.num_best)])
