"""UCT (Kocsis and Szepesvári, 2006), with the MCTS-Solver of Winands and others (2008).

A tree is one array of nodes, in which each node's children form a linked list. A simulation adds
one node, so the memory grows with the simulations and not with the number of legal actions.

A node stores no list of its untried actions. It steps through its legal actions from a random
start, by a random stride that shares no factor with their number. That meets each action once.

A node's *mover* is the player who moved into it, and the node's values are from that player's side.
A value runs from -1 for a loss to 1 for a sole win. A node is *proven* once its result under best
play is known.

Shapes: A actions, n players.
"""

import math

import numpy as np
from numba import int64

from boardgym.games import calls
from boardgym.games.calls import GameTable
from boardgym.games.kernels import Record
from boardgym.jit import helper, kernel, lowest_bit, random_below

ROOT = 0
NONE = 0  # The root is no node's child or sibling, so its index can end a list.
UNCOUNTED = -1  # The `untried` of a node whose legal actions have not been counted yet.

NODE = np.dtype(
    [
        ("mean", "f4"),  # The mean value, or the exact value once the node is proven.
        ("doubt", "f4"),  # 1 / sqrt(visits), or 0 once the node is proven.
        ("sibling", "i4"),  # The parent's next child, or NONE.
        ("child", "i4"),  # The first child, or NONE.
        ("parent", "i4"),
        ("visits", "i4"),
        ("action", "i4"),  # The action that leads from the parent to this node.
        ("untried", "i4"),  # The number of legal actions that have no child yet, or UNCOUNTED.
        ("total", "f8"),  # The sum of the values.
        ("cursor", "i4"),  # The place, among the legal actions, of the one that was tried last.
        ("stride", "i2"),
        ("mover", "i1"),
        ("winners", "u1"),  # A bit for each player who wins with best play, or 0 until proven.
    ]
)


@helper
def _value(game: GameTable, winners: int, player: int) -> float:
    """Return a finished game's value for a player: the share of the win, scaled to [-1, 1]."""
    return 2.0 * (calls.outcome(game, winners, player) + 1.0) / calls.num_players(game) - 1.0


@helper
def _select(nodes: np.ndarray, parent: Record, exploration: float) -> int:
    """Return the child with the highest UCB1: mean + exploration * sqrt(log(N) / visits)."""
    weight = np.float32(exploration * math.sqrt(math.log(parent.visits)))
    best = NONE
    best_score = np.float32(-np.inf)
    index = int64(parent.child)
    while index != NONE:
        node = nodes[np.uint64(index)]  # An unsigned index saves Numba's check for negative ones.
        score = node.mean + weight * node.doubt
        if score > best_score:
            best = index
            best_score = score
        index = int64(node.sibling)
    return best


@helper
def _least_visited_equal(nodes: np.ndarray, proven: int) -> int:
    """Return the least visited of a proven node and those proven siblings that are as good.

    With more than two players, moves that are equal for the mover may differ for the others. Taking
    those moves in turn gives the other players their true odds.
    """
    best = proven
    index = int64(nodes[nodes[proven].parent].child)
    while index != NONE:
        node = nodes[index]
        if node.winners and node.mean == nodes[best].mean and node.visits < nodes[best].visits:
            best = index
        index = int64(node.sibling)
    return best


@helper
def _untried_action(
    game: GameTable, state: np.ndarray, node: Record, actions: np.ndarray, rng: np.ndarray
) -> int:
    """Return the node's next untried action, and count that action as tried."""
    count = calls.legal_actions(game, state, actions)
    if node.untried == UNCOUNTED:
        node.untried = count
        node.cursor = random_below(rng, count)
        stride = 1 + random_below(rng, min(count, 2**14))  # It must fit into 16 bits.
        while math.gcd(stride, count) != 1:
            stride += 1
        node.stride = stride
    node.untried -= 1
    node.cursor = (node.cursor + node.stride) % count
    return actions[node.cursor]


@helper
def _prove(game: GameTable, node: Record, winners: int) -> None:
    node.winners = winners
    node.doubt = 0.0
    node.mean = _value(game, winners, node.mover)


@helper
def _try_to_prove(game: GameTable, nodes: np.ndarray, parent: int) -> None:
    """Prove the node `parent` if its result follows from its children's.

    It follows if one child is a sole win for the player to move. It also follows if every move is
    proven, and the player's best moves all have the same winners.

    With more than two players, two moves can be equally good for the player and still have
    different winners. Nobody knows which of them the player will take, so the node stays unproven.
    The root is an exception, because there the search itself takes the move.
    """
    node = nodes[parent]
    all_proven = node.untried == 0
    same_winners = True
    best = NONE
    index = int64(node.child)
    while index != NONE:
        child = nodes[index]
        if not child.winners:
            all_proven = False
        elif best == NONE or child.mean > nodes[best].mean:
            same_winners = True
            best = index
        elif child.mean == nodes[best].mean:
            same_winners &= child.winners == nodes[best].winners
        index = int64(child.sibling)
    if nodes[best].mean == 1.0 or (all_proven and (same_winners or parent == ROOT)):
        _prove(game, node, nodes[best].winners)


@helper
def _credit_first_move(
    game: GameTable, nodes: np.ndarray, index: int, winners: int, wins: np.ndarray
) -> None:
    """Add each player's share of a win to `wins` [A * n], under the root's move towards `index`."""
    while nodes[index].parent != ROOT:
        index = int64(nodes[index].parent)
    players = calls.num_players(game)
    for player in range(players):
        share = (calls.outcome(game, winners, player) + 1.0) / players
        wins[nodes[index].action * players + player] += share


