"""The lookahead agent."""

import numpy as np
from numba import int64

from boardgym.compiled_move import CompiledMove
from boardgym.games import Game, calls
from boardgym.games.calls import GameTable
from boardgym.jit import helper, kernel, shuffle
from boardgym_agents.baselines.base import KernelBaseline
from boardgym_agents.baselines.memory import take, take_actions, words_for


class LookaheadAgent(KernelBaseline):
    """Wins at once if it can, else avoids letting the next player win at once, else random."""

    def _move(self, game: Game) -> CompiledMove:
        per_ply = game.compiled.words + words_for(game.num_actions, np.int32)
        return CompiledMove(_look_ahead, 2 * per_ply)


@helper
def _winning_move(
    game: GameTable, state: np.ndarray, after: np.ndarray, actions: np.ndarray, count: int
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
    game: GameTable, state: np.ndarray, rng: np.ndarray, memory: np.ndarray, is_new: bool
) -> int:
    after, rest = take(memory, state.size)
    after_reply, rest = take(rest, state.size)
    moves, rest = take_actions(rest, game[0].num_actions)
    replies = rest.view(np.int32)
    mover, count = calls.to_play(state), calls.legal_actions(game, state, moves)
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
            safe = _winning_move(game, after, after_reply, replies, answers) < 0
        if safe:
            return int64(moves[index])
    return int64(moves[0])
