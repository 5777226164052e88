"""UCT (Kocsis and Szepesvári, 2006) with the solver of Winands and others (2008).

A simulation adds one node, so memory grows with simulations alone, whatever the branching. A node
stores no list of untried actions: it steps through its legal actions with a random stride.
"""

import math

import numpy as np
from numba import int64

from boardgym.games import calls
from boardgym.games.calls import GameTable
from boardgym.games.kernels import Record
from boardgym.jit import helper, kernel, lowest_bit, random_below

ROOT = NONE = 0  # The root is nobody's child or sibling.
NODE = np.dtype(
    [
        ("mean", "f4"),  # Of the mover's returns, scaled to [-1, 1]. Exact once proven.
        ("doubt", "f4"),  # 1 / sqrt(visits), and 0 once proven.
        ("sibling", "i4"),
        ("child", "i4"),
        ("parent", "i4"),
        ("visits", "i4"),
        ("action", "i4"),
        ("untried", "i4"),  # -1 until the actions have been counted.
        ("total", "f8"),
        ("cursor", "i4"),
        ("stride", "i2"),
        ("mover", "i1"),  # Who played `action`.
        ("winners", "u1"),  # Once proven, who shares first place with best play.
    ]
)


@helper
def _value(game: GameTable, winners: int, player: int) -> float:
    return 2.0 * (calls.outcome(game, winners, player) + 1.0) / calls.num_players(game) - 1.0


@helper
def _select(nodes: np.ndarray, parent: Record, exploration: float) -> int:
    weight = np.float32(exploration * math.sqrt(math.log(parent.visits)))
    best, top, index = NONE, np.float32(-np.inf), int64(parent.child)
    while index != NONE:
        node = nodes[np.uint64(index)]
        score = node.mean + weight * node.doubt
        if score > top:
            best, top = index, score
        index = int64(node.sibling)
    return best


@helper
def _untried_action(
    game: GameTable, state: np.ndarray, node: Record, actions: np.ndarray, rng: np.ndarray
) -> int:
    count = calls.legal_actions(game, state, actions)
    if node.untried < 0:
        node.untried, node.cursor = count, random_below(rng, count)
        stride = 1 + random_below(rng, min(count, 2**14))
        while math.gcd(stride, count) != 1:
            stride += 1
        node.stride = stride
    node.untried -= 1
    node.cursor = (node.cursor + node.stride) % count
    return actions[node.cursor]


@helper
def _prove(game: GameTable, node: Record, winners: int) -> None:
    node.winners, node.doubt, node.mean = winners, 0.0, _value(game, winners, node.mover)


@helper
def _try_to_prove(game: GameTable, nodes: np.ndarray, parent: int) -> None:
    """A node is proven by a child that wins outright, or by the best when all are proven.

    With more than two players, equally good moves may crown different winners. Nobody can know
    which the player will take, so only the root, where the choice is ours, is proven then.
    """
    node = nodes[parent]
    complete, agreed, best, index = node.untried == 0, True, NONE, int64(node.child)
    while index != NONE:
        child = nodes[index]
        if not child.winners:
            complete = False
        elif best == NONE or child.mean > nodes[best].mean:
            agreed, best = True, index
        elif child.mean == nodes[best].mean:
            agreed &= child.winners == nodes[best].winners
        index = int64(child.sibling)
    if nodes[best].mean == 1.0 or (complete and (agreed or parent == ROOT)):
        _prove(game, node, nodes[best].winners)


@helper
def _least_visited_equal(nodes: np.ndarray, proven: int) -> int:
    """Taking equally good proven moves in turn gives the other players their true odds."""
    best, index = proven, int64(nodes[nodes[proven].parent].child)
    while index != NONE:
        node = nodes[index]
        if node.winners and node.mean == nodes[best].mean and node.visits < nodes[best].visits:
            best = index
        index = int64(node.sibling)
    return best


@helper
def _credit(game: GameTable, nodes: np.ndarray, index: int, winners: int, wins: np.ndarray) -> None:
    """Add each player's share of a win to the row of the first move that leads to this node."""
    while nodes[index].parent != ROOT:
        index = int64(nodes[index].parent)
    players = calls.num_players(game)
    for player in range(players):
        share = (calls.outcome(game, winners, player) + 1.0) / players
        wins[nodes[index].action * players + player] += share


