"""The search loop, which runs simulations from the root down to a leaf.

Shapes: L legal actions in a whole batch, R rows of the batch, n players.
"""

import numpy as np
from numba import int64

from boardgym.games import calls
from boardgym.jit import helper, kernel
from boardgym.jit.linking import with_first_types
from boardgym_agents.search import endgame, gumbel, puct, stopping
from boardgym_agents.search.backup import back_up
from boardgym_agents.search.batch import LeafBatch, answer, request
from boardgym_agents.search.tree import (
    MUST_WAIT,
    NO_CHILD,
    PUCT,
    ROOT,
    Forest,
    Tree,
    add_node,
    is_full,
    keep_subtree,
    tree_of,
)

# A kernel can see neither the clock nor Ctrl-C. So a tree runs at most this many simulations before
# the kernel returns to Python. The second limit applies if each leaf may get an exact search.
_SLICE = 2_000
_ENDGAME_SLICE = 64


@helper
def begin(tree: Tree, simulations: int, explores: bool) -> None:
    """Start a search that adds `simulations` to whatever the tree already holds."""
    status = tree.status
    status.budget = simulations
    status.launched = 0
    status.explores = explores
    status.ready = False


@helper
def is_done(tree: Tree) -> bool:
    """Return whether the root is proven or the budget is spent, and no leaf is pending."""
    status = tree.status
    root = tree.nodes[ROOT]
    if not status.ready or root.pending:
        return False
    return root.winners != 0 or status.launched >= status.budget


@helper
def _select(tree: Tree, index: int) -> int:
    """Return the branch to descend from a node, or MUST_WAIT."""
    if tree.nodes[index].waiting:  # The node has no priors yet.
        return MUST_WAIT
    # The rule is looked up as the search runs, so that one compiled search serves both rules.
    if tree.settings.rule == PUCT:
        return puct.select(tree, index)
    return gumbel.select(tree, index)


@helper
def _simulate(tree: Tree, batch: LeafBatch, tree_index: int) -> bool:
    """Descend from the root to a new leaf or a proven node.

    A proven value is backed up at once. Any other leaf is queued for the evaluator. Returns False,
    and counts no simulation, if the descent must wait for a pending leaf.
    """
    calls.copy(tree.root, tree.state)
    index = int64(ROOT)
    is_new = False
    while not is_new and not tree.nodes[index].winners:
        branch = _select(tree, index)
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
def _prepare_root(tree: Tree) -> None:
    """Ready an evaluated root for the first simulation of a search."""
    status = tree.status
    status.ready = True
    status.in_flight = 0
    if tree.nodes[ROOT].count == 1:  # A forced move needs only a value.
        status.budget = min(status.budget, 1)
    if tree.settings.rule == PUCT:
        puct.prepare_root(tree)
    else:
        gumbel.prepare_root(tree)


@helper
def advance(tree: Tree, batch: LeafBatch, tree_index: int) -> None:
    """Run simulations until the tree must wait for the evaluator, is done, or is full.

    It also returns after one slice of simulations, so that Python can look at the clock.
    """
    status = tree.status
    root = tree.nodes[ROOT]
    if status.nodes == 0:
        calls.copy(tree.root, tree.state)
        request(tree, batch, tree_index, add_node(tree, ROOT, 0))
    if root.waiting:
        return
    if not status.ready:
        _prepare_root(tree)

    # Virtual loss distorts a small tree most, so the limit on pending leaves grows with the tree.
    # The limit is set once for each batch, so that a pause to enlarge the arrays changes no result.
    if not status.in_flight:
        status.in_flight = min(tree.settings.leaves, 1 + root.visits // 4)
    for _ in range(_SLICE):
        if root.pending >= status.in_flight or root.winners or status.launched >= status.budget:
            return
        if is_full(tree) or not _simulate(tree, batch, tree_index):
            return
        if tree.settings.endgame and status.launched % _ENDGAME_SLICE == 0:
            status.in_flight = root.pending  # If leaves are pending, no more may join their batch.
            return


@helper
def _review_budget(tree: Tree) -> None:
    """If the search may stop early and has spent its budget so far, let `stopping` add more."""
    if tree.status.planned and is_done(tree):
        stopping.extend_budget(tree)


@with_first_types
@kernel
def advance_all(forest: Forest, batch: LeafBatch, trees: int) -> tuple[bool, bool]:
    """Fill the batch from the first `trees` trees.

    Returns whether all those trees are done, and whether any of them is full.
    """
    all_done = True
    any_full = False
    for index in range(trees):
        tree = tree_of(forest, index)
        _review_budget(tree)
        advance(tree, batch, index)
        # Proven and cached leaves can use up the budget with no call of the evaluator.
        _review_budget(tree)
        all_done &= is_done(tree)
        any_full |= is_full(tree)
    return all_done, any_full


@with_first_types
@kernel
def answer_all(forest: Forest, batch: LeafBatch, logits: np.ndarray, values: np.ndarray) -> None:
    """Give the evaluator's `logits` [L] and `values` [R, 2n] to the leaves, and empty the batch."""
    counts = batch.counts[0]
    for place in range(counts.leaves):
        answer(tree_of(forest, batch.leaves[place].tree), batch, place, logits, values)
    counts.leaves = 0
    counts.rows = 0


@kernel
def keep_below(forest: Forest, index: int, top: int) -> None:
    """Call `keep_subtree` on tree `index`. Python cannot call that helper itself."""
    keep_subtree(tree_of(forest, index), top)
