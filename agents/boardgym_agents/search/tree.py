"""Search trees in flat arrays: adding nodes, and keeping a subtree for the next move.

Shapes: T trees, N nodes, E edges, A actions, n players. A value is a vector of 2n numbers: each
player's expected share of the win, then each player's lead in points, squashed into (-1, 1).
"""

import math
from typing import NamedTuple

import numpy as np
from numba import int64

from boardgym.games import Game, calls
from boardgym.games.calls import GameTable
from boardgym.games.kernels import Record
from boardgym.jit import helper, inlined, shuffle
from boardgym.util.checks import BoardgymError
from boardgym.util.machine import memory
from boardgym_agents.search.variants import Variants

PUCT, GUMBEL = range(2)  # The search rules,
MUST_WAIT = BY_POLICY = -1  # and what they may answer in place of a branch.
ROOT = NO_CHILD = 0
RULED_OUT = -1e4  # Added to a proven loss's score, so that it is chosen only among other such.
EDGE = np.dtype([("action", "u4"), ("child", "u4"), ("logit", "f4"), ("prior", "f4")])
NODE = np.dtype(
    [
        ("parent", "u4"),
        ("branch", "u4"),  # Which of the parent's edges leads here.
        ("first", "u4"),  # The node's edges, one per legal action, are first to first + count.
        ("count", "i4"),
        ("visits", "i4"),
        ("pending", "i4"),  # Simulations through here that still await the evaluator.
        ("q", "f4"),  # The mean utility for `mover`.
        ("estimate", "f4"),  # The evaluator's own utility for `player`.
        ("mover", "i1"),  # Who moved into this node.
        ("player", "i1"),  # Who moves next.
        ("winners", "u1"),  # Once proven, who shares first place with best play.
        ("waiting", "?"),  # Whether the evaluator has yet to see this node.
    ]
)
STATUS = np.dtype(
    [
        ("nodes", "i8"),  # How many are in use,
        ("edges", "i8"),  # and of these.
        ("variant", "i8"),
        ("budget", "i8"),  # Simulations to run,
        ("launched", "i8"),  # and those begun.
        ("in_flight", "i8"),  # The most leaves in this batch, or 0 until it is set.
        ("planned", "i8"),  # Above 0, `stopping` raises the budget to more or less than this.
        ("alive", "i8"),  # Gumbel: the candidates in this round of halving,
        ("quota", "i8"),  # and the simulations that each gets.
        ("explores", "?"),  # Whether the root gets noise.
        ("ready", "?"),  # Whether the rule has prepared the root.
    ],
    align=True,
)
# `before` is how many simulations a candidate had when this round of halving began.
CANDIDATE = np.dtype([("branch", "i8"), ("before", "i8"), ("gumbel", "f8"), ("score", "f8")])
# `left` actions from `start` on are untried. `lines` multiplies the choices on the way here.
FRAME = np.dtype(
    [("start", "i8"), ("left", "i8"), *((own, "f8") for own in ("alpha", "beta", "best", "lines"))]
)
_DEEPEST_ENDGAME = 32
# A user's formula, or address 0. The other fields are 0 until it fails, and then its arguments.
SELECTION = np.dtype(
    [("address", "i8"), ("q", "f8"), ("prior", "f8"), ("visits", "i8"), ("parent_visits", "i8")]
)


class SearchSettings(NamedTuple):
    rule: int = PUCT
    leaves: int = 1  # Per tree and batch. More than one brings in virtual loss.
    exploration: float = 1.25
    exploration_base: float = 19_652.0
    first_play_reduction: float = 0.15
    prior_temperature: float = 1.0
    caution: float = 0.0  # PUCT: above 0, play by Q less this over the root of the visits.
    noise_share: float = 0.25
    noise_concentration: float = 10.0  # Dirichlet alpha times the number of legal actions.
    candidates: int = 16
    value_scale: float = 0.3
    score_weight: float = 0.0
    score_scale: float = 1.0
    rollout_weight: float = 0.0
    endgame: int = 0  # The most positions of an exact search at a leaf.


