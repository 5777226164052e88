"""Leaves on their way to the evaluator and back.

Shapes: K leaves, which share R rows where they are the same position; A actions; n players.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from boardgym.games import Game, calls
from boardgym.jit import helper
from boardgym_agents.search import cache, symmetry
from boardgym_agents.search.backup import add_pending, back_up
from boardgym_agents.search.cache import MISSING, STORED, Cache
from boardgym_agents.search.symmetry import Images
from boardgym_agents.search.tree import Tree, edges_of, final_value, set_priors, utility

LEAF = np.dtype([(name, "i8") for name in ("tree", "node", "row", "symmetry", "key")])
COUNTS = np.dtype([(name, "i8") for name in ("leaves", "rows", "salt", "simulations")])


class Batch(NamedTuple):
    counts: np.ndarray  # [1]
    observations: np.ndarray  # These four are the `Positions` of R rows.
    actions: np.ndarray
    starts: np.ndarray
    variants: np.ndarray
    leaves: np.ndarray  # [K]
    values: np.ndarray  # [K, 2n], by seat
    rollouts: np.ndarray  # [K, 2n], by seat
    images: Images
    cache: Cache


def new_batch(game: Game, rows: int, leaves: int, symmetric: bool, cache_bits: int) -> Batch:
    return Batch(
        np.zeros(1, COUNTS),
        np.zeros((rows, *game.observation_shape), np.int8),
        np.empty(rows * game.num_actions, np.int32),
        np.zeros(rows + 1, np.int64),
        np.zeros(rows, np.int64),
        np.zeros(leaves, LEAF),
        np.zeros((leaves, 2 * game.num_players)),
        np.zeros((leaves, 2 * game.num_players)),
        symmetry.new_images(game, symmetric),
        cache.new_cache(game, cache_bits),
    )


@helper
def _add_row(batch: Batch, turn: int, nonzero: int, edges: np.ndarray) -> int:
    """Put the position at hand into the batch, as the symmetry `turn` shows it."""
    row = batch.counts[0].rows
    symmetry.write_image(batch.images, turn, nonzero, batch.observations[row])
    start = batch.starts[row]
    for branch in range(edges.size):
        batch.actions[start + branch] = batch.images.actions[turn, edges[branch].action]
    batch.starts[row + 1] = start + edges.size
    batch.counts[0].rows += 1
    return row


@helper
def _expand(tree: Tree, batch: Batch, place: int) -> None:
    """Give a leaf its priors and its value, from the cache."""
    leaf = batch.leaves[place]
    node = tree.nodes[leaf.node]
    cache.load(batch.cache, leaf.key, int64(node.player), batch.values[place])
    edges, image_of = edges_of(tree, node), batch.images.actions[leaf.symmetry]
    for edge in edges:
        edge.logit = batch.cache.by_action[image_of[edge.action]]
    set_priors(edges, tree.settings.prior_temperature)


@helper
def _finish(tree: Tree, batch: Batch, place: int) -> None:
    """Back up a leaf's value, mixed with its playout's as in AlphaGo (Silver and others, 2016)."""
    index, value = batch.leaves[place].node, batch.values[place]
    node = tree.nodes[index]
    for entry in range(value.size if tree.settings.rollout_weight else 0):
        value[entry] += tree.settings.rollout_weight * (batch.rollouts[place, entry] - value[entry])
    node.waiting, node.estimate = False, utility(tree, value, node.player)
    back_up(tree, index, value)


@helper
def request(tree: Tree, batch: Batch, tree_index: int, index: int) -> None:
    """Ask for an evaluation of a new node, whose position is in `tree.state`."""
    counts, node, images = batch.counts[0], tree.nodes[index], batch.images
    place, edges = counts.leaves, edges_of(tree, node)
    leaf = batch.leaves[place]
    leaf.tree, leaf.node = tree_index, index
    calls.observe(tree.game, tree.state, int64(node.player), images.observation)
    nonzero = symmetry.list_nonzero(images)
    leaf.symmetry, key = symmetry.choose_image(images, nonzero, counts.salt)
    leaf.key = key ^ tree.status.variant ^ symmetry.hash_actions(images, leaf.symmetry, edges)
    if tree.settings.rollout_weight:
        calls.playout(tree.game, tree.state, tree.rng, tree.actions)
        final_value(tree.game, tree.state, tree.settings.score_scale, batch.rollouts[place])
    leaf.row = cache.find(batch.cache, leaf.key)
    if leaf.row == MISSING:
        leaf.row = _add_row(batch, leaf.symmetry, nonzero, edges)
        batch.variants[leaf.row] = tree.status.variant
        cache.reserve(batch.cache, leaf.key, leaf.row)
    elif leaf.row == STORED:
        _expand(tree, batch, place)
        # With several leaves in flight, finishing early would make the tree depend on the cache.
        if tree.settings.leaves == 1:
            _finish(tree, batch, place)
            return
    counts.leaves += 1
    add_pending(tree, index, 1)


@helper
def answer(tree: Tree, batch: Batch, place: int, logits: np.ndarray, values: np.ndarray) -> None:
    """Finish one waiting leaf, given what the evaluator made of the batch."""
    leaf = batch.leaves[place]
    if leaf.row != STORED:
        start, stop = batch.starts[leaf.row], batch.starts[leaf.row + 1]
        cache.store(
            batch.cache, leaf.key, batch.actions[start:stop], logits[start:stop], values[leaf.row]
        )
        _expand(tree, batch, place)
    add_pending(tree, leaf.node, -1)
    tree.status.in_flight = 0
    _finish(tree, batch, place)
