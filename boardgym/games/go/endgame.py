"""Finds what is left to play for in a game of Go, and the moves that finish the game."""

from collections.abc import Sequence

import numpy as np

from boardgym.games.game import State
from boardgym.games.go.life import (
    PLAYOUTS,
    actions_of,
    around,
    connected_parts,
    count,
    judge,
    seki_points,
    unenclosed,
)
from boardgym.games.go.playouts import play_out

_PLAYOUTS_PER_MOVE = 48
_MOST_MOVES_TRIED = 12


def follows_a_pass(state: State) -> bool:
    if not state.history:
        return False
    _, last_action = state.history[-1]
    return last_action == state.game.num_actions - 1


def leads_in_playouts(state: State, player: int, playouts: int) -> np.ndarray:
    """Return by how many points `player` ends ahead in each playout, as [playouts]."""
    endings = play_out(state.game.board(state), playouts, state.to_play)
    blacks_leads = endings.sum((1, 2)) - state.game.options["komi"]
    return blacks_leads if player == 0 else -blacks_leads


def open_points(state: State) -> np.ndarray:
    """Return the points that are still worth playing for, as [rows, columns] of bools.

    A point is open if it belongs to nobody, or if the playouts dispute its owner. If the open
    points are few and cannot change the winner, the game is settled and none are returned.
    """
    board = state.game.board(state)
    endings = play_out(board, PLAYOUTS)
    ownership = endings.mean(0)
    counted = judge(state, ownership)
    worth_to_black = (counted.owners == 0).astype(int) - (counted.owners == 1)
    # Playouts overrate invasions, so a point is safe if its owner merely gets it more often.
    is_open = (ownership * worth_to_black <= 0) & ~seki_points(counted, endings)
    dead = (board >= 0) & (counted.owners != board)
    is_open |= unenclosed(board, dead)
    blacks_safe_lead = worth_to_black[~is_open].sum() - state.game.options["komi"]
    if is_open.sum() < min(abs(blacks_safe_lead), len(board)):
        return np.zeros_like(is_open)
    return is_open


def legal_among(state: State, points: np.ndarray) -> list[int]:
    """Return the legal actions on the points that a [rows, columns] array of bools marks."""
    return actions_of(points.ravel() & state.action_mask()[:-1])


def best_by_playouts(state: State, actions: Sequence[int]) -> int | None:
    """Return the action after which the playouts go best. Of many actions, only some are tried.

    Returns None if even the best is worse than a pass by more points than the board has rows.
    """
    player = state.to_play or 0

    def lead_after(action: int) -> float:
        after = state.copy()
        after.play(action)
        leads = leads_in_playouts(after.with_turn(1 - player), player, _PLAYOUTS_PER_MOVE)
        quarter = _PLAYOUTS_PER_MOVE // 4
        return float(np.sort(leads)[quarter:-quarter].mean())  # The middle half has no flukes.

    step = 1 + len(actions) // (_MOST_MOVES_TRIED + 1)
    leads = {action: lead_after(action) for action in actions[::step]}
    if not leads:
        return None
    best = max(leads, key=leads.__getitem__)
    lead_after_pass = lead_after(state.game.num_actions - 1)
    rows = state.game.observation_shape[0]
    return None if leads[best] < lead_after_pass - rows else best


def capturing_move(state: State) -> int | None:
    """Return a move that helps to capture the opponent's dead stones, or None if there is none."""
    board = state.game.board(state)
    counted = count(state)
    opponent = 1 - (state.to_play or 0)

    def num_liberties(chain: np.ndarray) -> int:
        return (around(chain) & (board < 0)).sum()

    dead = (board == opponent) & (counted.owners != board)
    chains = sorted(connected_parts(dead), key=num_liberties)
    for chain in chains:
        action = best_by_playouts(state, legal_among(state, around(chain)))
        if action is not None:
            return action
    # No liberty can be filled safely yet, so look for a move nearby that prepares it.
    for chain in chains:
        nearby = around(around(around(chain))) & (counted.owners == state.to_play)
        action = best_by_playouts(state, legal_among(state, nearby))
        if action is not None:
            return action
    return None
