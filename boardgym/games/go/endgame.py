"""What is left to play for in a game of Go, and the moves that finish it."""

from collections.abc import Sequence

import numpy as np

from boardgym.games.game import State
from boardgym.games.go.life import (
    PLAYOUTS,
    actions_of,
    around,
    blocks,
    count,
    judge,
    seki_points,
    unenclosed,
)
from boardgym.games.go.playouts import play_out

_PER_MOVE = 48  # Playouts.
_MOST_TRIED = 12


def follows_a_pass(state: State) -> bool:
    return bool(state.history) and state.history[-1][1] == state.game.num_actions - 1


def leads_in_playouts(state: State, player: int, playouts: int) -> np.ndarray:
    """By how much `player` ends ahead in each playout."""
    endings = play_out(state.game.board(state), playouts, state.to_play)
    return (endings.sum((1, 2)) - state.game.options["komi"]) * (1 - 2 * player)


def open_points(state: State) -> np.ndarray:
    """The points still worth playing for, as [rows, columns]. None are, if the count is settled.

    It is also settled when only a few are left, and they cannot change the winner.
    """
    board = state.game.board(state)
    endings = play_out(board, PLAYOUTS)
    ownership = endings.mean(0)
    counted = judge(state, ownership)
    worth = (counted.owners == 0).astype(int) - (counted.owners == 1)
    # Playouts overrate invasions, so a territory need only hold in most of them.
    is_open = (ownership * worth <= 0) & ~seki_points(counted, endings)
    is_open |= unenclosed(board, (board >= 0) & (counted.owners != board))
    lead = worth[~is_open].sum() - state.game.options["komi"]
    return is_open & (is_open.sum() >= min(abs(lead), len(worth)))


def legal_among(state: State, points: np.ndarray) -> list[int]:
    return actions_of(points.ravel() & state.action_mask()[:-1])


def best_by_playouts(state: State, actions: Sequence[int]) -> int | None:
    """The best of some moves, or of a sample of many. None if each does real harm."""
    player = state.to_play or 0

    def lead_after(action: int) -> float:
        after = state.copy()
        after.play(action)
        leads = leads_in_playouts(after.with_turn(1 - player), player, _PER_MOVE)
        return float(np.sort(leads)[_PER_MOVE // 4 : -_PER_MOVE // 4].mean())  # Without flukes.

    leads = {a: lead_after(a) for a in actions[:: 1 + len(actions) // (_MOST_TRIED + 1)]}
    least = lead_after(state.game.num_actions - 1) - state.game.observation_shape[0]
    best = max(leads, key=leads.__getitem__, default=None)
    return None if best is None or leads[best] < least else best


def capturing_move(state: State) -> int | None:
    """A move towards taking the opponent's dead stones off the board, while there are any."""
    board, counted = state.game.board(state), count(state)
    chains = sorted(
        blocks((counted.owners != board) & (board == 1 - (state.to_play or 0))),
        key=lambda chain: (around(chain) & (board < 0)).sum(),
    )
    for chain in chains:
        if (action := best_by_playouts(state, legal_among(state, around(chain)))) is not None:
            return action
    for chain in chains:  # A liberty may need a move that prepares it.
        nearby = around(around(around(chain))) & (counted.owners == state.to_play)
        if (action := best_by_playouts(state, legal_among(state, nearby))) is not None:
            return action
    return None