@helper
def _descend(game: GameTable, state: np.ndarray, nodes: np.ndarray, exploration: float) -> int:
    """Go down from the root to a node that is proven or has an untried action. Return its index.

    The moves on the way are played on `state`, which must begin as the root's position.
    """
    index = int64(ROOT)
    while nodes[index].untried == 0 and not nodes[index].winners:
        index = _select(nodes, nodes[index], exploration)
        if nodes[index].winners and calls.num_players(game) > 2:
            index = _least_visited_equal(nodes, index)
        calls.play(game, state, nodes[index].action)
    return index


@helper
def _back_up(
    game: GameTable, nodes: np.ndarray, index: int, winners: int, is_newly_proven: bool
) -> None:
    """Count a game that `winners` won, at node `index` and at each node above it."""
    winners_value = _value(game, winners, lowest_bit(winners))  # All winners get the same value.
    while True:
        node = nodes[index]
        node.visits += 1
        if not node.winners:
            node.total += winners_value if (winners >> node.mover) & 1 else -1.0
            node.mean = node.total / node.visits
            node.doubt = 1.0 / math.sqrt(node.visits)
            if is_newly_proven:
                _try_to_prove(game, nodes, index)
        is_newly_proven = is_newly_proven and node.winners != 0
        if index == ROOT:
            return
        index = int64(node.parent)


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
    """Run `simulations` more simulations, or fewer if the root is proven. Return the tree's size.

    Args:
        root: The root's position.
        state: Working space for one position.
        actions: Working space [A].
        nodes: The tree, which is followed by at least `simulations` zeroed nodes.
        size: The number of nodes in the tree so far.
        wins: [A * n], or empty. A node keeps only its mover's results. So for an analysis, this
            array adds up every player's share of the wins after each of the root's moves.
    """
    for _ in range(simulations):
        if nodes[ROOT].winners:
            break
        calls.copy(root, state)
        index = _descend(game, state, nodes, exploration)
        winners = int64(nodes[index].winners)
        is_newly_proven = False

        if not winners:  # Add a leaf, and play a random game from there.
            parent = nodes[index]
            leaf = nodes[size]
            leaf.action = _untried_action(game, state, parent, actions, rng)
            leaf.parent = index
            leaf.mover = calls.to_play(state)
            leaf.untried = UNCOUNTED
            leaf.sibling = parent.child
            parent.child = size
            index = size
            size += 1
            calls.play(game, state, leaf.action)
            is_newly_proven = calls.is_over(state)
            calls.playout(game, state, rng, actions)
            winners = calls.winners(game, state)
            if is_newly_proven:
                _prove(game, leaf, winners)

        if wins.size:
            _credit_first_move(game, nodes, index, winners, wins)
        _back_up(game, nodes, index, winners, is_newly_proven)
    return size


@kernel
def absorb(nodes: np.ndarray, size: int, other: np.ndarray, by_action: np.ndarray) -> int:
    """Add the results of the root's moves in the tree `other` to those in the tree `nodes`.

    `by_action` [A] is zeroed working space. Returns the new size of `nodes`, which gains a node for
    each move that only `other` has tried.
    """
    root = nodes[ROOT]
    index = int64(root.child)
    while index != NONE:
        by_action[nodes[index].action] = index
        index = int64(nodes[index].sibling)

    index = int64(other[ROOT].child)
    while index != NONE:
        source = other[index]
        if by_action[source.action] == NONE:
            nodes[size].action = source.action
            nodes[size].sibling = root.child
            root.child = size
            by_action[source.action] = size
            size += 1
        node = nodes[by_action[source.action]]
        node.visits += source.visits
        node.total += source.total
        if source.winners:
            node.winners = source.winners
            node.mean = source.mean
        elif not node.winners:
            node.mean = node.total / node.visits
        index = int64(source.sibling)
    if not root.winners:
        root.winners = other[ROOT].winners
    return size


@kernel
def best_action(nodes: np.ndarray, rng: np.ndarray) -> int:
    """Return a proven win, or else the most visited move that is not a proven loss.

    If the root is proven, its proven moves are ranked by their exact values. Ties break at random.
    """
    best = NONE
    best_score = -np.inf
    ties = 0
    index = int64(nodes[ROOT].child)
    while index != NONE:
        node = nodes[index]
        score = node.visits + node.mean / 4.0  # The mean only decides between equal visits.
        if node.winners and (nodes[ROOT].winners or abs(node.mean) == 1.0):
            score += 1e12 * node.mean
        if score > best_score:
            best_score = score
            ties = 0
        if score == best_score:
            ties += 1
            if random_below(rng, ties) == 0:
                best = index
        index = int64(node.sibling)
    return nodes[best].action


def children(nodes: np.ndarray, index: int) -> list[int]:
    """Return the indices of a node's children."""
    indices = []
    child = int(nodes["child"][index])
    while child != NONE:
        indices.append(child)
        child = int(nodes["sibling"][child])
    return indices


def principal_line(nodes: np.ndarray, index: int) -> list[int]:
    """Return the indices of a node, of its most visited child, of that child's, and so on."""
    line = [index]
    while below := children(nodes, line[-1]):
        line.append(below[nodes["visits"][below].argmax()])
    return line
