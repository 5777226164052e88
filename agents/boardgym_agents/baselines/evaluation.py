"""Listing and ranking moves by static evaluation, for the agents that use a game's heuristic."""

import numpy as np
from numba import int64

from boardgym.games import State, calls
from boardgym.games.calls import GameTable
from boardgym.jit import helper, kernel, shuffle

WIN = 1e9  # Above any heuristic.
POINT = 1e3  # Among wins, a point of margin outweighs a quicker end.


@helper
def play_into(game: GameTable, state: np.ndarray, after: np.ndarray, action: int) -> None:
    """Play on a copy. For the smallest positions, setting up a loop costs more than the copy."""
    if state.size == 4:
        after[0], after[1], after[2], after[3] = state[0], state[1], state[2], state[3]
    else:
        calls.copy(state, after)
    calls.play(game, after, action)


@helper
def evaluate(game: GameTable, state: np.ndarray, viewer: int, ply: int) -> float:
    """The heuristic, or for a finished game its result, a sooner win or later loss preferred."""
    if not calls.is_over(state):
        return calls.heuristic(game, state, viewer)
    outcome = calls.outcome(game, calls.winners(game, state), viewer)
    return WIN * outcome + POINT * calls.margin(game, state, viewer) - np.sign(outcome) * ply


@helper
def rate_moves(
    game: GameTable, state: np.ndarray, after: np.ndarray, actions: np.ndarray, values: np.ndarray
) -> None:
    """Evaluate the position after each action, for the player who makes it."""
    for index in range(actions.size):
        play_into(game, state, after, int64(actions[index]))
        values[index] = evaluate(game, after, calls.to_play(state), 1)


@helper
def sorted_actions(game: GameTable, state: np.ndarray, actions: np.ndarray) -> int:
    """List the legal actions as `State.legal_actions` does, by Shell's sort. Returns how many."""
    count, descents = calls.legal_actions(game, state, actions), 0
    for index in range(count - 1):
        descents += actions[index] > actions[index + 1]
    gap = count if descents else 1
    while gap > 1:
        gap = gap // 3 + 1
        for index in range(gap, count):
            action, place = actions[index], index
            while place >= gap and actions[place - gap] > action:
                actions[place] = actions[place - gap]
                place -= gap
            actions[place] = action
    return count


@helper
def shuffle_and_rate(
    game: GameTable,
    state: np.ndarray,
    after: np.ndarray,
    actions: np.ndarray,
    values: np.ndarray,
    rng: np.ndarray,
) -> int:
    """List the legal actions in random order, with their values. Returns how many."""
    count = sorted_actions(game, state, actions)
    shuffle(rng, actions, count)
    rate_moves(game, state, after, actions[:count], values)
    for index in range(count):  # Rounding makes ties of sums that differ only in their order.
        values[index] = np.rint(values[index] * 1e6)
    return count


@kernel
def rank_moves(
    game: GameTable,
    state: np.ndarray,
    after: np.ndarray,
    actions: np.ndarray,
    values: np.ndarray,
    rng: np.ndarray,
) -> int:
    """List the legal actions best first, and equal ones in random order. Returns how many."""
    count = shuffle_and_rate(game, state, after, actions, values, rng)
    for index in range(1, count):
        action, value, place = actions[index], values[index], index
        while place and values[place - 1] < value:
            actions[place], values[place] = actions[place - 1], values[place - 1]
            place -= 1
        actions[place], values[place] = action, value
    return count


def ranked_moves(state: State, rng: np.ndarray) -> list[int]:
    game, after = state.game, np.empty_like(state.words)
    actions, values = np.empty(game.num_actions, np.int32), np.empty(game.num_actions)
    count = rank_moves(game.compiled.table, state.words, after, actions, values, rng)
    return actions[:count].tolist()
