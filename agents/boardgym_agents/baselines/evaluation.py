"""Listing moves, and rating them by the game's heuristic, for the agents that use that heuristic.

Shapes: A actions, W words of a state. In these functions, `after` [W] is working space for the
position after a move. `actions` [A] of int32 and `values` [A] of float64 are filled from the front.
"""

import numpy as np
from numba import int64

from boardgym.games import State, calls
from boardgym.games.calls import GameTable
from boardgym.jit import helper, kernel, shuffle

# A finished game is rated first by its outcome, then by its margin, and last by its length.
WIN = 1e9  # The weight of the outcome. It is larger than any heuristic.
POINT = 1e3  # The weight of one point of the margin.


@helper
def play_into(game: GameTable, state: np.ndarray, after: np.ndarray, action: int) -> None:
    """Write the position after `action` to `after`, and leave `state` as it is."""
    if state.size == 4:  # For so small a state, setting up a loop would cost more than the copy.
        after[0], after[1], after[2], after[3] = state[0], state[1], state[2], state[3]
    else:
        calls.copy(state, after)
    calls.play(game, after, action)


@helper
def evaluate(game: GameTable, state: np.ndarray, viewer: int, ply: int) -> float:
    """Return how good a position is for the player `viewer`.

    An unfinished position gets the game's heuristic. A finished one gets its result, in which a
    sooner win and a later loss count for more. `ply` counts the moves since the search's root.
    """
    if not calls.is_over(state):
        return calls.heuristic(game, state, viewer)
    outcome = calls.outcome(game, calls.winners(game, state), viewer)
    return WIN * outcome + POINT * calls.margin(game, state, viewer) - np.sign(outcome) * ply


@helper
def rate_moves(
    game: GameTable, state: np.ndarray, after: np.ndarray, actions: np.ndarray, values: np.ndarray
) -> None:
    """Write to `values` how good the position after each action is for the player who moves."""
    for index in range(actions.size):
        play_into(game, state, after, int64(actions[index]))
        values[index] = evaluate(game, after, calls.to_play(state), 1)


@helper
def sorted_actions(game: GameTable, state: np.ndarray, actions: np.ndarray) -> int:
    """List the legal actions in ascending order, as `State.legal_actions` does. Return how many.

    This uses Shell's sort, which needs no memory, and skips it if the rules' list is in order.
    """
    count = calls.legal_actions(game, state, actions)
    out_of_order = 0
    for index in range(count - 1):
        out_of_order += actions[index] > actions[index + 1]
    gap = count if out_of_order else 1
    while gap > 1:
        gap = gap // 3 + 1
        for index in range(gap, count):
            action = actions[index]
            place = index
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
    """List the legal actions in random order, and their values in millionths. Return how many."""
    count = sorted_actions(game, state, actions)
    shuffle(rng, actions, count)
    rate_moves(game, state, after, actions[:count], values)
    # Two heuristics may add up the same terms in another order. Rounding makes those sums equal.
    for index in range(count):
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
    """List the legal actions with the best first, and equals in random order. Return how many."""
    count = shuffle_and_rate(game, state, after, actions, values, rng)
    for index in range(1, count):  # An insertion sort keeps equals in their shuffled order.
        action = actions[index]
        value = values[index]
        place = index
        while place and values[place - 1] < value:
            actions[place] = actions[place - 1]
            values[place] = values[place - 1]
            place -= 1
        actions[place] = action
        values[place] = value
    return count


def ranked_moves(state: State, rng: np.ndarray) -> list[int]:
    """Return the legal actions in the order of `rank_moves`, for a caller in Python."""
    game = state.game
    after = np.empty_like(state.words)
    actions = np.empty(game.num_actions, np.int32)
    values = np.empty(game.num_actions)
    count = rank_moves(game.compiled.table, state.words, after, actions, values, rng)
    return actions[:count].tolist()
