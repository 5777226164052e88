"""Updating the path from a leaf to the root: its pending visits, its mean values and its proofs.

A node is *proven* once its result under best play is known. Proofs move up the tree as in the
MCTS-Solver of Winands and others (2008).
"""

import numpy as np
from numba import int64

from boardgym.games import calls
from boardgym.jit import helper
from boardgym_agents.search.tree import NO_CHILD, ROOT, Tree, edges_of, utility


@helper
def add_pending(tree: Tree, index: int, change: int) -> None:
    """Add `change` to the pending visits of node `index` and of each node above it."""
    while index != ROOT:
        tree.nodes[index].pending += change
        index = int64(tree.nodes[index].parent)
    tree.nodes[ROOT].pending += change


@helper
def _try_to_prove(tree: Tree, index: int) -> None:
    """Prove a node if its result follows from its children's.

    It follows if one child is a sole win for the player to move. It also follows if every child is
    proven, and the player's best moves all have the same winners.

    With more than two players, two moves can be equally good for the player and still have
    different winners. Nobody knows which of them the player will take, so the node stays unproven.
    The root is an exception, because there the search itself takes the move.
    """
    node = tree.nodes[index]
    all_proven = True
    same_winners = True
    best = int64(NO_CHILD)
    best_share = -np.inf
    for edge in edges_of(tree, node):
        child = tree.nodes[edge.child]
        share = tree.values[edge.child, node.player]
        if edge.child == NO_CHILD or not child.winners:
            all_proven = False
        elif share > best_share:
            same_winners = True
            best = int64(edge.child)
            best_share = share
        elif share == best_share:
            same_winners &= child.winners == tree.nodes[best].winners
            if child.q > tree.nodes[best].q:  # Of equal shares, prefer the larger lead.
                best = int64(edge.child)
    if best_share == 1.0 or (all_proven and (same_winners or index == ROOT)):
        node.winners = tree.nodes[best].winners
        calls.copy(tree.values[best], tree.values[index])


@helper
def back_up(tree: Tree, index: int, value: np.ndarray) -> None:
    """Count a visit with `value` [2n] at node `index` and at each node above it.

    A proven node counts the visit, but keeps its exact value.
    """
    child_is_proven = False
    while True:
        node = tree.nodes[index]
        mean = tree.values[index]
        node.visits += 1
        if not node.winners:
            for entry in range(mean.size):
                mean[entry] += (value[entry] - mean[entry]) / node.visits
            if child_is_proven:
                _try_to_prove(tree, index)
            node.q = utility(tree, mean, node.mover)
        if index == ROOT:
            return
        child_is_proven = node.winners != 0
        index = int64(node.parent)
