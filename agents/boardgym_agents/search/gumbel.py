"""Gumbel search with sequential halving (Danihelka and others, 2022)."""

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
    """The Gumbel-top-k trick: a sample of root moves, without replacement."""
    status, candidates = tree.status, tree.candidates
    edges = edges_of(tree, tree.nodes[ROOT])
    wanted = min(candidates.size, max(1, status.budget))
    status.alive = 0
    for branch in range(edges.size):
        gumbel = -math.log(-math.log(random_unit(tree.rng))) if status.explores else 0.0
        score = gumbel + edges[branch].logit + RULED_OUT * _loses(tree, edges[branch])
        if status.alive < wanted:
            status.alive += 1
        elif score <= candidates[wanted - 1].score:
            continue
        _insert(candidates, status.alive - 1, branch, gumbel, score)
    _begin_round(tree)


@helper
def select(tree: Tree, index: int) -> int:
    return _next_candidate(tree) if index == ROOT else _most_lagging(tree, index)


@helper
def choose(tree: Tree, temperature: float, policy: np.ndarray) -> int:
    """The improved policy, and the winner of sequential halving."""
    _improved_policy(tree, tree.nodes[ROOT], policy)
    _rank_candidates(tree)
    best = tree.candidates[0].branch
    return BY_POLICY if temperature > 0 or _loses(tree, tree.edges[best]) else best


@helper
def _loses(tree: Tree, edge: Record) -> bool:
    return edge.child != NO_CHILD and is_lost(tree.nodes[edge.child])


@helper
def _tries(tree: Tree, edge: Record) -> int:
    child = tree.nodes[edge.child]
    return 0 if edge.child == NO_CHILD else child.visits + child.pending


@helper
def _completion(tree: Tree, node: Record) -> tuple[float, float]:
    """The mixed value that stands in for an unvisited move's Q, and the scale of sigma."""
    visits, most, prior, weighted = 0, 0, 1e-30, 0.0
    for edge in edges_of(tree, node):
        child = tree.nodes[edge.child]
        if edge.child != NO_CHILD and child.visits:
            visits += child.visits
            most = max(most, child.visits)
            prior += edge.prior
            weighted += edge.prior * child.q
    v_mix = (node.estimate + visits * weighted / prior) / (1 + visits)
    return v_mix, (C_VISIT + most) * tree.settings.value_scale


@helper
def _improved_logit(tree: Tree, edge: Record, v_mix: float, scale: float) -> float:
    """logit + sigma(completed Q)."""
    child = tree.nodes[edge.child]
    if edge.child == NO_CHILD or not child.visits:
        return edge.logit + scale * v_mix
    return edge.logit + (
        scale * worst_utility(tree) + RULED_OUT if is_lost(child) else scale * child.q
    )


@helper
def _improved_policy(tree: Tree, node: Record, out: np.ndarray) -> float:
    """Write the improved policy, not yet normalised, and return its sum."""
    edges, top, total = edges_of(tree, node), -np.inf, 0.0
    v_mix, scale = _completion(tree, node)
    for branch in range(edges.size):
        out[branch] = _improved_logit(tree, edges[branch], v_mix, scale)
        top = max(top, out[branch])
    # The floor keeps exp away from denormal numbers, which are slow.
    for branch in range(edges.size):
        out[branch] = math.exp(np.float32(max(out[branch] - top, -80.0)))
        total += out[branch]
    return total


@helper
def _most_lagging(tree: Tree, index: int) -> int:
    """Below the root: the branch whose share of visits lags the improved policy most."""
    node = tree.nodes[index]
    edges = edges_of(tree, node)
    per_visit = _improved_policy(tree, node, tree.improved) / (node.visits + node.pending)
    best, top = 0, -np.inf
    for branch in range(edges.size):
        score = tree.improved[branch] - per_visit * _tries(tree, edges[branch])
        if score > top:
            best, top = branch, score
    return best


@helper
def _insert(candidates: np.ndarray, last: int, branch: int, gumbel: float, score: float) -> None:
    """Overwrite place `last`, and move the newcomer up past all lower scores."""
    while last > 0 and candidates[last - 1].score < score:
        candidates[last] = candidates[last - 1]
        last -= 1
    entry = candidates[last]
    entry.branch, entry.gumbel, entry.score = branch, gumbel, score


@helper
def _begin_round(tree: Tree) -> None:
    """Share what is left of the budget evenly between the remaining rounds."""
    status = tree.status
    rounds = max(1.0, math.ceil(math.log2(status.alive)))
    status.quota = max(1, int((status.budget - status.launched) / (rounds * status.alive)))
    for candidate in tree.candidates[: status.alive]:
        candidate.before = _tries(tree, tree.edges[candidate.branch])


@helper
def _rank_candidates(tree: Tree) -> None:
    """Sort the living candidates by g + logits + sigma(Q)."""
    edges = edges_of(tree, tree.nodes[ROOT])
    v_mix, scale = _completion(tree, tree.nodes[ROOT])
    for place in range(tree.status.alive):
        branch, gumbel = tree.candidates[place].branch, tree.candidates[place].gumbel
        score = gumbel + _improved_logit(tree, edges[branch], v_mix, scale)
        _insert(tree.candidates, place, branch, gumbel, score)


@helper
def _next_candidate(tree: Tree) -> int:
    """The least visited in this round. A round must be complete before the field is halved."""
    status, neediest, fewest = tree.status, MUST_WAIT, tree.status.quota
    for candidate in tree.candidates[: status.alive]:
        tries = _tries(tree, tree.edges[candidate.branch]) - candidate.before
        if tries < fewest:
            neediest, fewest = candidate.branch, tries
    if neediest != MUST_WAIT or tree.nodes[ROOT].pending:
        return neediest
    _rank_candidates(tree)
    status.alive = min(status.alive, max(2, (status.alive + 1) // 2))
    _begin_round(tree)
    return tree.candidates[0].branch
