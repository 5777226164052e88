"""Search trees in flat arrays: their layout, adding a node, and keeping a subtree.

Shapes: T trees, N nodes, E edges, A actions, n players, W int64 words of a game's state.

A *value* is a vector [2n]. Its first half is each player's expected share of the win: 1 for a sole
winner, 1/2 for each of two who tie, and 0 for a loser. Its second half is each player's lead in
points, as tanh(lead / score_scale). In a tree, both halves are in the order of the seats.

A player's *utility* is the one number that the player maximises: the share of the win, plus
`score_weight` times the squashed lead. The papers' Q is a mean utility.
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

# The search rules.
PUCT = 0
GUMBEL = 1

MUST_WAIT = -1  # From a rule's `select`: no branch can be chosen until pending leaves are answered.
BY_POLICY = -1  # From a rule's `choose`: the caller is to pick the branch by the policy's weights.

ROOT = 0
NO_CHILD = 0  # The root is no node's child, so its index can mark an edge that is still untried.

# This is added to the score of a proven loss, so that the move is chosen only if every move loses.
RULED_OUT = -1e4

_DEEPEST_ENDGAME = 32  # An exact search gives up at this many plies.

EDGE = np.dtype(
    [
        ("action", "u4"),
        ("child", "u4"),  # The index of the node after the action, or NO_CHILD.
        ("logit", "f4"),  # The logarithm of the prior, without any root noise.
        ("prior", "f4"),
    ]
)
NODE = np.dtype(
    [
        ("parent", "u4"),
        ("branch", "u4"),  # Which of the parent's edges leads to this node.
        ("first", "u4"),  # The index of the node's first edge. Its other edges follow that one.
        ("count", "i4"),  # The number of its edges.
        ("visits", "i4"),
        ("pending", "i4"),  # Simulations through this node that still await the evaluator.
        ("q", "f4"),  # The mean utility for `mover`.
        ("estimate", "f4"),  # The utility for `player` that the node was given as a new leaf.
        ("mover", "i1"),  # The player who moved into this node.
        ("player", "i1"),  # The player who moves next.
        ("winners", "u1"),  # A bit for each player who wins with best play, or 0 until proven.
        ("waiting", "?"),  # Whether the node still awaits the evaluator.
    ]
)
# How far the search of one tree has come.
STATUS = np.dtype(
    [
        ("nodes", "i8"),  # The number of nodes in use.
        ("edges", "i8"),  # The number of edges in use.
        ("variant", "i8"),  # Which of the forest's games this tree plays.
        ("budget", "i8"),  # The number of simulations to run.
        ("launched", "i8"),  # The number of simulations begun.
        ("in_flight", "i8"),  # The most pending leaves in the current batch, or 0 if not yet set.
        ("planned", "i8"),  # The usual budget while `stopping` decides the real one, or else 0.
        ("alive", "i8"),  # Gumbel: the number of candidates in this round of sequential halving.
        ("quota", "i8"),  # Gumbel: the simulations that each candidate gets in this round.
        ("explores", "?"),  # Whether the root gets noise.
        ("ready", "?"),  # Whether the rule's `prepare_root` has been called.
    ],
    align=True,
)
# A root move that Gumbel search considers.
CANDIDATE = np.dtype(
    [
        ("branch", "i8"),
        ("earlier_visits", "i8"),  # Its visits when this round of sequential halving began.
        ("gumbel", "f8"),  # Its Gumbel noise, g.
        ("score", "f8"),  # The number by which the candidates were last sorted.
    ]
)
# One ply on the stack of an exact endgame search. Leads are the first player's.
FRAME = np.dtype(
    [
        ("start", "i8"),  # Where the untried actions begin in `line_actions`.
        ("untried", "i8"),  # The number of untried actions.
        ("alpha", "f8"),
        ("beta", "f8"),
        ("best", "f8"),  # The lead after the best action so far.
        ("lines", "f8"),  # The product of the numbers of legal actions, from the leaf to this ply.
    ]
)
# A user's formula in place of PUCT's. If the formula fails, the last four fields keep the arguments
# of its first failure. Until then `parent_visits` is 0, which it never is in a real call.
SELECTION = np.dtype(
    [
        ("address", "i8"),  # The address of its machine code, or 0 if the user gave no formula.
        ("q", "f8"),
        ("prior", "f8"),
        ("visits", "i8"),
        ("parent_visits", "i8"),
    ]
)


class SearchSettings(NamedTuple):
    """The constants of a search.

    Attributes:
        rule: PUCT or GUMBEL.
        leaves: The most leaves that one tree puts into one batch. Above 1, virtual loss keeps
            those leaves apart.
        exploration: PUCT's c_init.
        exploration_base: PUCT's c_base.
        first_play_reduction: PUCT. An untried move is given its parent's Q, minus this number
            times the square root of the total prior of the moves that have been tried.
        prior_temperature: The evaluator's logits are divided by this number.
        caution: PUCT. Above 0, the search plays the move with the highest
            Q - caution / sqrt(visits), and not the move with the most visits.
        noise_share: PUCT. The weight of the Dirichlet noise in the root's priors.
        noise_concentration: PUCT. The noise's alpha is this number divided by the number of legal
            actions.
        candidates: Gumbel search's m, the number of root moves that it samples.
        value_scale: Gumbel search's c_scale.
        score_weight: The weight of the lead in a utility.
        score_scale: A lead in points is divided by this number before tanh squashes it.
        rollout_weight: The weight of a random playout's result in each leaf's value.
        endgame: The most positions that an exact search of one leaf may visit. With 0, there is
            no exact search.
    """

    rule: int = PUCT
    leaves: int = 1
    exploration: float = 1.25
    exploration_base: float = 19_652.0
    first_play_reduction: float = 0.15
    prior_temperature: float = 1.0
    caution: float = 0.0
    noise_share: float = 0.25
    noise_concentration: float = 10.0
    candidates: int = 16
    value_scale: float = 0.3
    score_weight: float = 0.0
    score_scale: float = 1.0
    rollout_weight: float = 0.0
    endgame: int = 0


class Forest(NamedTuple):
    """All the trees of a search, and the working space that they share."""

    games: GameTable  # [variants]: the compiled rules of each variant.
    settings: SearchSettings
    selection: np.ndarray  # [1] of SELECTION

    # Each tree has one row of these arrays.
    status: np.ndarray  # [T] of STATUS
    nodes: np.ndarray  # [T, N] of NODE. A node always comes after its parent.
    edges: np.ndarray  # [T, E] of EDGE, in the order of their nodes.
    values: np.ndarray  # [T, N, 2n]: each node's mean value, or its exact value once it is proven.
    roots: np.ndarray  # [T, W]: the root's position.
    rngs: np.ndarray  # [T, 1]: the state of a random generator.
    candidates: np.ndarray  # [T, m] of CANDIDATE, for Gumbel search.

    # Only one tree works at a time, so all trees share these arrays.
    state: np.ndarray  # [W]: the position that the current simulation has reached.
    actions: np.ndarray  # [A]: the legal actions of that position.
    noise: np.ndarray  # [A]: PUCT's noise for the root.
    improved: np.ndarray  # [A]: Gumbel search's improved policy at a node below the root.
    frames: np.ndarray  # [D] of FRAME: the stack of an exact search of at most D plies.
    line: np.ndarray  # [D, W]: the position at each ply of the exact search.
    line_actions: np.ndarray  # [D * A]: the untried actions of those positions.


class Tree(NamedTuple):
    """A view of one tree of a `Forest`. Its fields are the forest's, without the axis T."""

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
    """Make empty trees, each with room for `nodes` nodes and at least `edges` edges."""
    depth = _DEEPEST_ENDGAME if settings.endgame else 0
    return Forest(
        games=variants.tables,
        settings=settings,
        selection=np.zeros(1, SELECTION),
        status=np.zeros(trees, STATUS),
        nodes=np.zeros((trees, nodes), NODE),
        edges=np.zeros((trees, edges + game.num_actions), EDGE),
        values=np.zeros((trees, nodes, 2 * game.num_players)),
        roots=np.zeros((trees, game.compiled.words), np.int64),
        rngs=np.zeros((trees, 1), np.int64),
        candidates=np.zeros((trees, settings.candidates), CANDIDATE),
        state=np.zeros(game.compiled.words, np.int64),
        actions=np.zeros(game.num_actions, np.int32),
        noise=np.zeros(game.num_actions),
        improved=np.zeros(game.num_actions),
        frames=np.zeros(depth, FRAME),
        line=np.zeros((depth, game.compiled.words), np.int64),
        line_actions=np.zeros(depth * game.num_actions, np.int32),
    )


