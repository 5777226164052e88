"""An exact search of a leaf near the end of a two-player game.

Alpha-beta asks only who wins, and gives up after `settings.endgame` positions. It needs nothing but
the rules. It has no transposition table and no heuristic, so its answer depends on the position
alone.

The search keeps its stack in `tree.frames`. The first player maximises the final lead in points,
and the second player minimises it.
"""

import math

import numpy as np
from numba import int64

from boardgym.games import calls
from boardgym.jit import helper
from boardgym_agents.search.tree import Tree, utility

# The alpha-beta window holds only a lead of 0. So any win, however narrow, is a cut-off.
_LEAST_LEAD = 1e-300


@helper
def _enter(tree: Tree, ply: int, start: int, alpha: float, beta: float, lines: float) -> None:
    """Set up the frame of the position `tree.line[ply]`, and list its actions from `start` on."""
    frame = tree.frames[ply]
    state = tree.line[ply]
    frame.start = start
    frame.alpha = alpha
    frame.beta = beta
    frame.untried = calls.legal_actions(tree.game, state, tree.line_actions[start:])
    frame.lines = lines * frame.untried
    frame.best = -np.inf if calls.to_play(state) == 0 else np.inf


@helper
def _first_players_lead(tree: Tree) -> float:
    """Solve the position in `tree.state`, and return the first player's lead.

    The lead is 0 for a draw. Otherwise it is a lead that the winner can be sure of, which may not
    be the largest. Returns NaN if the search gives up.
    """
    frames = tree.frames
    line = tree.line
    positions_left = tree.settings.endgame
    ply = int64(0)
    calls.copy(tree.state, line[0])
    _enter(tree, ply, int64(0), -_LEAST_LEAD, _LEAST_LEAD, 1.0)
    while True:
        frame = frames[ply]
        if frame.untried and frame.alpha < frame.beta:
            # Alpha-beta visits at best about the square root of the number of lines of play.
            # So with more lines than the limit's square, the search gives up at once.
            is_hopeless = frame.lines > tree.settings.endgame**2
            if not positions_left or is_hopeless or ply + 1 == len(line):
                return np.nan
            positions_left -= 1
            # The last untried action is taken, so that the next ply can list its actions there.
            frame.untried -= 1
            place = frame.start + frame.untried
            calls.copy(line[ply], line[ply + 1])
            calls.play(tree.game, line[ply + 1], int64(tree.line_actions[place]))
            if not calls.is_over(line[ply + 1]):
                ply += 1
                _enter(tree, ply, place, frame.alpha, frame.beta, frame.lines)
                continue
            lead = calls.margin(tree.game, line[ply + 1], int64(0))
        elif ply == 0:
            return frame.best
        else:  # This position is solved, so its lead goes to the ply above.
            lead = frame.best
            ply -= 1
            frame = frames[ply]

        if calls.to_play(line[ply]) == 0:
            frame.best = max(frame.best, lead)
            frame.alpha = max(frame.alpha, lead)
        else:
            frame.best = min(frame.best, lead)
            frame.beta = min(frame.beta, lead)


@helper
def try_to_solve(tree: Tree, index: int) -> None:
    """Try to prove node `index`. It must be the newest node, with its position in `tree.state`.

    A node that is proven here loses its edges, and so looks like a finished game.
    """
    lead = _first_players_lead(tree)
    if math.isnan(lead):
        return
    node = tree.nodes[index]
    if lead > 0:
        node.winners = 0b01
    elif lead < 0:
        node.winners = 0b10
    else:
        node.winners = 0b11
    node.waiting = False

    value = tree.values[index]  # The two players' shares of the win, and then their leads.
    value[0] = (1 + np.sign(lead)) / 2
    value[1] = 1 - value[0]
    value[2] = math.tanh(lead / tree.settings.score_scale)
    value[3] = -value[2]
    node.q = utility(tree, value, node.mover)

    tree.status.edges = node.first
    node.count = 0
