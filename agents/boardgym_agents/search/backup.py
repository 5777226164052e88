"""From leaf to root: pending visits, mean values, and proofs (Winands and others, 2008)."""

import numpy as np
from numba import int64

from boardgym.games import calls
from boardgym.jit import helper
from boardgym_agents.search.tree import NO_CHILD, ROOT, Tree, edges_of, utility


@helper
def add_pending(tree: Tree, index: int, change: int) -> None:
    while index != ROOT:
        tree.nodes[index].pending += change
        index = int64(tree.nodes[index].parent)
    tree.nodes[ROOT].pending += change


@helper
def _try_to_prove(tree: Tree, index: int) -> None:
    """A node is proven by a child that wins outright, or by the best when all are proven."""
    node = tree.nodes[index]
    complete, best, top = True, int64(NO_CHILD), -np.inf
    for edge in edges_of(tree, node):
        child = tree.nodes[edge.child]
        if edge.child == NO_CHILD or not child.winners:
            complete = False
            continue
        rank = 1e3 * tree.values[edge.child, node.player] + child.q
        if rank > top:
            best, top = int64(edge.child), rank
    if complete or tree.nodes[best].winners == 1 << node.player:
        node.winners = tree.nodes[best].winners
        calls.copy(tree.values[best], tree.values[index])


@helper
def back_up(tree: Tree, index: int, value: np.ndarray) -> None:
    proven = False
    while True:
        node, mean = tree.nodes[index], tree.values[index]
        node.visits += 1
        if not node.winners:
            for entry in range(mean.size):
                mean[entry] += (value[entry] - mean[entry]) / node.visits
            if proven:
                _try_to_prove(tree, index)
            node.q = utility(tree, mean, node.mover)
        if index == ROOT:
            return
        proven = node.winners != 0
        index = int64(node.parent)
