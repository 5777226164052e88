"""PUCT selection and root noise, as in AlphaZero (Silver and others, 2018)."""

import math

import numpy as np

from boardgym.games.kernels import Record
from boardgym.jit import helper, random_unit
from boardgym_agents.search.tree import (
    NO_CHILD,
    ROOT,
    RULED_OUT,
    Tree,
    edges_of,
    is_lost,
    utility,
    worst_utility,
)


@helper
def select(tree: Tree, index: int) -> int:
    """The branch with the highest Q + U. Pending simulations count as the worst of losses."""
    node, settings = tree.nodes[index], tree.settings
    edges = edges_of(tree, node)
    visits = node.visits + node.pending
    growth = math.log((1 + visits + settings.exploration_base) / settings.exploration_base)
    weight = (settings.exploration + growth) * math.sqrt(visits)
    best = fresh = -1
    top, fresh_prior, tried_prior = -np.inf, -1.0, 0.0
    for branch in range(edges.size):
        edge = edges[branch]
        if edge.child == NO_CHILD:
            if edge.prior > fresh_prior:
                fresh, fresh_prior = branch, edge.prior
            continue
        child = tree.nodes[edge.child]
        tried_prior += edge.prior
        tries = child.visits + child.pending
        q = (child.q * child.visits + worst_utility(tree) * child.pending) / tries
        score = q + weight * edge.prior / (1 + tries) + RULED_OUT * is_lost(child)
        if score > top:
            best, top = branch, score
    # An untried move is taken to be a little worse than its parent.
    urgency = utility(tree, tree.values[index], node.player)
    urgency -= settings.first_play_reduction * math.sqrt(tried_prior)
    if fresh >= 0 and (best < 0 or urgency + weight * fresh_prior > top):
        return fresh
    return best


@helper
def _gamma(rng: np.ndarray, shape: float) -> float:
    """Marsaglia and Tsang (2000), drawn for shape + 1 and scaled down, so any shape works."""
    d = shape + 2.0 / 3.0
    while True:
        radius = math.sqrt(-2.0 * math.log(random_unit(rng)))
        x = radius * math.cos(2.0 * math.pi * random_unit(rng))
        v = (1.0 + x / math.sqrt(9.0 * d)) ** 3
        if v > 0 and math.log(random_unit(rng)) < x * x / 2 + d - d * v + d * math.log(v):
            return d * v * random_unit(rng) ** (1.0 / shape)


@helper
def add_noise(tree: Tree) -> None:
    """Mix Dirichlet noise into the root's priors."""
    edges = edges_of(tree, tree.nodes[ROOT])
    total, share = 1e-300, tree.settings.noise_share
    for branch in range(edges.size):
        tree.noise[branch] = _gamma(tree.rng, tree.settings.noise_concentration / edges.size)
        total += tree.noise[branch]
    for branch in range(edges.size):
        edges[branch].prior += share * (tree.noise[branch] / total - edges[branch].prior)


@helper
def safest(tree: Tree, root: Record) -> int:
    """The tried move whose Q has the best lower bound, as in KataGo, or -1 if there is none.

    Visits lag behind a refutation that is found late. Q does not.
    """
    edges, best, top = edges_of(tree, root), -1, -np.inf
    for branch in range(edges.size):
        child = tree.nodes[edges[branch].child]
        if edges[branch].child != NO_CHILD and not is_lost(child):
            bound = child.q - (0.0 if child.winners else tree.settings.caution / child.visits**0.5)
            if bound > top:
                best, top = branch, bound
    return best


@helper
def visit_policy(tree: Tree, root: Record, out: np.ndarray) -> None:
    """Weigh the root's moves by visits; by prior if no move worth playing has any."""
    edges = edges_of(tree, root)
    for branch in range(edges.size):
        child = tree.nodes[edges[branch].child]
        if edges[branch].child == NO_CHILD:
            out[branch] = 1e-9 * edges[branch].prior + 1e-60
        else:  # Q only breaks ties.
            out[branch] = (child.visits + 1e-3 * child.q) * (1e-70 if is_lost(child) else 1.0)
