"""Exact search of a leaf near the end of a game for two. It needs only the rules.

Alpha-beta asks who wins, and gives up after `settings.endgame` positions. Unlike the solvers it
has no table and no heuristic, so what it finds depends on the position alone.
"""

import math

import numpy as np
from numba import int64

from boardgym.games import calls
from boardgym.jit import helper
from boardgym_agents.search.tree import Tree, utility

_LEAST_LEAD = 1e-300


@helper
def _enter(tree: Tree, ply: int, start: int, alpha: float, beta: float, lines: float) -> None:
    frame, state = tree.frames[ply], tree.line[ply]
    frame.start, frame.alpha, frame.beta = start, alpha, beta
    frame.left = calls.legal_actions(tree.game, state, tree.line_actions[start:])
    frame.lines = lines * frame.left
    frame.best = -np.inf if calls.to_play(state) == 0 else np.inf


@helper
def _first_players_lead(tree: Tree) -> float:
    """From `tree.state`: a lead that the winner can be sure of, 0 for a draw, or else NaN."""
    frames, line, ply, work = tree.frames, tree.line, int64(0), tree.settings.endgame
    calls.copy(tree.state, line[0])
    _enter(tree, ply, int64(0), -_LEAST_LEAD, _LEAST_LEAD, 1.0)
    while True:
        frame = frames[ply]
        if frame.left and frame.alpha < frame.beta:
            # Alpha-beta visits about the root of the number of lines, so a hopeless try ends soon.
            if not work or frame.lines > tree.settings.endgame**2 or ply + 1 == len(line):
                return np.nan
            frame.left, work = frame.left - 1, work - 1
            place = frame.start + frame.left  # The last first, which frees its place.
            calls.copy(line[ply], line[ply + 1])
            calls.play(tree.game, line[ply + 1], int64(tree.line_actions[place]))
            if not calls.is_over(line[ply + 1]):
                ply += 1
                _enter(tree, ply, place, frame.alpha, frame.beta, frame.lines)
                continue
            lead = calls.margin(tree.game, line[ply + 1], int64(0))
        elif ply == 0:
            return frame.best
        else:
            lead, ply = frame.best, ply - 1
            frame = frames[ply]
        if calls.to_play(line[ply]) == 0:
            frame.best, frame.alpha = max(frame.best, lead), max(frame.alpha, lead)
        else:
            frame.best, frame.beta = min(frame.best, lead), min(frame.beta, lead)


@helper
def try_to_solve(tree: Tree, index: int) -> None:
    """If it succeeds, the newest node is proven and has no edges, like a finished game."""
    node, value, lead = tree.nodes[index], tree.values[index], _first_players_lead(tree)
    if not math.isnan(lead):
        node.winners, node.waiting = (lead >= 0) + 2 * (lead <= 0), False
        value[0], value[2] = (1 + np.sign(lead)) / 2, math.tanh(lead / tree.settings.score_scale)
        value[1], value[3] = 1 - value[0], -value[2]
        node.q = utility(tree, value, node.mover)
        tree.status.edges, node.count = node.first, 0
