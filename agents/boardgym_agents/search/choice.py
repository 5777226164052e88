"""What a finished search concludes: a policy over the root's branches, a value and a move.

Shapes: n players. `tree` explains the layout of a value [2n].
"""

import numpy as np

from boardgym.games import calls
from boardgym.jit import helper, kernel, random_below, random_unit
from boardgym_agents.search import gumbel, puct
from boardgym_agents.search.tree import (
    BY_POLICY,
    NO_CHILD,
    PUCT,
    ROOT,
    Forest,
    Tree,
    edges_of,
    tree_of,
)


@helper
def _write_proven_policy(tree: Tree, out: np.ndarray) -> None:
    """Write the policy of a proven root to `out` [branches], not normalised.

    Only the moves that keep the proven result get any weight. They are weighted by their visits,
    and then by Q. So in a lost position, the move that took longest to refute weighs most.
    """
    root = tree.nodes[ROOT]
    edges = edges_of(tree, root)
    for branch in range(edges.size):
        index = edges[branch].child
        child = tree.nodes[index]
        is_proven = index != NO_CHILD and child.winners != 0
        if is_proven and tree.values[index, root.player] == tree.values[ROOT, root.player]:
            out[branch] = child.visits + 1e-3 * child.q
        else:
            out[branch] = 0.0
        if tree.settings.endgame:
            # An exact search counts as one visit however hard it was, so the prior helps to rank.
            out[branch] *= edges[branch].prior + 1e-9


@helper
def _pick(weights: np.ndarray, temperature: float, rng: np.ndarray) -> int:
    """Sample a branch in proportion to weights ** (1 / temperature).

    At a temperature of 0, return the branch with the highest weight, and break ties at random.
    Both loops use reservoir sampling, which needs only one pass.
    """
    chosen = 0
    ties = 0
    for branch in range(weights.size):
        if weights[branch] > weights[chosen]:
            chosen = branch
            ties = 0
        if weights[branch] == weights[chosen]:
            ties += 1
            if random_below(rng, ties) == 0:
                chosen = branch
    if temperature > 0:
        highest = weights[chosen]  # Dividing by this keeps the powers from overflowing.
        total = 0.0
        for branch in range(weights.size):
            weight = (weights[branch] / highest) ** (1.0 / temperature)
            total += weight
            if random_unit(rng) * total < weight:
                chosen = branch
    return chosen


@helper
def _write_search_value(tree: Tree, policy: np.ndarray, out: np.ndarray) -> None:
    """Write to `out` [2n] the mean of the children's values, weighted by the squared policy.

    The root's mean would be too low for the mover, because it includes the visits to bad moves.
    It gets a tiny weight here, so it matters only if the policy's moves have not been visited.
    """
    edges = edges_of(tree, tree.nodes[ROOT])
    calls.copy(tree.values[ROOT], out)
    total_weight = 1e-6
    for branch in range(edges.size):
        child = edges[branch].child
        if child != NO_CHILD:
            weight = policy[branch] ** 2
            total_weight += weight
            for entry in range(out.size):
                out[entry] += (tree.values[child, entry] - out[entry]) * weight / total_weight


@helper
def conclude(tree: Tree, temperature: float, policy: np.ndarray, value: np.ndarray) -> int:
    """Write the search's `policy` [branches] and `value` [2n], and return the branch to play."""
    root = tree.nodes[ROOT]
    edges = edges_of(tree, root)
    choice = BY_POLICY
    if root.winners:
        _write_proven_policy(tree, policy)
    elif tree.settings.rule == PUCT:
        choice = puct.choose(tree, temperature, policy)
    else:
        choice = gumbel.choose(tree, temperature, policy)

    total = 0.0
    for branch in range(edges.size):
        total += policy[branch]
    for branch in range(edges.size):
        policy[branch] /= total
    if choice == BY_POLICY:
        choice = _pick(policy[: edges.size], temperature, tree.rng)

    if root.winners:
        # With more than two players, the chosen move may have other winners than the root's proof.
        child = edges[choice].child
        source = ROOT if tree.nodes[child].winners == root.winners else child
        calls.copy(tree.values[source], value)
    else:
        _write_search_value(tree, policy, value)
    return choice


@kernel
def conclude_one(
    forest: Forest, index: int, temperature: float, policy: np.ndarray, value: np.ndarray
) -> int:
    """Call `conclude` on tree `index`. Python cannot call that helper itself."""
    return conclude(tree_of(forest, index), temperature, policy, value)
