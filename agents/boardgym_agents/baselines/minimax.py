"""The agent `minimax`: iterative deepening at the root, over the search in `alphabeta`.

Each *pass* searches all the root's moves one ply deeper than the last pass did. The moves that tie
for the best value in a pass are its *leaders*. The next pass tries the leaders first, and the agent
plays a random leader of the last pass that it finished.
"""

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
from boardgym_agents.baselines.base import KernelBaseline, take, take_actions, words_for
from boardgym_agents.baselines.evaluation import WIN, rank_moves
from boardgym_agents.deadline import Slices

_TIE = 1e-4  # Two values count as equal if they differ by no more than this.
_FIRST_TIMED_SLICE = 64  # The positions that a timed search visits before it first reads the clock.

# The compiled move's memory holds this record, then `_RootMoves`, and then alpha-beta's memory.
_ROOT = np.dtype(
    [
        ("max_depth", "i8"),
        ("depth", "i8"),  # The plies that this pass searches after each of the root's moves.
        ("count", "i8"),  # The number of legal moves.
        ("tried", "i8"),  # The number of moves that this pass has finished.
        ("num_best", "i8"),  # The number of leaders of the last finished pass.
        ("num_leaders", "i8"),  # The number of leaders of this pass so far.
        ("top", "f8"),  # The value of this pass's leaders.
        ("is_searching", "i8"),  # Whether alpha-beta has paused in the middle of a move.
        ("is_settled", "i8"),  # Whether the search is over.
        ("slice", "i8"),  # The positions to search before the kernel next returns to Python.
    ]
)
_ROOT_WORDS = words_for(1, _ROOT)
_SLICE_WORD = _ROOT_WORDS - 1  # The index of the field `slice` in the memory.


class MinimaxAgent(KernelBaseline):
    """Plays by alpha-beta search with iterative deepening.

    Args:
        depth: The most plies to search. The default is 4, or 100 if `seconds` is given.
        seconds: A time limit for each move.
    """

    def __init__(
        self, depth: int | None = None, seconds: float | None = None, seed: int | None = None
    ) -> None:
        super().__init__(seed)
        self._depth, self._seconds = effort("depth", depth, seconds, default=4, low=1, high=100)

    def prepare(self, game: Game) -> None:
        """Compile the rules and the search. No move is chosen, because that could take long."""
        game.new_state()
        self._workspace = self._take_workspace(game)

    def _move(self, game: Game) -> CompiledMove:
        # The table is no larger than the search needs, so that it stays in the processor's cache.
        # Positions in the last two plies are not stored.
        stored_positions = game.num_actions ** max(0, self._depth - 2)
        most_bits = 16 if self._depth <= 4 else 20
        table_bits = min((8 * stored_positions).bit_length(), most_bits)
        search_words, search_start = alphabeta.layout(game, self._depth, table_bits)

        root = np.zeros(1, _ROOT)
        root["max_depth"] = self._depth
        root["slice"] = alphabeta.SLICE
        root_moves = np.zeros(2 * words_for(game.num_actions, np.int32), np.int64)
        first_words = np.concatenate([root.view(np.int64), root_moves, search_start])
        return CompiledMove(_deepen, _ROOT_WORDS + root_moves.size + search_words, first_words)

    def _begin_slices(self, memory: np.ndarray) -> Slices | None:
        deadline = self._deadline()
        if deadline == np.inf:
            memory[_SLICE_WORD] = alphabeta.SLICE
            return None
        memory[_SLICE_WORD] = _FIRST_TIMED_SLICE
        return Slices(deadline, _FIRST_TIMED_SLICE)

    def _between_slices(self, memory: np.ndarray, slices: Slices) -> None:
        if slices.another():
            memory[_SLICE_WORD] = slices.size
        else:
            memory[:_ROOT_WORDS].view(_ROOT)["is_settled"] = True


class _RootMoves(NamedTuple):
    order: np.ndarray  # [actions]: all legal moves, with the last finished pass's leaders first.
    leaders: np.ndarray  # [actions]: this pass's leaders so far.


@inlined
def _take_root_moves(game: GameTable, memory: np.ndarray) -> tuple[_RootMoves, np.ndarray]:
    order, rest = take_actions(memory, game[0].num_actions)
    leaders, rest = take_actions(rest, game[0].num_actions)
    return _RootMoves(order, leaders), rest


@helper
def _begin_pass(root: Record, search: SearchMemory) -> None:
    """Set up the next pass, and settle the search if that pass would be too deep."""
    root.depth += 1
    root.tried = 0
    root.num_leaders = 0
    root.top = -np.inf
    root.is_searching = False
    root.is_settled |= root.depth >= root.max_depth
    search.cursor[0].met_horizon = False


@helper
def _find_leaders(
    game: GameTable, state: np.ndarray, root: Record, moves: _RootMoves, search: SearchMemory
) -> bool:
    """Go on with this pass for one slice. Returns whether the pass is finished."""
    while root.tried < root.count:
        action = int64(moves.order[root.tried])
        if not root.is_searching:
            # Alpha lies a little below the leaders' value, so that a tie gets its exact value.
            alphabeta.begin(game, search, state, action, root.depth, root.top - 2 * _TIE, np.inf)
        value = alphabeta.go_on(game, search, root.slice)
        root.is_searching = np.isnan(value)
        if root.is_searching:
            return False
        if value > root.top + _TIE:
            root.top = value
            root.num_leaders = 0
        if value >= root.top - _TIE:
            moves.leaders[root.num_leaders] = action
            root.num_leaders += 1
        root.tried += 1
    return True


@helper
def _promote_leaders(root: Record, moves: _RootMoves) -> None:
    """Move the leaders to the front of `moves.order`. The other moves keep their order."""
    # Working from the end, shift each move that is not a leader to the back.
    leaders_left = root.num_leaders
    place = root.count
    for index in range(root.count - 1, -1, -1):
        if leaders_left and moves.order[index] == moves.leaders[leaders_left - 1]:
            leaders_left -= 1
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
    """Search for one slice, and return the move to play or THINKING."""
    head, rest = take(memory, _ROOT_WORDS)
    moves, rest = _take_root_moves(game, rest)
    root = head.view(_ROOT)[0]
    search = alphabeta.search_in(game, state, rest)
    if is_new:
        alphabeta.forget(search, calls.to_play(state))
        # Ranking the moves by the heuristic serves as the first pass, of one ply.
        root.count = rank_moves(game, state, search.states[0], moves.order, search.ranks, rng)
        root.depth = 0
        root.num_best = 1
        root.is_settled = root.count == 1
        _begin_pass(root, search)
    while not root.is_settled:
        if not _find_leaders(game, state, root, moves, search):
            return THINKING
        _promote_leaders(root, moves)
        # A loser's outcome is -1, and a sole winner's is the number of players minus 1.
        is_lost = root.top <= -WIN / 2
        is_sole_win = root.top >= WIN * (calls.num_players(game) - 1.5)
        # If no line met the depth limit, a deeper pass would find nothing new.
        root.is_settled = is_lost or is_sole_win or not search.cursor[0].met_horizon
        _begin_pass(root, search)
    return int64(moves.order[random_below(rng, root.num_best)])
