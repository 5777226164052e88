"""Exact play, for games short enough to search to the end."""

import threading
from functools import lru_cache

import numpy as np

from boardgym.games import Game, State, random_below
from boardgym.jit import new_rng
from boardgym.tournament.mistakes import Solved
from boardgym.util.checks import BoardgymError
from boardgym_agents.baselines.alphabeta import TO_THE_END, AlphaBeta
from boardgym_agents.baselines.base import Baseline
from boardgym_agents.baselines.evaluation import ranked_moves

MAX_MOVES = 20
_lock = threading.Lock()


class PerfectAgent(Baseline):
    """Exact play for Blokus-7x7; of equal moves, the one that leaves the most ways to go wrong."""

    def prepare(self, game: Game) -> None:
        _solver(game)
        state = game.new_state()
        while not state.is_terminal:  # The last move of any game is enough to compile the search.
            last = state.copy()
            state.play(ranked_moves(state, new_rng(0))[0])
        keeps(last, state.history[-1][1], 1)

    def value(self, state: State) -> int:
        """The return of the player to move, with best play on both sides."""
        legal = state.legal_actions().tolist()
        return next((v for v in (1, 0) if any(keeps(state, action, v) for action in legal)), -1)

    def _choose(self, state: State, rng: np.ndarray) -> int:
        order = state.legal_actions().tolist()
        order = [order.pop(random_below(rng, left)) for left in range(len(order), 0, -1)]
        if len(order) == 1:
            return order[0]
        for action in order:
            if keeps(state, action, 1):
                return action  # The opponent has lost, and so cannot go wrong.
        draws = [action for action in order if keeps(state, action, 0)]
        return _most_traps(state, draws or order, 0 if draws else -1)


def _most_traps(state: State, actions: list[int], value: int) -> int:
    """The first of some actions of one value after which the most replies are mistakes."""
    best, most = actions[0], 0
    for action in actions if len(actions) > 1 else ():
        after = state.copy()
        after.play(action)
        replies = [] if after.to_play in (None, state.to_play) else after.legal_actions().tolist()
        traps = len(replies)
        for reply in replies:
            if traps <= most:
                break
            traps -= keeps(after, reply, -value)
        if traps > most:
            best, most = action, traps
    return best


def is_solvable(game: Game) -> bool:
    return game.num_players == 2 and game.max_moves <= MAX_MOVES


@lru_cache(maxsize=2)
def _solver(game: Game) -> AlphaBeta:
    """One table per process. Its values are exact, so sharing it changes no move."""
    if not is_solvable(game):
        raise BoardgymError(
            f"{game.name} is too large to solve: exact play needs two players and at most "
            f"{MAX_MOVES} moves, as in Blokus-7x7. Use minimax or mcts instead."
        )
    search = AlphaBeta(game, game.max_moves, table_bits=22)
    search.forget(viewer=0)
    return search


def keeps(state: State, action: int, value: int) -> bool:
    """Whether the mover gets a return of at least `value` after `action`, against any defence."""
    sign = 1 if state.to_play == 0 else -1
    threshold = sign * (value - 0.5)
    with _lock:
        found = _solver(state.game).value_after(
            state, action, TO_THE_END, threshold - 0.25, threshold + 0.25, np.inf
        )
    return sign * found >= value


def solve(state: State) -> tuple[int, list[int]]:
    """The value for the player to move, and every action that keeps it."""
    legal = state.legal_actions().tolist()
    for value in (1, 0):
        if best := [action for action in legal if keeps(state, action, value)]:
            return value, best
    return -1, legal


def solved_positions(game: Game, count: int, seed: int) -> list[Solved]:
    """Distinct positions from random play in which some move is a mistake. There may be fewer."""
    _solver(game)
    rng, found, seen = np.random.default_rng(seed), [], set()
    for _ in range(100 * count):
        state = game.new_state()
        for _ in range(rng.integers(1, game.max_moves // 2 + 2)):
            if not state.is_terminal:
                state.play(rng.choice(state.legal_actions()))
        if state.is_terminal or (view := state.observation().tobytes()) in seen:
            continue
        seen.add(view)
        value, best = solve(state)
        if len(best) < state.legal_actions().size:
            found.append(Solved(state, value, frozenset(best)))
        if len(found) == count:
            break
    if not found:
        raise BoardgymError(f"No position of {game.name} was found in which a move is a mistake.")
    return found
