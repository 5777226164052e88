"""What a finished search concludes: a policy over the root's branches, a value and a move."""

import numpy as np

from boardgym.games import calls
from boardgym.jit import helper, kernel, random_below, random_unit
from boardgym_agents.search import rules
from boardgym_agents.search.tree import (
    BY_POLICY,
    NO_CHILD,
    ROOT,
    Forest,
    Tree,
    edges_of,
    tree_of,
)


@helper
def _proven_policy(tree: Tree, out: np.ndarray) -> None:
    """Only moves that keep the proven result, by visits: the hardest to refute weighs most."""
    root = tree.nodes[ROOT]
    edges = edges_of(tree, root)
    for branch in range(edges.size):
        index = edges[branch].child
        child = tree.nodes[index]
        keeps = index != NO_CHILD and child.winners != 0
        keeps = keeps and tree.values[index, root.player] == tree.values[ROOT, root.player]
        out[branch] = child.visits + 1e-3 * child.q if keeps else 0.0
        if tree.settings.endgame:  # An exact search takes one visit, however hard the proof.
            out[branch] *= edges[branch].prior + 1e-9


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
def _search_value(tree: Tree, policy: np.ndarray, out: np.ndarray) -> None:
    """The root's own mean includes visits to bad moves, so weigh the children by the policy."""
    edges = edges_of(tree, tree.nodes[ROOT])
    calls.copy(tree.values[ROOT], out)
    counted = 1e-6
    for branch in range(edges.size):
        if edges[branch].child != NO_CHILD:
            weight = policy[branch] ** 2
            counted += weight
            for entry in range(out.size):
                out[entry] += (
                    (tree.values[edges[branch].child, entry] - out[entry]) * weight / counted
                )


@helper
def conclude(tree: Tree, temperature: float, policy: np.ndarray, value: np.ndarray) -> int:
    """Write the search's policy [branches] and value [2n], and return the branch to play."""
    root = tree.nodes[ROOT]
    edges, choice = edges_of(tree, root), BY_POLICY
    if root.winners:
        _proven_policy(tree, policy)
    else:
        choice = rules.choose(tree, temperature, policy)
    total = 0.0
    for branch in range(edges.size):
        total += policy[branch]
    for branch in range(edges.size):
        policy[branch] /= total
    if choice == BY_POLICY:
        choice = _pick(policy[: edges.size], temperature, tree.rng)
    if root.winners:  # Among more than two players, who else wins may depend on the choice.
        child = edges[choice].child
        calls.copy(tree.values[ROOT if tree.nodes[child].winners == root.winners else child], value)
    else:
        _search_value(tree, policy, value)
    return choice


@kernel
def conclude_one(
    forest: Forest, index: int, temperature: float, policy: np.ndarray, value: np.ndarray
) -> int:
    return conclude(tree_of(forest, index), temperature, policy, value)
