"""Leaves on their way to the network and back, and the cache that spares most of them the trip.

Of a position's symmetric images, the network sees the one whose salted hash is lowest. That is
a random symmetry, yet all images share one cache entry and no result depends on the cache.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import int64

from boardgym.games import calls
from boardgym.games.kernels import Record
from boardgym.jit import helper, mix
from boardgym_agents.networks.encoding import Encoding, Symmetries, encode
from boardgym_agents.search.tree import (
    Tree,
    add_pending,
    back_up,
    edges_of,
    final_value,
    utility,
)

CACHED = -1
LEAF = np.dtype([(name, "i8") for name in ("tree", "node", "row", "symmetry", "key")])
SLOT = np.dtype([(name, "i8") for name in ("key", "start", "row")])
LOGIT = np.dtype([("action", "u4"), ("logit", "f4")])
COUNTS = np.dtype(
    [(name, "i8") for name in ("leaves", "rows", "salt", "logits", "simulations", "turn")]
)


class Batch(NamedTuple):
    """Shapes: R rows, L leaves, S symmetries, O observation entries."""

    counts: np.ndarray  # [1]
    planes: np.ndarray  # [R, rows, columns, planes]
    scalars: np.ndarray  # [R, scalars]
    leaves: np.ndarray  # [L]
    leaf_values: np.ndarray  # [L, 2n], by seat
    rollouts: np.ndarray  # [L, 2n]
    slots: np.ndarray  # The cache: direct-mapped slots,
    slot_values: np.ndarray  # their values as the network gave them,
    logits: np.ndarray  # and a ring of the logits of their legal actions.
    images: np.ndarray  # [S, actions]: where each symmetry takes an action,
    places: np.ndarray  # [S, O]: and an entry.
    zobrist: np.ndarray  # [S, O]
    policy_index: np.ndarray
    views: np.ndarray  # Room for an observation and its image,
    ones: np.ndarray  # and for a list of its entries that are set.


def new_batch(
    encoding: Encoding, rows: int, leaves: int, symmetric: bool, cache_bits: int
) -> Batch:
    game = encoding.game
    symmetries = Symmetries(*(table if symmetric else table[:1] for table in encoding.symmetries))
    keys = np.random.PCG64(0).random_raw(symmetries.entries.shape[1:]).view(np.int64)
    places = np.argsort(symmetries.entries).astype(np.uint32)
    return Batch(
        np.zeros(1, COUNTS),
        *encoding.empty_inputs(rows),
        np.zeros(leaves, LEAF),
        np.zeros((leaves, 2 * game.num_players)),
        np.zeros((leaves, 2 * game.num_players)),
        np.zeros(2**cache_bits, SLOT),
        np.zeros((2**cache_bits, 2 * game.num_players), np.float32),
        np.zeros(2 ** max(cache_bits + 4, game.num_actions.bit_length()), LOGIT),
        symmetries.actions,
        places,
        keys[places],
        encoding.policy_index,
        np.zeros((2, *game.observation_shape), np.int8),
        np.zeros(keys.size + 1, np.uint32),
    )


@helper
def _identify(tree: Tree, batch: Batch, leaf: Record) -> int:
    """Choose the leaf's symmetry and cache key. Returns how many `batch.ones` it listed."""
    node, ones, zobrist = tree.nodes[leaf.node], batch.ones, batch.zobrist
    calls.observe(tree.game, tree.state, int64(node.player), batch.views[0])
    entries, count = batch.views[0].flat, 0
    for entry in range(ones.size - 1):
        ones[np.uint64(count)] = entry
        count += entries[entry] != 0
    for symmetry in range(len(zobrist)):
        key, keys = batch.counts[0].salt + 1, zobrist[symmetry]
        for place in range(count):
            key ^= keys[ones[place]]
        key = mix(key)
        if symmetry == 0 or key < leaf.key:
            leaf.key, leaf.symmetry = key, symmetry
    # Two positions can look alike and still allow other moves, as under superko.
    for edge in edges_of(tree, node):
        leaf.key ^= mix(int64(batch.images[leaf.symmetry, edge.action]) + 1)
    return count


