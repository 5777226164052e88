"""The search loop: simulations down to a leaf, and the move that a finished search chooses."""

import numpy as np
from numba import int64

from boardgym.games import calls
from boardgym.jit import helper, kernel, random_below, random_unit
from boardgym_agents.search import gumbel, puct
from boardgym_agents.search.leaves import Batch, answer, request
from boardgym_agents.search.tree import (
    NO_CHILD,
    ROOT,
    Forest,
    Tree,
    add_node,
    back_up,
    edges_of,
    is_full,
    is_lost,
    tree_of,
)

_SLICE = 2_000  # Simulations of one tree between looks at the clock and at Ctrl-C.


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
def _prepare_root(tree: Tree) -> None:
    status = tree.status
    status.ready = True
    if tree.nodes[ROOT].count == 1:
        status.budget = min(status.budget, 1)
    if tree.settings.gumbel:
        gumbel.draw_candidates(tree)
    elif status.explores:
        puct.add_noise(tree)


@helper
def _simulate(tree: Tree, batch: Batch, tree_index: int) -> bool:
    """Descend once. Returns False if the way is barred by a node that awaits the network."""
    place = gumbel.next_candidate(tree) if tree.settings.gumbel else 0
    if place == gumbel.MUST_WAIT:
        return False
    calls.copy(tree.root, tree.state)
    index, is_new = int64(ROOT), False
    while not is_new and not tree.nodes[index].winners:
        if tree.nodes[index].waiting:
            return False
        if not tree.settings.gumbel:
            branch = puct.select(tree, index)
        else:
            branch = tree.candidates[place].branch if index == ROOT else gumbel.select(tree, index)
        edge = tree.edges[tree.nodes[index].first + branch]
        calls.play(tree.game, tree.state, int64(edge.action))
        is_new = edge.child == NO_CHILD
        index = add_node(tree, index, branch) if is_new else int64(edge.child)
    tree.candidates[place].visits += 1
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
        request(tree, batch, tree_index, add_node(tree, int64(ROOT), int64(0)))
    if root.waiting:
        return
    if not status.ready:
        _prepare_root(tree)
    # Virtual loss blurs a small tree most, so the leaves in flight grow with its size.
    in_flight = min(tree.settings.leaves, 1 + root.visits // 4)
    for _ in range(_SLICE):
        if root.pending >= in_flight or root.winners or status.launched >= status.budget:
            return
        if is_full(tree) or not _simulate(tree, batch, tree_index):
            return


@kernel
def advance_all(forest: Forest, batch: Batch, trees: int) -> tuple[bool, bool]:
    """Fill the batch from the first `trees` trees. Returns whether all are done, and any full."""
    done, full = True, False
    for index in range(trees):
        tree = tree_of(forest, index)
        advance(tree, batch, index)
        done &= is_done(tree)
        full |= is_full(tree)
    return done, full


@kernel
def answer_all(forest: Forest, batch: Batch, policies: np.ndarray, values: np.ndarray) -> None:
    counts = batch.counts[0]
    for place in range(counts.leaves):
        answer(tree_of(forest, batch.leaves[place].tree), batch, place, policies, values)
    counts.leaves = counts.rows = 0


@helper
def _proven_policy(tree: Tree) -> None:
    """Only moves that keep the proven result, by visits: the hardest to refute weighs most."""
    root = tree.nodes[ROOT]
    edges = edges_of(tree, root)
    for branch in range(edges.size):
        index = edges[branch].child
        child = tree.nodes[index]
        keeps = index != NO_CHILD and child.winners != 0
        keeps = keeps and tree.values[index, root.player] == tree.values[ROOT, root.player]
        tree.weights[branch] = child.visits + 1e-3 * child.q if keeps else 0.0


@helper
def _pick(weights: np.ndarray, temperature: float, rng: np.ndarray) -> int:
    """Sample by weights ** (1 / temperature). At 0, the heaviest, with ties broken at random."""
    best, ties = 0, 0
    for branch in range(weights.size):
        if weights[branch] > weights[best]:
            best, ties = branch, 0
        if weights[branch] == weights[best]:
            ties += 1
            best = branch if random_below(rng, ties) == 0 else best
    if temperature > 0:
        top, total = weights[best], 0.0
        for branch in range(weights.size):
            weight = (weights[branch] / top) ** (1.0 / temperature)
            total += weight
            if random_unit(rng) * total < weight:
                best = branch
    return best


@helper
def conclude(tree: Tree, temperature: float, value: np.ndarray) -> int:
    """The branch to play. Leaves the search's policy in `tree.weights`, its value in `value`."""
    root = tree.nodes[ROOT]
    edges = edges_of(tree, root)
    policy, choice = tree.weights[: root.count], -1
    if root.winners:
        _proven_policy(tree)
    elif tree.settings.gumbel:
        choice = gumbel.rank_candidates(tree)
        gumbel.improved_policy(tree, root)
        child = edges[choice].child
        if temperature > 0 or (child != NO_CHILD and is_lost(tree.nodes[child])):
            choice = -1
    else:
        puct.visit_policy(tree, root)
        if tree.settings.caution and temperature == 0:
            choice = puct.safest(tree, root)
    total = 0.0
    for weight in policy:
        total += weight
    # The root's own mean includes visits to bad moves, so weigh the children by the policy.
    calls.copy(tree.values[ROOT], value)
    counted = 1e-6
    for branch in range(edges.size):
        policy[branch] /= total
        if edges[branch].child != NO_CHILD and not root.winners:
            weight = policy[branch] ** 2
            counted += weight
            for entry in range(value.size):
                difference = tree.values[edges[branch].child, entry] - value[entry]
                value[entry] += difference * weight / counted
    return choice if choice >= 0 else _pick(policy, temperature, tree.rng)


@kernel
def conclude_one(forest: Forest, index: int, temperature: float, value: np.ndarray) -> int:
    return conclude(tree_of(forest, index), temperature, value)
