"""The agent `lookahead`."""

import numpy as np
from numba import int64

from boardgym.compiled_move import CompiledMove
from boardgym.games import Game, calls
from boardgym.games.calls import GameTable
from boardgym.jit import helper, kernel, shuffle
from boardgym_agents.baselines.base import KernelBaseline, take, take_actions, words_for


class LookaheadAgent(KernelBaseline):
    """Wins at once if it can, and otherwise plays a random move that does not lose at once.

    A move loses at once if it ends the game with a loss, or lets the next player win in one move.
    If every move does, the agent plays any of them.
    """

    def _move(self, game: Game) -> CompiledMove:
        # The memory holds a state and a list of actions for the move, and again for the reply.
        words_per_ply = game.compiled.words + words_for(game.num_actions, np.int32)
        return CompiledMove(_look_ahead, 2 * words_per_ply)


@helper
def _winning_move(
    game: GameTable, state: np.ndarray, after: np.ndarray, actions: np.ndarray, count: int
) -> int:
    """Return the first of `actions[:count]` that makes the mover the sole winner, or else -1."""
    for index in range(count):
        calls.copy(state, after)
        calls.play(game, after, actions[index])
        # `winners` has a bit for each seat that shares first place.
        if calls.is_over(after) and calls.winners(game, after) == 1 << calls.to_play(state):
            return actions[index]
    return -1


@kernel
def _look_ahead(
    game: GameTable, state: np.ndarray, rng: np.ndarray, memory: np.ndarray, is_new: bool
) -> int:
    after, rest = take(memory, state.size)
    after_reply, rest = take(rest, state.size)
    moves, rest = take_actions(rest, game[0].num_actions)
    replies = rest.view(np.int32)

    mover = calls.to_play(state)
    count = calls.legal_actions(game, state, moves)
    shuffle(rng, moves, count)
    win = _winning_move(game, state, after, moves, count)
    if win >= 0:
        return win

    for index in range(count):
        calls.copy(state, after)
        calls.play(game, after, moves[index])
        if calls.is_over(after):
            is_safe = (calls.winners(game, after) & (1 << mover)) != 0
        elif calls.to_play(after) == mover:
            is_safe = True
        else:
            reply_count = calls.legal_actions(game, after, replies)
            is_safe = _winning_move(game, after, after_reply, replies, reply_count) < 0
        if is_safe:
            return int64(moves[index])
    return int64(moves[0])