class Forest(NamedTuple):
    games: GameTable  # [variants]
    settings: SearchSettings
    selection: np.ndarray  # [1]
    status: np.ndarray  # [T]
    nodes: np.ndarray  # [T, N], each after its parent
    edges: np.ndarray  # [T, E], in the order of their nodes
    values: np.ndarray  # [T, N, 2n], means
    roots: np.ndarray  # [T, state words]
    rngs: np.ndarray  # [T, 1]
    candidates: np.ndarray  # [T, candidates], for Gumbel search
    # The trees take turns with these:
    state: np.ndarray  # the position that a simulation has reached,
    actions: np.ndarray  # [A] its legal actions,
    noise: np.ndarray  # [A] PUCT's draws for the root,
    improved: np.ndarray  # [A] and Gumbel's improved policy at an interior node.
    frames: np.ndarray  # [D] An exact search keeps its progress at each depth,
    line: np.ndarray  # [D, state words] the positions,
    line_actions: np.ndarray  # [D * A] and their untried actions.


class Tree(NamedTuple):
    """One row of a forest."""

    game: GameTable
    settings: SearchSettings
    selection: Record
    status: Record
    nodes: np.ndarray
    edges: np.ndarray
    values: np.ndarray
    root: np.ndarray
    rng: np.ndarray
    candidates: np.ndarray
    state: np.ndarray
    actions: np.ndarray
    noise: np.ndarray
    improved: np.ndarray
    frames: np.ndarray
    line: np.ndarray
    line_actions: np.ndarray


def new_forest(
    game: Game, variants: Variants, settings: SearchSettings, trees: int, nodes: int, edges: int
) -> Forest:
    depth = _DEEPEST_ENDGAME if settings.endgame else 0
    return Forest(
        variants.tables,
        settings,
        np.zeros(1, SELECTION),
        np.zeros(trees, STATUS),
        np.zeros((trees, nodes), NODE),
        np.zeros((trees, edges + game.num_actions), EDGE),
        np.zeros((trees, nodes, 2 * game.num_players)),
        np.zeros((trees, game.compiled.words), np.int64),
        np.zeros((trees, 1), np.int64),
        np.zeros((trees, settings.candidates), CANDIDATE),
        np.zeros(game.compiled.words, np.int64),
        np.zeros(game.num_actions, np.int32),
        np.zeros(game.num_actions),
        np.zeros(game.num_actions),
        np.zeros(depth, FRAME),
        np.zeros((depth, game.compiled.words), np.int64),
        np.zeros(depth * game.num_actions, np.int32),
    )


def bytes_for(game: Game, nodes: int, branching: int) -> int:
    """What so many nodes take, if each has about `branching` legal actions."""
    return nodes * (NODE.itemsize + 16 * game.num_players + branching * EDGE.itemsize)


def bytes_of(forest: Forest) -> int:
    return forest.nodes.nbytes + forest.edges.nbytes + forest.values.nbytes


def can_double(forest: Forest) -> bool:
    return 4 * bytes_of(forest) < memory()


def grown(forest: Forest) -> Forest:
    """The forest, with whichever arrays a tree has filled made twice as long."""

    def doubled(array: np.ndarray) -> np.ndarray:
        longer = np.zeros((len(array), 2 * array.shape[1], *array.shape[2:]), array.dtype)
        longer[:, : array.shape[1]] = array
        return longer

    if not can_double(forest):
        raise BoardgymError("This search has outgrown the memory. Use fewer simulations.")
    if forest.status["nodes"].max() == forest.nodes.shape[1]:
        forest = forest._replace(nodes=doubled(forest.nodes), values=doubled(forest.values))
    if forest.status["edges"].max() + forest.actions.size > forest.edges.shape[1]:
        forest = forest._replace(edges=doubled(forest.edges))
    return forest


@inlined
def tree_of(forest: Forest, index: int) -> Tree:
    return Tree(
        forest.games[forest.status[index].variant :],
        forest.settings,
        forest.selection[0],
        forest.status[index],
        forest.nodes[index],
        forest.edges[index],
        forest.values[index],
        forest.roots[index],
        forest.rngs[index],
        forest.candidates[index],
        forest.state,
        forest.actions,
        forest.noise,
        forest.improved,
        forest.frames,
        forest.line,
        forest.line_actions,
    )


