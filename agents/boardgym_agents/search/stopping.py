"""Stopping a PUCT search once its choice is clear, and going on for longer while it is not.

The search runs in instalments, and looks at the root after each. Those ends depend on nothing but
the tree, so the move is still a function of the position and the seed.
"""

import math

import numpy as np

from boardgym.games.kernels import Record
from boardgym.jit import helper
from boardgym_agents.search.puct import safest
from boardgym_agents.search.tree import BY_POLICY, NO_CHILD, ROOT, Tree, edges_of, is_lost

FEWEST_PLANNED = 100  # A shorter search says too little about its own doubt.
MOST_EFFORT = 2  # Times the planned simulations.
_INSTALMENTS = 16  # In the planned simulations.
# Fitted with the shipped networks, to give up as little Q as the planned simulations do, in the
# eyes of a search three times as long. benchmarks/search.py checks it against the solvers.
_EFFORT_PER_DOUBT = 3.75


def first_instalment(planned: int) -> int:
    return max(planned // 8, 32)


@helper
def _variance(node: Record) -> float:
    return 1e-18 if node.winners else 1.0 / node.visits


@helper
def _doubt(tree: Tree) -> float:
    """From 0 to 1: high if the game is open, visits go to other moves, and one has a Q as good."""
    root, branch = tree.nodes[ROOT], safest(tree)
    if branch == BY_POLICY:  # Every move that was tried loses.
        return 1.0
    chosen = tree.edges[branch].child
    best, rival_visits, lead = tree.nodes[chosen], 0, np.inf
    for edge in edges_of(tree, root):
        rival = tree.nodes[edge.child]
        if edge.child != NO_CHILD and edge.child != chosen and not is_lost(rival):
            rival_visits += rival.visits
            lead = min(lead, (best.q - rival.q) / math.sqrt(_variance(best) + _variance(rival)))
    chance = tree.values[chosen, root.player]
    openness = 4 * chance * (1 - chance)
    closeness = math.exp(-2 * max(lead, 0.0) / (1 + tree.settings.score_weight))
    return openness * rival_visits / (rival_visits + best.visits) * closeness


@helper
def extend_budget(tree: Tree) -> None:
    """Call when an instalment is done. It adds another, or else ends the plan."""
    status = tree.status
    effort = min(_EFFORT_PER_DOUBT * _doubt(tree), MOST_EFFORT)
    if status.launched < effort * status.planned and not tree.nodes[ROOT].winners:
        instalment = max(status.planned // _INSTALMENTS, 2 * tree.settings.leaves)
        status.budget = min(status.launched + instalment, MOST_EFFORT * status.planned)
    else:
        status.planned = 0
