"""Stopping a PUCT search once its choice is clear, and going on for longer while it is not.

The user asks for a *planned* number of simulations. The search runs in smaller *instalments*, and
measures its *doubt* about the best move after each instalment. The greater the doubt, the longer
the search goes on.

No clock is involved, and nothing is carried from move to move. So the move still depends only on
the position and the seed.
"""

import math

import numpy as np

from boardgym.games.kernels import Record
from boardgym.jit import helper
from boardgym_agents.search.puct import safest
from boardgym_agents.search.tree import BY_POLICY, NO_CHILD, ROOT, Tree, edges_of, is_lost

FEWEST_PLANNED = 100  # A search with fewer simulations cannot measure its doubt well enough.
MOST_EFFORT = 2  # A search runs at most this many times the planned simulations.
_INSTALMENTS = 16  # After the first, an instalment is the planned simulations divided by this.

# A search goes on until it has run this number * its doubt * the planned simulations. The number
# was fitted with the shipped networks, so that the moves are as good as those of a plain search of
# the planned length. A search three times as long judged the Q that each move gave up.
# benchmarks/search.py checks the moves against the solvers.
_EFFORT_PER_DOUBT = 3.75


def first_instalment(planned: int) -> int:
    """Return the number of simulations to run before the doubt is first measured."""
    return max(planned // 8, 32)


@helper
def _variance(node: Record) -> float:
    """Return the variance of the node's Q, up to a constant factor. A proven Q has almost none."""
    return 1e-18 if node.winners else 1.0 / node.visits


@helper
def _doubt(tree: Tree) -> float:
    """Return the doubt about the best move, from 0 to 1.

    A *rival* is any other visited move that is not proven to lose. The doubt is the product of
    three factors, each from 0 to 1:

    - The openness is 1 if the best move wins half of the time, and 0 if its result is certain.
    - The rivals' share of the visits.
    - The closeness is 1 if some rival's Q is as high as the best move's, and falls with the gap.
    """
    root = tree.nodes[ROOT]
    branch = safest(tree)
    if branch == BY_POLICY:  # Every move that was tried loses.
        return 1.0
    best_index = tree.edges[branch].child
    best = tree.nodes[best_index]

    rival_visits = 0
    smallest_gap = np.inf  # The gap in Q is measured in standard errors.
    for edge in edges_of(tree, root):
        rival = tree.nodes[edge.child]
        if edge.child != NO_CHILD and edge.child != best_index and not is_lost(rival):
            rival_visits += rival.visits
            gap = (best.q - rival.q) / math.sqrt(_variance(best) + _variance(rival))
            smallest_gap = min(smallest_gap, gap)

    winning_chance = tree.values[best_index, root.player]
    openness = 4 * winning_chance * (1 - winning_chance)
    closeness = math.exp(-2 * max(smallest_gap, 0.0) / (1 + tree.settings.score_weight))
    return openness * rival_visits / (rival_visits + best.visits) * closeness


@helper
def extend_budget(tree: Tree) -> None:
    """After an instalment, add another to the budget, or else let the search end."""
    status = tree.status
    effort = min(_EFFORT_PER_DOUBT * _doubt(tree), MOST_EFFORT)
    if status.launched < effort * status.planned and not tree.nodes[ROOT].winners:
        instalment = max(status.planned // _INSTALMENTS, 2 * tree.settings.leaves)
        status.budget = min(status.launched + instalment, MOST_EFFORT * status.planned)
    else:
        status.planned = 0
