"""Finding the openings that no side has already won."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from boardgym.agent import make_agent
from boardgym.games import Game, State
from boardgym.solver import find_solver

_MISSES = 1000  # Positions in a row without a draw, after which we take it that none is left.
_SIMULATIONS = 400  # Shared among the seats.
_WIDEST_GAP = 0.2  # With two players, chances of 40% against 60%.
_CHOICES = 10  # In a lopsided game, the most even of this many has to do.


def balanced(game: Game, candidates: Callable[[], Iterator[State]], seed: int) -> Iterator[State]:
    """The drawn candidates. With no solver or no draws, those that a quick search finds even."""
    has_draws = False
    for state in _drawn(game, candidates()):
        has_draws = True
        yield state
    if not has_draws:
        yield from _even(game, candidates(), seed)


def _drawn(game: Game, states: Iterator[State]) -> Iterator[State]:
    if (solver := find_solver(game)) is None:
        return
    while draw := next((s for s in islice(states, _MISSES) if solver.value(s) == 0), None):
        yield draw


def _even(game: Game, states: Iterator[State], seed: int) -> Iterator[State]:
    simulations = _SIMULATIONS // game.num_players
    search = make_agent("mcts", seed, simulations=simulations)
    while True:
        judged = []
        for state in islice(states, _CHOICES):
            judged.append((_gap(search, simulations, state.copy()), state))
            if judged[-1][0] <= _WIDEST_GAP:
                break
        if not judged:
            return
        yield min(judged, key=lambda pair: pair[0])[1]


def _gap(search: Any, simulations: int, state: State) -> float:
    """The best seat's winning chances less the worst's.

    A search knows only its mover's chances, and flatters them, so each seat searches in turn.
    """
    chances = []
    for _ in range(state.game.num_players):
        if state.is_terminal:
            return 1.0
        candidates = search.raw_candidates(state)
        if sum(move.visits for move in candidates) < simulations:  # It stopped at a proof.
            return abs(2 * candidates[0].value - 1)
        chances.append(sum(move.visits * move.value for move in candidates) / simulations)
        state.play(candidates[0].action)
    return max(chances) - min(chances)