def bytes_for(game: Game, nodes: int, branching: int) -> int:
    """Estimate the memory that `nodes` nodes need, if each has `branching` legal actions."""
    value_bytes = 2 * game.num_players * np.dtype(np.float64).itemsize
    return nodes * (NODE.itemsize + value_bytes + branching * EDGE.itemsize)


def bytes_of(forest: Forest) -> int:
    """Return the size of the arrays that grow with the search."""
    return forest.nodes.nbytes + forest.edges.nbytes + forest.values.nbytes


def can_double(forest: Forest) -> bool:
    """Return whether the forest, if doubled, would take less than half of the machine's memory."""
    return 4 * bytes_of(forest) < memory()


def grown(forest: Forest) -> Forest:
    """Return the forest with twice the room for nodes or for edges, whichever a tree has filled.

    Kernels cannot allocate arrays. So a kernel returns when a tree is full, and Python calls this.
    """
    if not can_double(forest):
        raise BoardgymError("This search has outgrown the memory. Use fewer simulations.")
    if forest.status["nodes"].max() == forest.nodes.shape[1]:
        forest = forest._replace(nodes=_doubled(forest.nodes), values=_doubled(forest.values))
    if forest.status["edges"].max() + forest.actions.size > forest.edges.shape[1]:
        forest = forest._replace(edges=_doubled(forest.edges))
    return forest


