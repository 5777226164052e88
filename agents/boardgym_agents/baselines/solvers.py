"""Exact values: which games have a solver, and what a solver answers."""

import threading
from functools import lru_cache
from typing import Protocol

import numpy as np

from boardgym.games import Game, State
from boardgym.jit import new_rng
from boardgym.util.checks import BoardgymError
from boardgym_agents.baselines.alphabeta import TO_THE_END, AlphaBeta
from boardgym_agents.baselines.connect_four import solver as connect_four
from boardgym_agents.baselines.evaluation import ranked_moves

MAX_MOVES = 20
# Blokus on 7x7 has up to 1e14 games, and is solved in a second. On 8x8 it has 4e15, and is not in
# a minute. With few actions most lines transpose, so their number says little.
_MOST_GAMES, _FEW_ACTIONS = 3e14, 32


class Solver(Protocol):
    def value(self, state: State) -> int:
        """The return of the player to move, with best play on both sides."""

    def keeps(self, state: State, action: int, value: int) -> bool:
        """Whether the mover gets at least `value`, 0 or 1, after `action` against any defence."""

    def candidates(self, state: State) -> list[int]:
        """The actions worth a look, the likeliest first. One of them keeps the value."""


class ShortGameSolver:
    """Alpha-beta to the end, for any game of two players and few moves."""

    def __init__(self, game: Game) -> None:
        self._search, self._lock = AlphaBeta(game, game.max_moves, table_bits=22), threading.Lock()
        self._search.forget(viewer=0)
        state = game.new_state()
        while not state.is_terminal:  # The last move of any game is enough to compile the search.
            last = state.copy()
            state.play(self.candidates(state)[0])
        self.value(last)

    def value(self, state: State) -> int:
        actions = self.candidates(state)
        return next((v for v in (1, 0) if any(self.keeps(state, a, v) for a in actions)), -1)

    def keeps(self, state: State, action: int, value: int) -> bool:
        sign = 1 if state.to_play == 0 else -1
        threshold = sign * (value - 0.5)
        with self._lock:
            found = self._search.value_after(
                state, action, TO_THE_END, threshold - 0.25, threshold + 0.25
            )
        return sign * found >= value

    def candidates(self, state: State) -> list[int]:
        return ranked_moves(state, new_rng(0))


@lru_cache(maxsize=64)
def is_short(game: Game) -> bool:
    if game.num_players != 2 or game.max_moves > MAX_MOVES:
        return False
    return game.num_actions <= _FEW_ACTIONS or _possible_games(game) <= _MOST_GAMES


def _possible_games(game: Game, samples: int = 100) -> float:
    """Knuth's estimate: the mean product of the numbers of choices along a random game."""
    rng, total = np.random.default_rng(0), 0.0
    for _ in range(samples):
        state, product = game.new_state(), 1.0
        while not state.is_terminal:
            product *= len(actions := state.legal_actions())
            state.play(actions[rng.integers(len(actions))])
        total += product
    return total / samples


def is_solvable(game: Game) -> bool:
    return is_short(game) or connect_four.suits(game)


@lru_cache(maxsize=2)
def solver_for(game: Game) -> Solver:
    """One table per process. Its values are exact, so sharing it changes no move."""
    if connect_four.suits(game):
        return connect_four.ConnectFourSolver(game)
    if is_short(game):
        return ShortGameSolver(game)
    raise BoardgymError(
        f"{game.spec} is too large to solve. Exact play needs two players and at most {MAX_MOVES} "
        "moves with few choices, as in Blokus up to 7x7, or ConnectFour with connect=4: on the "
        f"usual board, or on up to {connect_four.MAX_CELLS} cells in at most "
        f"{connect_four.MAX_ROWS} rows and {connect_four.MAX_COLUMNS} columns. "
        "Use minimax or mcts instead."
    )


def solve(state: State) -> tuple[int, list[int]]:
    """The value for the player to move, and every action that keeps it."""
    solver, legal = solver_for(state.game), state.legal_actions().tolist()
    value = solver.value(state)
    return value, [action for action in legal if value == -1 or solver.keeps(state, action, value)]