@helper
def _read_cache(tree: Tree, batch: Batch, place: int, slot: int) -> None:
    """Give a leaf its priors, normalised over its legal moves in log space, and its value."""
    leaf, logits, dense = batch.leaves[place], batch.logits, tree.weights
    node = tree.nodes[leaf.node]
    edges = edges_of(tree, node)
    top, total = -np.inf, 0.0
    for offset in range(edges.size):
        stored = logits[(batch.slots[slot].start + offset) & (logits.size - 1)]
        dense[stored.action] = stored.logit
        top = max(top, stored.logit)
    images = batch.images[leaf.symmetry]
    for edge in edges:
        edge.logit = (dense[images[edge.action]] - top) / tree.settings.prior_temperature
        edge.prior = math.exp(edge.logit)
        total += edge.prior
    log_total = math.log(total)
    for edge in edges:
        edge.logit -= log_total
        edge.prior /= total
    raw, value = batch.slot_values[slot], batch.leaf_values[place]
    players, top, total = raw.size // 2, -np.inf, 0.0
    for step in range(players):
        top = max(top, raw[step])
    for step in range(players):
        seat = (node.player + step) % players
        value[seat] = math.exp(raw[step] - top)
        value[players + seat] = math.tanh(raw[players + step])
        total += value[seat]
    for seat in range(players):
        value[seat] /= total


@helper
def _settle(tree: Tree, batch: Batch, place: int) -> None:
    index, value = batch.leaves[place].node, batch.leaf_values[place]
    node = tree.nodes[index]
    for entry in range(value.size if tree.settings.rollout_weight else 0):
        value[entry] += tree.settings.rollout_weight * (batch.rollouts[place, entry] - value[entry])
    node.waiting, node.estimate = False, utility(tree, value, node.player)
    back_up(tree, index, value)


@helper
def request(tree: Tree, batch: Batch, tree_index: int, node: int) -> None:
    """Ask for an evaluation of a new node, whose position is in `tree.state`."""
    counts = batch.counts[0]
    leaf = batch.leaves[counts.leaves]
    leaf.tree, leaf.node = tree_index, node
    ones = _identify(tree, batch, leaf)
    if tree.settings.rollout_weight:  # As in the first AlphaGo (Silver and others, 2016).
        calls.playout(tree.game, tree.state, tree.rng, tree.actions)
        final_value(tree.game, tree.state, tree.settings.score_scale, batch.rollouts[counts.leaves])
    where = leaf.key & (batch.slots.size - 1)
    slot = batch.slots[where]
    if slot.key == leaf.key and slot.row != CACHED:  # Another leaf of this batch has asked.
        leaf.row = slot.row
    elif slot.key == leaf.key and counts.logits - slot.start < batch.logits.size:
        leaf.row = CACHED
        _read_cache(tree, batch, counts.leaves, where)
        # With several leaves in flight, settling early would make the tree depend on the cache.
        if tree.settings.leaves == 1:
            _settle(tree, batch, counts.leaves)
            return
    else:
        slot.key = leaf.key
        slot.row = leaf.row = counts.rows
        calls.clear(batch.views[1])
        image, places = batch.views[1].flat, batch.places[leaf.symmetry]
        for place in range(ones):
            image[places[batch.ones[place]]] = 1
        encode(tree.game, batch.views[1], batch.planes[leaf.row], batch.scalars[leaf.row])
        counts.rows += 1
    counts.leaves += 1
    add_pending(tree, node, 1)


@helper
def answer(tree: Tree, batch: Batch, place: int, policies: np.ndarray, values: np.ndarray) -> None:
    """Finish one waiting leaf, given the network's outputs for the batch."""
    leaf, counts = batch.leaves[place], batch.counts[0]
    if leaf.row != CACHED:
        where = leaf.key & (batch.slots.size - 1)
        slot, policy = batch.slots[where], policies[leaf.row]
        slot.key, slot.start, slot.row = leaf.key, counts.logits, CACHED
        calls.copy(values[leaf.row], batch.slot_values[where])
        for edge in edges_of(tree, tree.nodes[leaf.node]):
            stored = batch.logits[counts.logits & (batch.logits.size - 1)]
            stored.action = batch.images[leaf.symmetry, edge.action]
            logit = 0.0
            for entry in batch.policy_index[stored.action]:
                logit += policy[entry]
            stored.logit = logit
            counts.logits += 1
        _read_cache(tree, batch, place, where)
    add_pending(tree, leaf.node, -1)
    _settle(tree, batch, place)
