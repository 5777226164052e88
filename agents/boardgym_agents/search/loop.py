"""The search loop: simulations from the root down to a leaf."""

import numpy as np
from numba import int64

from boardgym.games import calls
from boardgym.jit import helper, kernel
from boardgym.jit.linking import with_first_types
from boardgym_agents.search import endgame, rules, stopping
from boardgym_agents.search.backup import back_up
from boardgym_agents.search.batch import Batch, answer, request
from boardgym_agents.search.tree import (
    MUST_WAIT,
    NO_CHILD,
    ROOT,
    Forest,
    Tree,
    add_node,
    is_full,
    keep_subtree,
    tree_of,
)

_SLICE = 2_000  # Simulations of one tree between looks at the clock and at Ctrl-C.
_ENDGAME_SLICE = 64  # The same, if each may hold an exact search.


@helper
def begin(tree: Tree, simulations: int, explores: bool) -> None:
    status = tree.status
    status.budget, status.launched, status.explores, status.ready = simulations, 0, explores, False


@helper
def is_done(tree: Tree) -> bool:
    status, root = tree.status, tree.nodes[ROOT]
    if not status.ready or root.pending:
        return False
    return root.winners != 0 or status.launched >= status.budget


@helper
def _simulate(tree: Tree, batch: Batch, tree_index: int) -> bool:
    """Descend once. Returns False if the way is barred by a node that awaits the evaluator."""
    calls.copy(tree.root, tree.state)
    index, is_new = int64(ROOT), False
    while not is_new and not tree.nodes[index].winners:
        branch = MUST_WAIT if tree.nodes[index].waiting else rules.select(tree, index)
        if branch == MUST_WAIT:
            return False
        edge = tree.edges[tree.nodes[index].first + branch]
        calls.play(tree.game, tree.state, int64(edge.action))
        is_new = edge.child == NO_CHILD
        index = add_node(tree, index, branch) if is_new else int64(edge.child)
    if tree.settings.endgame and not tree.nodes[index].winners:
        endgame.try_to_solve(tree, index)
    tree.status.launched += 1
    batch.counts[0].simulations += 1
    if tree.nodes[index].winners:
        back_up(tree, index, tree.values[index])
    else:
        request(tree, batch, tree_index, index)
    return True


@helper
def advance(tree: Tree, batch: Batch, tree_index: int) -> None:
    """Simulate until the tree has its share of leaves in the batch, is done, or is full."""
    status, root = tree.status, tree.nodes[ROOT]
    if status.nodes == 0:
        calls.copy(tree.root, tree.state)
        request(tree, batch, tree_index, add_node(tree, ROOT, 0))
    if root.waiting:
        return
    if not status.ready:
        status.ready, status.in_flight = True, 0
        if root.count == 1:
            status.budget = min(status.budget, 1)
        rules.prepare_root(tree)
    # Virtual loss blurs a small tree most, so the leaves in flight grow with its size. The limit
    # is set once for a batch, so that a pause to enlarge the arrays changes nothing.
    if not status.in_flight:
        status.in_flight = min(tree.settings.leaves, 1 + root.visits // 4)
    for _ in range(_SLICE):
        if root.pending >= status.in_flight or root.winners or status.launched >= status.budget:
            return
        if is_full(tree) or not _simulate(tree, batch, tree_index):
            return
        if tree.settings.endgame and status.launched % _ENDGAME_SLICE == 0:
            status.in_flight = root.pending
            return


@helper
def _review_budget(tree: Tree) -> None:
    if tree.status.planned and is_done(tree):
        stopping.extend_budget(tree)


@with_first_types
@kernel
def advance_all(forest: Forest, batch: Batch, trees: int) -> tuple[bool, bool]:
    """Fill the batch from the first `trees` trees. Returns whether all are done, and any full."""
    done, full = True, False
    for index in range(trees):
        tree = tree_of(forest, index)
        _review_budget(tree)
        advance(tree, batch, index)
        _review_budget(tree)  # An instalment may end without the evaluator.
        done &= is_done(tree)
        full |= is_full(tree)
    return done, full


@kernel
def keep_below(forest: Forest, index: int, top: int) -> None:
    keep_subtree(tree_of(forest, index), top)


@with_first_types
@kernel
def answer_all(forest: Forest, batch: Batch, logits: np.ndarray, values: np.ndarray) -> None:
    counts = batch.counts[0]
    for place in range(counts.leaves):
        answer(tree_of(forest, batch.leaves[place].tree), batch, place, logits, values)
    counts.leaves = counts.rows = 0
