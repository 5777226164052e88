"""Gumbel search, from "Policy improvement by planning with Gumbel" (Danihelka and others, 2022).

At the root, the search samples m *candidate* moves by the Gumbel-Top-k trick. Sequential halving
then visits the candidates equally, in rounds. After each round it keeps the better half, ranked by

    g(a) + logits(a) + sigma(Q(a))
    sigma(q) = (c_visit + the visits of the most visited move) * c_scale * q

where g(a) is the move's Gumbel noise.

A node's *improved policy* is softmax(logits + sigma(completed Q)). The *completed Q* of a visited
move is its Q. That of an unvisited move is v_mix, a blend of the evaluator's value of the node with
the Q of the visited moves. Below the root, the search spreads its visits to match the improved
policy. At the root, the improved policy is the target for training.
"""

import math

import numpy as np

from boardgym.games.kernels import Record
from boardgym.jit import helper, random_unit
from boardgym_agents.search.tree import (
    BY_POLICY,
    MUST_WAIT,
    NO_CHILD,
    ROOT,
    RULED_OUT,
    Tree,
    edges_of,
    is_lost,
    worst_utility,
)

C_VISIT = 50.0


@helper
def prepare_root(tree: Tree) -> None:
    """Make the moves with the highest g + logits the candidates, and begin the first round.

    That samples moves from the prior without replacement. If the search does not explore, g is 0.
    """
    status = tree.status
    candidates = tree.candidates
    edges = edges_of(tree, tree.nodes[ROOT])
    wanted = min(candidates.size, max(1, status.budget))
    status.alive = 0  # The number of candidates that are still in the running.
    for branch in range(edges.size):
        gumbel = -math.log(-math.log(random_unit(tree.rng))) if status.explores else 0.0
        score = gumbel + edges[branch].logit
        # A tree that was kept from the previous move may already have proven that this move loses.
        if _loses(tree, edges[branch]):
            score += RULED_OUT
        if status.alive < wanted:
            status.alive += 1
        elif score <= candidates[wanted - 1].score:
            continue
        _insert_sorted(candidates, status.alive - 1, branch, gumbel, score)
    _begin_round(tree)


@helper
def select(tree: Tree, index: int) -> int:
    """Return the branch to descend from node `index`, or MUST_WAIT."""
    # MUST_WAIT means that the round cannot end until its pending leaves have their values. A leaf
    # is pending while it waits for the evaluator.
    if index == ROOT:
        return _select_at_root(tree)
    return _select_below_root(tree, index)


@helper
def choose(tree: Tree, temperature: float, policy: np.ndarray) -> int:
    """Write the improved policy to `policy` [branches], and return the best candidate's branch.

    Returns BY_POLICY instead if the move is to be sampled, or if that candidate is proven to lose.
    """
    _write_improved_policy(tree, tree.nodes[ROOT], policy)
    _rank_candidates(tree)
    best = tree.candidates[0].branch
    if temperature > 0 or _loses(tree, tree.edges[best]):
        return BY_POLICY
    return best


@helper
def _loses(tree: Tree, edge: Record) -> bool:
    """Return whether the edge's move is proven to lose."""
    return edge.child != NO_CHILD and is_lost(tree.nodes[edge.child])


@helper
def _visits_with_pending(tree: Tree, edge: Record) -> int:
    child = tree.nodes[edge.child]
    return 0 if edge.child == NO_CHILD else child.visits + child.pending


# The improved policy.


@helper
def _v_mix_and_scale(tree: Tree, node: Record) -> tuple[float, float]:
    """Return the node's v_mix, and the `scale` for which sigma(q) = scale * q.

    v_mix is a weighted mean of two numbers. The evaluator's value of the node has a weight of 1.
    The visited moves' Q, averaged by their priors, has a weight of 1 for each of their visits.
    """
    visits = 0
    most_visits = 0
    visited_prior = 1e-30  # This avoids 0 / 0 if no move has been visited.
    weighted_q = 0.0
    for edge in edges_of(tree, node):
        child = tree.nodes[edge.child]
        if edge.child != NO_CHILD and child.visits:
            visits += child.visits
            most_visits = max(most_visits, child.visits)
            visited_prior += edge.prior
            weighted_q += edge.prior * child.q
    v_mix = (node.estimate + visits * weighted_q / visited_prior) / (1 + visits)
    return v_mix, (C_VISIT + most_visits) * tree.settings.value_scale