@kernel
def simulate(
    game: GameTable,
    root: np.ndarray,
    state: np.ndarray,
    actions: np.ndarray,
    nodes: np.ndarray,
    size: int,
    simulations: int,
    exploration: float,
    rng: np.ndarray,
    wins: np.ndarray,
) -> int:
    """Grow a tree of `size` nodes, which has zeroed space for more. Returns its new size.

    A node keeps only its mover's results. Unless it is empty, `wins` [actions * players] adds up
    every player's, by first move.
    """
    for _ in range(simulations):
        if nodes[ROOT].winners:
            break
        calls.copy(root, state)
        index = int64(ROOT)
        while nodes[index].untried == 0 and not nodes[index].winners:
            index = _select(nodes, nodes[index], exploration)
            if nodes[index].winners and calls.num_players(game) > 2:
                index = _least_visited_equal(nodes, index)
            calls.play(game, state, nodes[index].action)
        winners, proven = int64(nodes[index].winners), False
        if not winners:
            parent, leaf = nodes[index], nodes[size]
            leaf.action = _untried_action(game, state, parent, actions, rng)
            leaf.parent, leaf.mover, leaf.untried = index, calls.to_play(state), -1
            leaf.sibling, parent.child = parent.child, size
            index = size
            size += 1
            calls.play(game, state, leaf.action)
            proven = calls.is_over(state)
            calls.playout(game, state, rng, actions)
            winners = calls.winners(game, state)
            if proven:
                _prove(game, leaf, winners)
        if wins.size:
            _credit(game, nodes, index, winners, wins)
        share = _value(game, winners, lowest_bit(winners))
        while True:
            node = nodes[index]
            node.visits += 1
            if not node.winners:
                node.total += share if winners >> node.mover & 1 else -1.0
                node.mean, node.doubt = node.total / node.visits, 1.0 / math.sqrt(node.visits)
                if proven:
                    _try_to_prove(game, nodes, index)
            proven = proven and node.winners != 0
            if index == ROOT:
                break
            index = int64(node.parent)
    return size


@kernel
def absorb(nodes: np.ndarray, size: int, other: np.ndarray, by_action: np.ndarray) -> int:
    """Add another tree's first moves to those of this one. `by_action` is a zeroed buffer."""
    root, index = nodes[ROOT], int64(nodes[ROOT].child)
    while index != NONE:
        by_action[nodes[index].action] = index
        index = int64(nodes[index].sibling)
    index = int64(other[ROOT].child)
    while index != NONE:
        theirs = other[index]
        if by_action[theirs.action] == NONE:
            nodes[size].action, nodes[size].sibling = theirs.action, root.child
            by_action[theirs.action] = root.child = size
            size += 1
        node = nodes[by_action[theirs.action]]
        node.visits += theirs.visits
        node.total += theirs.total
        if theirs.winners:
            node.winners, node.mean = theirs.winners, theirs.mean
        elif not node.winners:
            node.mean = node.total / node.visits
        index = int64(theirs.sibling)
    root.winners = root.winners or other[ROOT].winners
    return size


@kernel
def best_action(nodes: np.ndarray, rng: np.ndarray) -> int:
    """A proven win, or else the most visited move that is not a proven loss."""
    best, top, ties, index = NONE, -np.inf, 0, int64(nodes[ROOT].child)
    while index != NONE:
        node = nodes[index]
        score = node.visits + node.mean / 4.0
        if node.winners and (nodes[ROOT].winners or abs(node.mean) == 1.0):
            score += 1e12 * node.mean
        if score > top:
            top, ties = score, 0
        if score == top:
            ties += 1
            if random_below(rng, ties) == 0:
                best = index
        index = int64(node.sibling)
    return nodes[best].action


def children(nodes: np.ndarray, index: int) -> list[int]:
    found, child = [], int(nodes["child"][index])
    while child != NONE:
        found.append(child)
        child = int(nodes["sibling"][child])
    return found


def principal_line(nodes: np.ndarray, index: int) -> list[int]:
    """A node, its most visited child, and so on."""
    line = [index]
    while below := children(nodes, line[-1]):
        line.append(below[nodes["visits"][below].argmax()])
    return line
