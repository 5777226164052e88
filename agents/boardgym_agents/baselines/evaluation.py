"""Static evaluation, shared by the agents that use a game's heuristic."""

import numpy as np

from boardgym.games import State, calls
from boardgym.games.calls import Table
from boardgym.jit import helper, kernel, shuffle

WIN = 1e9  # Above any heuristic.
POINT = 1e3  # Among wins, a point of margin outweighs a quicker end.


@helper
def evaluate(game: Table, state: np.ndarray, viewer: int, ply: int) -> float:
    """The heuristic, or for a finished game its result, a sooner win or later loss preferred."""
    if not calls.is_over(state):
        return calls.heuristic(game, state, viewer)
    outcome = calls.outcome(game, calls.winners(game, state), viewer)
    return WIN * outcome + POINT * calls.margin(game, state, viewer) - np.sign(outcome) * ply


@helper
def rate_moves(
    game: Table, state: np.ndarray, after: np.ndarray, actions: np.ndarray, values: np.ndarray
) -> None:
    """Evaluate the position after each action, for the player who makes it."""
    for index in range(actions.size):
        calls.copy(state, after)
        calls.play(game, after, actions[index])
        values[index] = evaluate(game, after, calls.to_play(state), 1)


@kernel
def _shuffle_and_rate(
    game: Table,
    state: np.ndarray,
    after: np.ndarray,
    actions: np.ndarray,
    values: np.ndarray,
    rng: np.ndarray,
) -> None:
    shuffle(rng, actions, actions.size)
    rate_moves(game, state, after, actions, values)


def ranked_moves(state: State, rng: np.ndarray) -> list[int]:
    """The legal actions, best first by evaluation, and equal ones in random order."""
    actions = state.legal_actions().astype(np.int32)
    values = np.empty(actions.size)
    after = np.empty_like(state.words)
    _shuffle_and_rate(state.game.compiled.table, state.words, after, actions, values, rng)
    # Rounding makes ties of sums that differ only in their order.
    return actions[np.argsort(-values.round(6), kind="stable")].tolist()
