"""Exact solvers: what they answer, which games have one, and the solver for short games.

A position's *value* is the return of the player to move, with best play on both sides: 1 for a win,
0 for a draw and -1 for a loss.
"""

import threading
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Protocol

import numpy as np

from boardgym.games import Game, State
from boardgym.jit import new_rng
from boardgym.util.checks import BoardgymError
from boardgym_agents.baselines.alphabeta import TO_THE_END, AlphaBeta
from boardgym_agents.baselines.connect_four import solver as connect_four
from boardgym_agents.baselines.evaluation import ranked_moves

MAX_MOVES = 20  # No short game has more moves than this.

# A short game can be played in at most this many ways. Blokus on 7x7 has up to 1e14 possible games,
# and is solved in a second. On 8x8 it has 4e15, and is not solved in a minute.
_MOST_GAMES = 3e14

# With at most this many actions, most lines of play transpose into each other. The number of
# possible games then says little about the work, so it is not checked.
_FEW_ACTIONS = 32


class ExactSolver(Protocol):
    """What `perfect` asks of the solver for one game."""

    def value(self, state: State) -> int:
        """Return the position's value."""

    def keeps(self, state: State, action: int, value: int) -> bool:
        """Return whether `action` assures the mover of at least `value`, which is 0 or 1."""

    def candidates(self, state: State) -> list[int]:
        """Return the actions that are worth solving. At least one of them is a best move."""


class ShortGameSolver:
    """Solves any short two-player game, by alpha-beta search to the end of the game."""

    def __init__(self, game: Game) -> None:
        self._search = AlphaBeta(game, game.max_moves, table_bits=22)
        self._lock = threading.Lock()
        self._search.forget(viewer=0)
        # Compile the search now, on a position that is quick to solve: the last of some game.
        state = game.new_state()
        while not state.is_terminal:
            before_last_move = state.copy()
            state.play(self.candidates(state)[0])
        self.value(before_last_move)

    def value(self, state: State) -> int:
        actions = self.candidates(state)
        for value in (1, 0):
            if any(self.keeps(state, action, value) for action in actions):
                return value
        return -1

    def keeps(self, state: State, action: int, value: int) -> bool:
        sign = 1 if state.to_play == 0 else -1  # The search's values are the first player's.
        # The window lies between `value` and the next worse return, and so holds no return itself.
        # The search then only has to tell on which side the true return lies.
        middle = sign * (value - 0.5)
        with self._lock:
            bound = self._search.value_after(
                state, action, TO_THE_END, middle - 0.25, middle + 0.25
            )
        return sign * bound >= value

    def candidates(self, state: State) -> list[int]:
        """Return all the legal actions, with the best by the game's heuristic first."""
        return ranked_moves(state, new_rng(0))


@lru_cache(maxsize=64)
def is_short(game: Game) -> bool:
    """Return whether the game is small enough for `ShortGameSolver`."""
    if game.num_players != 2 or game.max_moves > MAX_MOVES:
        return False
    return game.num_actions <= _FEW_ACTIONS or _possible_games(game) <= _MOST_GAMES


def _possible_games(game: Game, samples: int = 100) -> float:
    """Estimate in how many ways the game can be played, by Knuth's method.

    Along one random game, multiply the numbers of legal actions. The estimate is the mean product.
    """
    rng = np.random.default_rng(0)
    total = 0.0
    for _ in range(samples):
        state = game.new_state()
        product = 1.0
        while not state.is_terminal:
            actions = state.legal_actions()
            product *= len(actions)
            state.play(actions[rng.integers(len(actions))])
        total += product
    return total / samples


def is_solvable(game: Game) -> bool:
    """Return whether the game has an exact solver."""
    return is_short(game) or connect_four.can_solve(game)


@lru_cache(maxsize=2)
def solver_for(game: Game) -> ExactSolver:
    """Return the game's solver, or raise an error if the game has none.

    All callers in a process share the solver and its transposition table. The table's contents are
    exact, so sharing it changes no move.
    """
    if connect_four.can_solve(game):
        return connect_four.ConnectFourSolver(game)
    if is_short(game):
        return ShortGameSolver(game)
    raise BoardgymError(
        f"{game.spec} is too large to solve. The solvers take two-player games that have at most "
        f"{MAX_MOVES} moves and few choices, such as Blokus up to 7x7. They also take ConnectFour "
        f"with connect=4, on the usual board or on one with at most {connect_four.MAX_CELLS} "
        f"cells, {connect_four.MAX_ROWS} rows and {connect_four.MAX_COLUMNS} columns. "
        "Use minimax or mcts instead."
    )


def moves_that_keep(
    solver: ExactSolver, state: State, actions: Iterable[int], value: int
) -> Iterator[int]:
    """Yield those of `actions` that keep the position's `value`. In a lost position, all do."""
    for action in actions:
        if value == -1 or solver.keeps(state, action, value):
            yield action


def solve(state: State) -> tuple[int, list[int]]:
    """Return the position's value, and every action that keeps that value."""
    solver = solver_for(state.game)
    legal = state.legal_actions().tolist()
    value = solver.value(state)
    return value, list(moves_that_keep(solver, state, legal, value))