@helper
def is_full(tree: Tree) -> bool:
    return (
        tree.status.nodes == tree.nodes.size
        or tree.status.edges + tree.actions.size > tree.edges.size
    )


@inlined
def edges_of(tree: Tree, node: Record) -> np.ndarray:
    return tree.edges[node.first : node.first + node.count]


@helper
def utility(tree: Tree, value: np.ndarray, player: int) -> float:
    return value[player] + tree.settings.score_weight * value[value.size // 2 + player]


@helper
def worst_utility(tree: Tree) -> float:
    """That of a loss by a wide margin."""
    return -tree.settings.score_weight


@helper
def is_lost(node: Record) -> bool:
    """Whether the move into this node is proven to lose."""
    return node.winners != 0 and not node.winners >> node.mover & 1


@helper
def final_value(game: GameTable, state: np.ndarray, scale: float, out: np.ndarray) -> int:
    """Write the value of a finished game, and return its winners."""
    players, winners = calls.num_players(game), calls.winners(game, state)
    for player in range(players):
        out[player] = (calls.outcome(game, winners, player) + 1.0) / players
        out[players + player] = math.tanh(calls.margin(game, state, player) / scale)
    return winners


@helper
def add_node(tree: Tree, parent: int, branch: int) -> int:
    """Add the position in `tree.state`. A finished game is proven at once."""
    index, status = tree.status.nodes, tree.status
    node = tree.nodes[index]
    node.parent, node.branch, node.first = parent, branch, status.edges
    node.count = calls.legal_actions(tree.game, tree.state, tree.actions)
    node.player = calls.to_play(tree.state)
    node.mover = tree.nodes[parent].player
    node.visits = node.pending = node.winners = 0
    node.q = node.estimate = 0.0
    node.waiting = not calls.is_over(tree.state)
    calls.clear(tree.values[index])
    # Every choice among the edges takes the first of equals, so this order is what breaks ties.
    shuffle(tree.rng, tree.actions, int64(node.count))
    for offset in range(node.count):
        edge = tree.edges[status.edges + offset]
        edge.action, edge.child = tree.actions[offset], NO_CHILD
    if index != ROOT:
        tree.edges[tree.nodes[parent].first + branch].child = index
    if not node.waiting:
        scale = tree.settings.score_scale
        node.winners = final_value(tree.game, tree.state, scale, tree.values[index])
        node.q = utility(tree, tree.values[index], node.mover)
    status.nodes += 1
    status.edges += node.count
    return index


@helper
def set_priors(edges: np.ndarray, temperature: float) -> None:
    """The softmax of the edges' logits, which are left as the logarithms of the priors."""
    top, total = -np.inf, 0.0
    for edge in edges:
        top = max(top, edge.logit)
    for edge in edges:
        edge.logit = (edge.logit - top) / temperature
        edge.prior = math.exp(edge.logit)
        total += edge.prior
    log_total = math.log(total)
    for edge in edges:
        edge.logit -= log_total
        edge.prior /= total


@helper
def keep_subtree(tree: Tree, top: int) -> None:
    """Make node `top` the root, moving its subtree to the front. NO_CHILD empties the tree.

    So does a node that an exact search has proven, since it has no edges to choose from.
    """
    status, nodes, edges = tree.status, tree.nodes, tree.edges
    size = status.nodes if top != NO_CHILD and nodes[top].count else 0
    status.nodes = status.edges = 0
    # Nothing is in flight, so `waiting` is free to mark the children of nodes already moved.
    for index in range(top, size):
        if index != top and not nodes[index].waiting:
            continue
        nodes[status.nodes] = nodes[index]
        calls.copy(tree.values[index], tree.values[status.nodes])
        node = nodes[status.nodes]
        node.waiting = False
        if index != top:
            edges[nodes[node.parent].first + node.branch].child = status.nodes
        for offset in range(node.count):
            edges[status.edges + offset] = edges[node.first + offset]
            child = edges[status.edges + offset].child
            if child != NO_CHILD:
                nodes[child].waiting, nodes[child].parent = True, status.nodes
        node.first = status.edges
        status.nodes += 1
        status.edges += node.count
