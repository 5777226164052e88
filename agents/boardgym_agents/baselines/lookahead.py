"""The lookahead agent."""

import numpy as np

from boardgym.games import State, calls
from boardgym.games.calls import Table
from boardgym.jit import helper, kernel, shuffle
from boardgym_agents.baselines.base import Baseline


class LookaheadAgent(Baseline):
    """Wins at once if it can, else avoids letting the next player win at once, else random."""

    def _choose(self, state: State, rng: np.ndarray) -> int:
        game = state.game
        states = np.empty((2, game.compiled.words), np.int64)
        actions = np.empty((2, game.num_actions), np.int32)
        return _look_ahead(game.compiled.table, state.words, states, actions, rng)


@helper
def _winning_move(
    game: Table, state: np.ndarray, after: np.ndarray, actions: np.ndarray, count: int
) -> int:
    """The first of `actions` that leaves the mover sole winner, or -1."""
    for index in range(count):
        calls.copy(state, after)
        calls.play(game, after, actions[index])
        if calls.is_over(after) and calls.winners(game, after) == 1 << calls.to_play(state):
            return actions[index]
    return -1


@kernel
def _look_ahead(
    game: Table, state: np.ndarray, states: np.ndarray, actions: np.ndarray, rng: np.ndarray
) -> int:
    mover, after, moves, replies = calls.to_play(state), states[0], actions[0], actions[1]
    count = calls.legal_actions(game, state, moves)
    shuffle(rng, moves, count)
    win = _winning_move(game, state, after, moves, count)
    if win >= 0:
        return win
    for index in range(count):
        calls.copy(state, after)
        calls.play(game, after, moves[index])
        if calls.is_over(after):
            safe = calls.winners(game, after) >> mover & 1 == 1
        elif calls.to_play(after) == mover:
            safe = True
        else:
            answers = calls.legal_actions(game, after, replies)
            safe = _winning_move(game, after, states[1], replies, answers) < 0
        if safe:
            return moves[index]
    return moves[0]
