"""The batch that takes leaves to the evaluator, and brings their priors and values back.

`request` queues a leaf, and `answer` finishes it. The evaluator sees one *row* for each distinct
position, so several leaves may share a row. A leaf whose position is in the cache has no row.

Shapes: K leaves, R rows, L legal actions in all the rows, A actions, n players.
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

LEAF = np.dtype(
    [
        ("tree", "i8"),
        ("node", "i8"),
        ("row", "i8"),  # The row with the leaf's position, or STORED if the cache had the answer.
        ("symmetry", "i8"),  # The symmetry under which the evaluator sees the position.
        ("key", "i8"),  # The position's key in the cache.
    ]
)
COUNTS = np.dtype(
    [
        ("leaves", "i8"),  # The number of leaves in the batch.
        ("rows", "i8"),  # The number of rows in use.
        ("salt", "i8"),  # This is mixed into every key, so a new salt in effect empties the cache.
        ("simulations", "i8"),  # A running total over all batches.
    ]
)


class LeafBatch(NamedTuple):
    """The leaves that await the evaluator, and their positions."""

    counts: np.ndarray  # [1] of COUNTS

    # The evaluator is given these four arrays as `Positions`.
    observations: np.ndarray  # [R, board rows, board columns, planes]
    actions: np.ndarray  # [R * A], of which the first L are in use.
    starts: np.ndarray  # [R + 1]
    variants: np.ndarray  # [R]

    leaves: np.ndarray  # [K] of LEAF
    values: np.ndarray  # [K, 2n]: each leaf's value, by seat.
    rollouts: np.ndarray  # [K, 2n]: the result of each leaf's random playout, by seat.
    images: Images
    cache: Cache


def new_batch(game: Game, rows: int, leaves: int, symmetric: bool, cache_bits: int) -> LeafBatch:
    """Make an empty batch, with a cache of 2**`cache_bits` positions."""
    return LeafBatch(
        counts=np.zeros(1, COUNTS),
        observations=np.zeros((rows, *game.observation_shape), np.int8),
        actions=np.empty(rows * game.num_actions, np.int32),
        starts=np.zeros(rows + 1, np.int64),
        variants=np.zeros(rows, np.int64),
        leaves=np.zeros(leaves, LEAF),
        values=np.zeros((leaves, 2 * game.num_players)),
        rollouts=np.zeros((leaves, 2 * game.num_players)),
        images=symmetry.new_images(game, symmetric),
        cache=cache.new_cache(game, cache_bits),
    )


@helper
def _add_row(batch: LeafBatch, symmetry_index: int, nonzero_count: int, edges: np.ndarray) -> int:
    """Add a row with the position in `batch.images`, under one symmetry. Return the row's index."""
    row = batch.counts[0].rows
    symmetry.write_image(batch.images, symmetry_index, nonzero_count, batch.observations[row])
    start = batch.starts[row]
    for branch in range(edges.size):
        batch.actions[start + branch] = batch.images.actions[symmetry_index, edges[branch].action]
    batch.starts[row + 1] = start + edges.size
    batch.counts[0].rows += 1
    return row


@helper
def _load_evaluation(tree: Tree, batch: LeafBatch, place: int) -> None:
    """Read the priors and the value of the leaf `batch.leaves[place]` from the cache."""
    leaf = batch.leaves[place]
    node = tree.nodes[leaf.node]
    cache.load(batch.cache, leaf.key, int64(node.player), batch.values[place])
    edges = edges_of(tree, node)
    # The logits are for the actions as the evaluator saw them, under the leaf's symmetry.
    seen_as = batch.images.actions[leaf.symmetry]
    for edge in edges:
        edge.logit = batch.cache.by_action[seen_as[edge.action]]
    set_priors(edges, tree.settings.prior_temperature)


@helper
def _back_up_leaf(tree: Tree, batch: LeafBatch, place: int) -> None:
    """Back up the value of the leaf `batch.leaves[place]`.

    With a `rollout_weight`, the value is first mixed with the result of the leaf's playout, as in
    AlphaGo (Silver and others, 2016).
    """
    index = batch.leaves[place].node
    node = tree.nodes[index]
    value = batch.values[place]
    weight = tree.settings.rollout_weight
    if weight:
        for entry in range(value.size):
            value[entry] += weight * (batch.rollouts[place, entry] - value[entry])
    node.waiting = False
    node.estimate = utility(tree, value, node.player)
    back_up(tree, index, value)


@helper
def request(tree: Tree, batch: LeafBatch, tree_index: int, index: int) -> None:
    """Queue the new node `index` for the evaluator. Its position must be in `tree.state`."""
    counts = batch.counts[0]
    images = batch.images
    node = tree.nodes[index]
    edges = edges_of(tree, node)
    place = counts.leaves
    leaf = batch.leaves[place]
    leaf.tree = tree_index
    leaf.node = index

    calls.observe(tree.game, tree.state, int64(node.player), images.observation)
    nonzero_count = symmetry.list_nonzero(images)
    leaf.symmetry, key = symmetry.choose_image(images, nonzero_count, counts.salt)
    leaf.key = key ^ tree.status.variant ^ symmetry.hash_actions(images, leaf.symmetry, edges)

    if tree.settings.rollout_weight:
        calls.playout(tree.game, tree.state, tree.rng, tree.actions)
        final_value(tree.game, tree.state, tree.settings.score_scale, batch.rollouts[place])

    leaf.row = cache.find(batch.cache, leaf.key)
    if leaf.row == MISSING:
        leaf.row = _add_row(batch, leaf.symmetry, nonzero_count, edges)
        batch.variants[leaf.row] = tree.status.variant
        cache.reserve(batch.cache, leaf.key, leaf.row)
    elif leaf.row == STORED:
        _load_evaluation(tree, batch, place)
        # If a tree has several leaves in a batch, a cached leaf waits with the others. An earlier
        # backup would change the next descents, so the tree would depend on the cache's contents.
        if tree.settings.leaves == 1:
            _back_up_leaf(tree, batch, place)
            return
    counts.leaves += 1
    add_pending(tree, index, 1)


@helper
def answer(
    tree: Tree, batch: LeafBatch, place: int, logits: np.ndarray, values: np.ndarray
) -> None:
    """Finish the leaf `batch.leaves[place]`, given all `logits` [L] and `values` [R, 2n]."""
    leaf = batch.leaves[place]
    if leaf.row != STORED:
        start = batch.starts[leaf.row]
        stop = batch.starts[leaf.row + 1]
        cache.store(
            batch.cache, leaf.key, batch.actions[start:stop], logits[start:stop], values[leaf.row]
        )
        _load_evaluation(tree, batch, place)
    add_pending(tree, leaf.node, -1)
    tree.status.in_flight = 0  # `loop.advance` sets a new limit for the next batch.
    _back_up_leaf(tree, batch, place)
