"""PUCT selection and root noise, as in AlphaZero (Silver and others, 2018).

From a node with N visits, the search descends by the action a that has the highest Q(a) + U(a):

    U(a) = C * P(a) * sqrt(N) / (1 + N(a))
    C = c_init + log((1 + N + c_base) / c_base)

P(a) is the action's prior, N(a) its visits, and Q(a) its mean utility for the player to move.
A pending simulation counts as a visit that was lost. That is virtual loss.
"""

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
    """Mix Dirichlet noise into the root's priors, if the search explores."""
    if not tree.status.explores:
        return
    edges = edges_of(tree, tree.nodes[ROOT])
    # Gamma draws that are divided by their sum are a Dirichlet draw.
    total = 1e-300  # With a small alpha, every draw may be rounded to 0.
    for branch in range(edges.size):
        tree.noise[branch] = _draw_gamma(tree.rng, tree.settings.noise_concentration / edges.size)
        total += tree.noise[branch]
    share = tree.settings.noise_share
    for branch in range(edges.size):
        edges[branch].prior += share * (tree.noise[branch] / total - edges[branch].prior)


@helper
def select(tree: Tree, index: int) -> int:
    """Return the branch to descend from node `index`."""
    if tree.selection.address:
        return _best_by_users_formula(tree, index)
    return _best_by_puct(tree, index)


@helper
def choose(tree: Tree, temperature: float, policy: np.ndarray) -> int:
    """Write each root move's visits to `policy` [branches]. Return a branch, or BY_POLICY.

    The tiny factors put the moves into three classes. First come the visited moves that are not
    proven to lose, by visits and then by Q. Next come the untried moves, by prior. Proven losses
    come last.
    """
    edges = edges_of(tree, tree.nodes[ROOT])
    for branch in range(edges.size):
        child = tree.nodes[edges[branch].child]
        if edges[branch].child == NO_CHILD:
            policy[branch] = 1e-9 * edges[branch].prior + 1e-60
        else:
            factor = 1e-70 if is_lost(child) else 1.0
            policy[branch] = (child.visits + 1e-3 * child.q) * factor
    if tree.settings.caution and temperature == 0:
        return safest(tree)
    return BY_POLICY


@helper
def safest(tree: Tree) -> int:
    """Return the root's branch whose Q has the highest lower bound, as in KataGo.

    When the search refutes its favourite late, that move's Q falls long before another move has
    more visits. So the bound is a better guide than the visits.

    Returns BY_POLICY if every move is untried or proven to lose.
    """
    edges = edges_of(tree, tree.nodes[ROOT])
    best = BY_POLICY
    best_bound = -np.inf
    for branch in range(edges.size):
        child = tree.nodes[edges[branch].child]
        if edges[branch].child != NO_CHILD and not is_lost(child):
            uncertainty = 0.0 if child.winners else tree.settings.caution / child.visits**0.5
            bound = child.q - uncertainty
            if bound > best_bound:
                best = branch
                best_bound = bound
    return best


@helper
def _q_with_virtual_loss(tree: Tree, child: Record) -> float:
    """Return the child's Q, with each pending simulation counted as the worst of losses."""
    total = child.q * child.visits + worst_utility(tree) * child.pending
    return total / (child.visits + child.pending)


@helper
def _first_play_q(tree: Tree, index: int, tried_prior: float) -> float:
    """Return the Q that is assumed for the untried moves of a node: their first-play urgency.

    It is the node's mean utility, minus a reduction that grows with `tried_prior`, the total prior
    of the moves that have been tried.
    """
    parent_q = utility(tree, tree.values[index], tree.nodes[index].player)
    return parent_q - tree.settings.first_play_reduction * math.sqrt(tried_prior)


@helper
def _best_by_puct(tree: Tree, index: int) -> int:
    """Return the branch with the highest Q + U.

    All untried moves have the same Q and no visits. So only the untried move with the highest prior
    needs a score.
    """
    settings = tree.settings
    node = tree.nodes[index]
    edges = edges_of(tree, node)
    visits = node.visits + node.pending
    growth = math.log((1 + visits + settings.exploration_base) / settings.exploration_base)
    weight = (settings.exploration + growth) * math.sqrt(visits)  # C * sqrt(N)

    best_tried = -1
    best_score = -np.inf
    best_untried = -1
    untried_prior = -1.0
    tried_prior = 0.0
    for branch in range(edges.size):
        edge = edges[branch]
        if edge.child == NO_CHILD:
            if edge.prior > untried_prior:
                best_untried = branch
                untried_prior = edge.prior
            continue
        child = tree.nodes[edge.child]
        tried_prior += edge.prior
        child_visits = child.visits + child.pending
        u = weight * edge.prior / (1 + child_visits)
        penalty = RULED_OUT if is_lost(child) else 0.0
        score = _q_with_virtual_loss(tree, child) + u + penalty
        if score > best_score:
            best_tried = branch
            best_score = score

    untried_score = _first_play_q(tree, index, tried_prior) + weight * untried_prior
    if best_untried >= 0 and (best_tried < 0 or untried_score > best_score):
        return best_untried
    return best_tried


@helper
def _best_by_users_formula(tree: Tree, index: int) -> int:
    """Return the branch that the user's formula rates highest. Proven losses come last."""
    node = tree.nodes[index]
    edges = edges_of(tree, node)
    tried_prior = 0.0
    for edge in edges:
        if edge.child != NO_CHILD:
            tried_prior += edge.prior
    untried_q = _first_play_q(tree, index, tried_prior)
    visits = node.visits + node.pending

    best = 0
    best_rank = (-1, -np.inf)
    for branch in range(edges.size):
        edge = edges[branch]
        q = untried_q
        child_visits = 0
        playable = 1
        if edge.child != NO_CHILD:
            child = tree.nodes[edge.child]
            q = _q_with_virtual_loss(tree, child)
            child_visits = child.visits + child.pending
            playable = 0 if is_lost(child) else 1
        # The formula may return infinity, so adding RULED_OUT would not put a loss last.
        rank = (playable, selection.score(tree.selection, q, edge.prior, child_visits, visits))
        if rank > best_rank:
            best = branch
            best_rank = rank
    return best


@helper
def _draw_gamma(rng: np.ndarray, shape: float) -> float:
    """Draw from a gamma distribution, by the method of Marsaglia and Tsang (2000).

    The method needs a shape of at least 1. So this draws for shape + 1, and scales the result down.
    The names d, x and v are the paper's.
    """
    d = shape + 2.0 / 3.0
    while True:
        radius = math.sqrt(-2.0 * math.log(random_unit(rng)))
        x = radius * math.cos(2.0 * math.pi * random_unit(rng))  # A normal draw, by Box-Muller.
        v = (1.0 + x / math.sqrt(9.0 * d)) ** 3
        if v > 0 and math.log(random_unit(rng)) < x * x / 2 + d - d * v + d * math.log(v):
            return d * v * random_unit(rng) ** (1.0 / shape)
