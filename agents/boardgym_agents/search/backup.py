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
    """A node is proven by a child that wins outright, or by the best when all are proven.

    With more than two players, equally good moves may crown different winners. Nobody can know
    which the player will take, so only the root, where the choice is ours, is proven then.
    """
    node = tree.nodes[index]
    complete, agreed, best, top = True, True, int64(NO_CHILD), -np.inf
    for edge in edges_of(tree, node):
        child, share = tree.nodes[edge.child], tree.values[edge.child, node.player]
        if edge.child == NO_CHILD or not child.winners:
            complete = False
        elif share > top:
            agreed, best, top = True, int64(edge.child), share
        elif share == top:
            agreed &= child.winners == tree.nodes[best].winners
            best = int64(edge.child) if child.q > tree.nodes[best].q else best
    if top == 1.0 or (complete and (agreed or index == ROOT)):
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
