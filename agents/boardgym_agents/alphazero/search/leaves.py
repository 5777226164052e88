"""Leaves on their way to the network and back, and the cache that spares most of them the trip.

Of a position's symmetric images, the network sees the one whose salted hash is lowest. That is
a random symmetry, yet all images share one cache entry and no result depends on the cache.
"""

import math
from typing import NamedTuple

import numpy as np

from boardgym.games import calls
from boardgym.games.jit import helper, mix
from boardgym.games.kernels import Record
from boardgym_agents.alphazero.search.tree import Tree, add_pending, back_up, edges_of, utility
from boardgym_agents.learning.encoding import Encoding, Symmetries, encode, permute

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
    slots: np.ndarray  # The cache: direct-mapped slots,
    slot_values: np.ndarray  # their values as the network gave them,
    logits: np.ndarray  # and a ring of the logits of their legal actions.
    symmetries: Symmetries
    zobrist: np.ndarray  # [O, S]
    policy_index: np.ndarray
    views: np.ndarray  # Room for an observation and its image,
    hashes: np.ndarray  # and for [S] hashes.


def new_batch(
    encoding: Encoding, rows: int, leaves: int, symmetric: bool, cache_bits: int
) -> Batch:
    game = encoding.game
    symmetries = Symmetries(*(table if symmetric else table[:1] for table in encoding.symmetries))
    keys = np.random.PCG64(0).random_raw(symmetries.entries.shape[1]).view(np.int64)
    return Batch(
        np.zeros(1, COUNTS),
        *encoding.empty_inputs(rows),
        np.zeros(leaves, LEAF),
        np.zeros((leaves, 2 * game.num_players)),
        np.zeros(2**cache_bits, SLOT),
        np.zeros((2**cache_bits, 2 * game.num_players), np.float32),
        np.zeros(2 ** max(cache_bits + 4, game.num_actions.bit_length()), LOGIT),
        symmetries,
        np.ascontiguousarray(keys[np.argsort(symmetries.entries)].T),
        encoding.policy_index,
        np.zeros((2, *game.observation_shape), np.int8),
        np.zeros(len(symmetries.entries), np.int64),
    )


@helper
def _identify(tree: Tree, batch: Batch, leaf: Record) -> None:
    """Observe `tree.state`, and choose the leaf's symmetry and cache key."""
    node, hashes, zobrist = tree.nodes[leaf.node], batch.hashes, batch.zobrist
    calls.observe(tree.game, tree.state, np.int64(node.player), batch.views[0])
    calls.clear(hashes)
    entries = batch.views[0].flat
    for entry in range(len(zobrist)):
        if entries[entry]:
            for symmetry in range(hashes.size):
                hashes[symmetry] += zobrist[entry, symmetry] * entries[entry]
    for symmetry in range(hashes.size):
        key = mix(hashes[symmetry] + batch.counts[0].salt + 1)
        if symmetry == 0 or key < leaf.key:
            leaf.key, leaf.symmetry = key, symmetry
    # Two positions can look alike and still allow other moves, as under superko.
    for edge in edges_of(tree, node):
        leaf.key += mix(np.int64(batch.symmetries.actions[leaf.symmetry, edge.action]) + 1)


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
    images = batch.symmetries.actions[leaf.symmetry]
    for edge in edges:
        edge.logit = dense[images[edge.action]] - top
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
    node.waiting, node.estimate = False, utility(tree, value, node.player)
    back_up(tree, index, value)


@helper
def request(tree: Tree, batch: Batch, tree_index: int, node: int) -> None:
    """Ask for an evaluation of a new node, whose position is in `tree.state`."""
    counts = batch.counts[0]
    leaf = batch.leaves[counts.leaves]
    leaf.tree, leaf.node = tree_index, node
    _identify(tree, batch, leaf)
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
        permute(batch.views[0], batch.symmetries.entries[leaf.symmetry], batch.views[1])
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
            stored.action = batch.symmetries.actions[leaf.symmetry, edge.action]
            logit = 0.0
            for entry in batch.policy_index[stored.action]:
                logit += policy[entry]
            stored.logit = logit
            counts.logits += 1
        _read_cache(tree, batch, place, where)
    add_pending(tree, leaf.node, -1)
    _settle(tree, batch, place)