@helper
def _improved_logit(tree: Tree, edge: Record, v_mix: float, scale: float) -> float:
    """Return logit + sigma(completed Q) for one move. A proven loss gets far less than others."""
    child = tree.nodes[edge.child]
    if edge.child == NO_CHILD or not child.visits:
        return edge.logit + scale * v_mix
    if is_lost(child):
        return edge.logit + (scale * worst_utility(tree) + RULED_OUT)
    return edge.logit + scale * child.q


@helper
def _write_improved_policy(tree: Tree, node: Record, out: np.ndarray) -> float:
    """Write the node's improved policy to `out` [branches], not normalised. Return its sum."""
    edges = edges_of(tree, node)
    v_mix, scale = _v_mix_and_scale(tree, node)
    highest = -np.inf
    for branch in range(edges.size):
        out[branch] = _improved_logit(tree, edges[branch], v_mix, scale)
        highest = max(highest, out[branch])
    total = 0.0
    for branch in range(edges.size):
        # The floor of -80 keeps exp away from denormal numbers, which are slow.
        out[branch] = math.exp(np.float32(max(out[branch] - highest, -80.0)))
        total += out[branch]
    return total


@helper
def _select_below_root(tree: Tree, index: int) -> int:
    """Return the branch whose share of the visits lags furthest behind the improved policy.

    The paper maximises policy(a) - N(a) / (1 + the sum of N). That denominator is the node's
    visits, because its first visit went to no child. Both terms are scaled here by the policy's
    sum, which saves normalising the policy.
    """
    node = tree.nodes[index]
    edges = edges_of(tree, node)
    policy_sum = _write_improved_policy(tree, node, tree.improved)
    per_visit = policy_sum / (node.visits + node.pending)
    best = 0
    largest_lag = -np.inf
    for branch in range(edges.size):
        lag = tree.improved[branch] - per_visit * _visits_with_pending(tree, edges[branch])
        if lag > largest_lag:
            best = branch
            largest_lag = lag
    return best


# Sequential halving. The root's edges come first in a tree, so a branch indexes `tree.edges`.


@helper
def _insert_sorted(
    candidates: np.ndarray, last: int, branch: int, gumbel: float, score: float
) -> None:
    """Insert a candidate into `candidates[:last]`, which are sorted with the highest score first.

    Those with lower scores move back by one place, which overwrites `candidates[last]`.
    """
    place = last
    while place > 0 and candidates[place - 1].score < score:
        candidates[place] = candidates[place - 1]
        place -= 1
    candidate = candidates[place]
    candidate.branch = branch
    candidate.gumbel = gumbel
    candidate.score = score


@helper
def _begin_round(tree: Tree) -> None:
    """Set each candidate's quota, so that the remaining rounds share the budget evenly."""
    status = tree.status
    rounds = max(1.0, math.ceil(math.log2(status.alive)))
    status.quota = max(1, int((status.budget - status.launched) / (rounds * status.alive)))
    for candidate in tree.candidates[: status.alive]:
        candidate.earlier_visits = _visits_with_pending(tree, tree.edges[candidate.branch])


@helper
def _rank_candidates(tree: Tree) -> None:
    """Sort the remaining candidates by g + logits + sigma(Q), with the best first."""
    edges = edges_of(tree, tree.nodes[ROOT])
    v_mix, scale = _v_mix_and_scale(tree, tree.nodes[ROOT])
    for place in range(tree.status.alive):
        branch = tree.candidates[place].branch
        gumbel = tree.candidates[place].gumbel
        score = gumbel + _improved_logit(tree, edges[branch], v_mix, scale)
        _insert_sorted(tree.candidates, place, branch, gumbel, score)


@helper
def _select_at_root(tree: Tree) -> int:
    """Return the branch of the candidate that has had the fewest visits in this round.

    When every candidate has had its quota, the better half goes on to the next round. The ranking
    needs all the values of the round, so this returns MUST_WAIT while any leaf is pending.
    """
    status = tree.status
    chosen = MUST_WAIT
    fewest_visits = status.quota
    for candidate in tree.candidates[: status.alive]:
        visits = _visits_with_pending(tree, tree.edges[candidate.branch]) - candidate.earlier_visits
        if visits < fewest_visits:
            chosen = candidate.branch
            fewest_visits = visits
    if chosen != MUST_WAIT or tree.nodes[ROOT].pending:
        return chosen

    _rank_candidates(tree)
    status.alive = min(status.alive, max(2, (status.alive + 1) // 2))
    _begin_round(tree)
    return tree.candidates[0].branch
