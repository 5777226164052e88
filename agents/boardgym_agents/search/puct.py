"""PUCT selection and root noise, as in AlphaZero (Silver and others, 2018)."""

import math

import numpy as np

from boardgym.games.kernels import Record
from boardgym.jit import helper, random_unit
from boardgym_agents.search import selection
from boardgym_agents.search.tree import (
    BY_POLICY,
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
def prepare_root(tree: Tree) -> None:
    """Mix Dirichlet noise into the priors, if the search explores."""
    if not tree.status.explores:
        return
    edges = edges_of(tree, tree.nodes[ROOT])
    total, share = 1e-300, tree.settings.noise_share
    for branch in range(edges.size):
        tree.noise[branch] = _gamma(tree.rng, tree.settings.noise_concentration / edges.size)
        total += tree.noise[branch]
    for branch in range(edges.size):
        edges[branch].prior += share * (tree.noise[branch] / total - edges[branch].prior)


@helper
def select(tree: Tree, index: int) -> int:
    return _highest_selection(tree, index) if tree.selection.address else _highest_puct(tree, index)


@helper
def choose(tree: Tree, temperature: float, policy: np.ndarray) -> int:
    """Weigh the root's moves by visits; by prior if no move worth playing has any."""
    edges = edges_of(tree, tree.nodes[ROOT])
    for branch in range(edges.size):
        child = tree.nodes[edges[branch].child]
        if edges[branch].child == NO_CHILD:
            policy[branch] = 1e-9 * edges[branch].prior + 1e-60
        else:  # Q only breaks ties.
            policy[branch] = (child.visits + 1e-3 * child.q) * (1e-70 if is_lost(child) else 1.0)
    return safest(tree) if tree.settings.caution and temperature == 0 else BY_POLICY


@helper
def _q(tree: Tree, child: Record) -> float:
    """With virtual loss: pending simulations count as the worst of losses."""
    total = child.q * child.visits + worst_utility(tree) * child.pending
    return total / (child.visits + child.pending)


@helper
def _first_play_q(tree: Tree, index: int, tried_prior: float) -> float:
    """An untried move is taken to be a little worse than its parent."""
    parent_q = utility(tree, tree.values[index], tree.nodes[index].player)
    return parent_q - tree.settings.first_play_reduction * math.sqrt(tried_prior)


@helper
def _highest_puct(tree: Tree, index: int) -> int:
    """The branch with the highest Q + U. Of the untried ones, only the likeliest can have it."""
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
        score = _q(tree, child) + weight * edge.prior / (1 + tries) + RULED_OUT * is_lost(child)
        if score > top:
            best, top = branch, score
    urgency = _first_play_q(tree, index, tried_prior)
    if fresh >= 0 and (best < 0 or urgency + weight * fresh_prior > top):
        return fresh
    return best


@helper
def _highest_selection(tree: Tree, index: int) -> int:
    """The branch that the user's formula rates highest. Proven losses come last."""
    node, tried_prior = tree.nodes[index], 0.0
    edges = edges_of(tree, node)
    for edge in edges:
        tried_prior += edge.prior * (edge.child != NO_CHILD)
    untried_q, visits = _first_play_q(tree, index, tried_prior), node.visits + node.pending
    best, top = 0, (-1, -np.inf)
    for branch in range(edges.size):
        edge, q, tries, playable = edges[branch], untried_q, 0, 1
        if edge.child != NO_CHILD:
            child = tree.nodes[edge.child]
            q, tries, playable = _q(tree, child), child.visits + child.pending, 1 - is_lost(child)
        rank = playable, selection.score(tree.selection, q, edge.prior, tries, visits)
        if rank > top:
            best, top = branch, rank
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
def safest(tree: Tree) -> int:
    """The tried move whose Q has the best lower bound, as in KataGo, or else BY_POLICY.

    Visits lag behind a refutation that is found late. Q does not.
    """
    edges, best, top = edges_of(tree, tree.nodes[ROOT]), BY_POLICY, -np.inf
    for branch in range(edges.size):
        child = tree.nodes[edges[branch].child]
        if edges[branch].child != NO_CHILD and not is_lost(child):
            bound = child.q - (0.0 if child.winners else tree.settings.caution / child.visits**0.5)
            if bound > top:
                best, top = branch, bound
    return best