def _doubled(array: np.ndarray) -> np.ndarray:
    """Copy an array [T, K, ...] into the front of a zeroed array [T, 2K, ...]."""
    longer = np.zeros((len(array), 2 * array.shape[1], *array.shape[2:]), array.dtype)
    longer[:, : array.shape[1]] = array
    return longer


@inlined
def tree_of(forest: Forest, index: int) -> Tree:
    return Tree(
        forest.games[forest.status[index].variant :],  # The rules read only a table's first row.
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
    """Return whether one more node might not fit. A node can have up to A edges."""
    return (
        tree.status.nodes == tree.nodes.size
        or tree.status.edges + tree.actions.size > tree.edges.size
    )


@inlined
def edges_of(tree: Tree, node: Record) -> np.ndarray:
    """Return a view of the node's edges, indexed by branch."""
    return tree.edges[node.first : node.first + node.count]


@helper
def utility(tree: Tree, value: np.ndarray, player: int) -> float:
    """Return the player's utility, given a `value` [2n]."""
    return value[player] + tree.settings.score_weight * value[value.size // 2 + player]


@helper
def worst_utility(tree: Tree) -> float:
    """Return the utility of a loss by a wide margin: a share of 0, and a squashed lead of -1."""
    return -tree.settings.score_weight


@helper
def is_lost(node: Record) -> bool:
    """Return whether the move into this node is proven to lose for the player who makes it."""
    return node.winners != 0 and not (node.winners >> node.mover) & 1


@helper
def final_value(game: GameTable, state: np.ndarray, scale: float, out: np.ndarray) -> int:
    """Write the value of a finished game to `out` [2n], and return a bit for each winner."""
    players = calls.num_players(game)
    winners = calls.winners(game, state)
    for player in range(players):
        # An outcome runs from -1 for a loser to players - 1 for a sole winner.
        out[player] = (calls.outcome(game, winners, player) + 1.0) / players
        out[players + player] = math.tanh(calls.margin(game, state, player) / scale)
    return winners


@helper
def add_node(tree: Tree, parent: int, branch: int) -> int:
    """Add the position in `tree.state` below a branch of `parent`, and return the node's index.

    A finished game is proven at once. Any other node has no priors until it has been evaluated.
    """
    status = tree.status
    index = status.nodes
    node = tree.nodes[index]
    node.parent = parent
    node.branch = branch
    node.first = status.edges
    node.count = calls.legal_actions(tree.game, tree.state, tree.actions)
    node.player = calls.to_play(tree.state)
    node.mover = tree.nodes[parent].player
    node.visits = 0
    node.pending = 0
    node.winners = 0
    node.q = 0.0
    node.estimate = 0.0
    node.waiting = not calls.is_over(tree.state)
    calls.clear(tree.values[index])

    # Selection takes the first of equally good edges, so a random order breaks ties at random.
    shuffle(tree.rng, tree.actions, int64(node.count))
    for offset in range(node.count):
        edge = tree.edges[status.edges + offset]
        edge.action = tree.actions[offset]
        edge.child = NO_CHILD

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
    """Set the priors to softmax(logits / temperature), and the logits to the priors' logarithms."""
    highest = -np.inf
    for edge in edges:
        highest = max(highest, edge.logit)
    total = 0.0
    for edge in edges:
        edge.logit = (edge.logit - highest) / temperature
        edge.prior = math.exp(edge.logit)
        total += edge.prior
    log_total = math.log(total)
    for edge in edges:
        edge.logit -= log_total
        edge.prior /= total


@helper
def keep_subtree(tree: Tree, top: int) -> None:
    """Make node `top` the root, and drop every node that is not below it.

    The tree becomes empty if `top` is NO_CHILD. It also becomes empty if `top` has no edges, as
    after an exact search, because such a root would offer no move.

    The kept nodes move to the front of the arrays in one pass, in which each parent is met before
    its children. No leaf may be pending, because the pass borrows the field `waiting` to mark the
    children of the nodes that it has moved.
    """
    status = tree.status
    nodes = tree.nodes
    edges = tree.edges
    old_size = status.nodes if top != NO_CHILD and nodes[top].count else 0
    status.nodes = 0
    status.edges = 0
    for old_index in range(top, old_size):
        if old_index != top and not nodes[old_index].waiting:
            continue
        new_index = status.nodes
        nodes[new_index] = nodes[old_index]
        calls.copy(tree.values[old_index], tree.values[new_index])
        node = nodes[new_index]
        node.waiting = False
        if old_index != top:
            edges[nodes[node.parent].first + node.branch].child = new_index
        for offset in range(node.count):
            edges[status.edges + offset] = edges[node.first + offset]
            child = edges[status.edges + offset].child
            if child != NO_CHILD:
                nodes[child].waiting = True
                nodes[child].parent = new_index
        node.first = status.edges
        status.nodes += 1
        status.edges += node.count
