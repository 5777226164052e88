"""The self-play kernel. Many games advance together, and stop only when they need the network.

Shapes: T games, one for each search tree; at most M moves and E policy entries in a game;
A actions; n players. A value [2n] has each seat's share of the win, and then each seat's lead
in points, squashed by tanh.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import int64

from boardgym.games import Game, calls
from boardgym.jit import helper, kernel, random_below, random_unit
from boardgym.jit.linking import with_first_types
from boardgym_agents.alphazero.games import RESIGN
from boardgym_agents.search import loop
from boardgym_agents.search.batch import LeafBatch
from boardgym_agents.search.choice import conclude
from boardgym_agents.search.tree import (
    NO_CHILD,
    ROOT,
    Forest,
    Tree,
    edges_of,
    final_value,
    is_full,
    keep_subtree,
    tree_of,
)

# The stages of a tree's game. A NEW game has its root position, and its opening is not yet played.
EMPTY, NEW, PLAYING, OVER = range(4)
NOBODY = -1
_NO_RESIGN_SHARE = 0.1  # Of the games. They show how often a resignation would have been wrong.
_DECIDED = 0.95  # A winning chance above which the rest of the game teaches little.
# A game whose leaves are all in the cache needs no network. It still gives way after so many moves.
_MOVES_PER_TURN = 16
_STATUS = np.dtype(
    [
        ("stage", "i8"),
        ("opening_moves", "i8"),  # The most random moves to begin with.
        ("moves", "i8"),  # Recorded so far.
        ("entries", "i8"),  # Policy entries recorded so far.
        ("may_resign", "i8"),
        ("would_resign", "i8"),  # If the game may not be resigned: the first player who wanted to.
    ]
)
_COUNTS = np.dtype(
    [
        ("turn", "i8"),  # The games take turns, and this one had the last.
        ("moves", "i8"),  # Of all games.
    ]
)


class Plan(NamedTuple):
    """The settings of the same names, as the kernel takes them."""

    simulations: int
    fast_simulations: int
    full_share: float
    decided_share: float
    temperature: float
    temperature_moves: int
    resign_below: float


class GamesInProgress(NamedTuple):
    """The arrays from `actions` on become the fields of the same names in `PlayedGames`."""

    counts: np.ndarray  # [1] of _COUNTS
    status: np.ndarray  # [T] of _STATUS
    actions: np.ndarray  # [T, M]
    values: np.ndarray  # [T, M, 2n] The search's value before each move.
    results: np.ndarray  # [T, 2n] The game's result. Until it is over, the latest search's value.
    surprises: np.ndarray  # [T, M]
    policy_sizes: np.ndarray  # [T, M]
    policy_actions: np.ndarray  # [T, E]
    policy_weights: np.ndarray  # [T, E]
    policy: np.ndarray  # [A] Working memory, for the policy of the search that has just ended.


def new_games_in_progress(game: Game, count: int) -> GamesInProgress:
    moves = game.max_moves
    entries = 2 * game.num_actions  # `grown` makes room for more.
    width = 2 * game.num_players
    return GamesInProgress(
        np.zeros(1, _COUNTS),
        np.zeros(count, _STATUS),
        np.zeros((count, moves), np.int32),
        np.zeros((count, moves, width)),
        np.zeros((count, width)),
        np.zeros((count, moves)),
        np.zeros((count, moves), np.int32),
        np.zeros((count, entries), np.int32),
        np.zeros((count, entries), np.float32),
        np.zeros(game.num_actions),
    )


def grown(games: GamesInProgress) -> GamesInProgress:
    """With space for twice as many policy entries, if some game has run short."""
    actions = games.policy_actions
    weights = games.policy_weights
    if games.status["entries"].max() + games.policy.size <= actions.shape[1]:
        return games
    return games._replace(policy_actions=np.tile(actions, 2), policy_weights=np.tile(weights, 2))


@helper
def _record_move(games: GamesInProgress, index: int, action: int) -> None:
    status = games.status[index]
    if status.moves == games.actions.shape[1]:
        raise ValueError("The game has gone on longer than its max_moves. Raise that limit.")
    games.actions[index, status.moves] = action
    games.policy_sizes[index, status.moves] = 0
    games.surprises[index, status.moves] = 0
    status.moves += 1
    games.counts[0].moves += 1


@helper
def _record_policy(tree: Tree, games: GamesInProgress, index: int) -> None:
    """Record the search's policy for the last move.

    The least likely actions are left out. Together they have less than 1% of the probability.
    """
    edges = edges_of(tree, tree.nodes[ROOT])
    status = games.status[index]
    move = status.moves - 1
    for branch in range(edges.size):
        weight = games.policy[branch]
        if weight * edges.size >= 0.01:
            games.policy_actions[index, status.entries] = edges[branch].action
            games.policy_weights[index, status.entries] = weight
            games.policy_sizes[index, move] += 1
            games.surprises[index, move] += weight * (math.log(weight) - edges[branch].logit)
            status.entries += 1


@helper
def _begin_search(tree: Tree, plan: Plan, is_decided: bool) -> None:
    """Begin a full search or a fast one, at random: playout cap randomisation (Wu, 2019).

    Only a full search explores, and only its position is learnt from.
    """
    chance = plan.full_share * (plan.decided_share if is_decided else 1.0)
    is_full_search = random_unit(tree.rng) < chance
    loop.begin(tree, plan.simulations if is_full_search else plan.fast_simulations, is_full_search)


@helper
def _start_game(tree: Tree, games: GamesInProgress, index: int, plan: Plan) -> None:
    """Play the random opening, which stops short of ending the game. Then begin a search."""
    status = games.status[index]
    status.stage = PLAYING
    status.moves = 0
    status.entries = 0
    status.would_resign = NOBODY
    status.may_resign = random_unit(tree.rng) >= _NO_RESIGN_SHARE
    for _ in range(random_below(tree.rng, status.opening_moves + 1)):
        action = int64(calls.random_action(tree.game, tree.root, tree.rng, tree.actions))
        calls.copy(tree.root, tree.state)
        calls.play(tree.game, tree.state, action)
        if calls.is_over(tree.state):
            break
        calls.copy(tree.state, tree.root)
        _record_move(games, index, action)
        calls.clear(games.values[index, status.moves - 1])
    keep_subtree(tree, int64(NO_CHILD))
    _begin_search(tree, plan, False)


@helper
def _make_move(tree: Tree, games: GamesInProgress, index: int, plan: Plan) -> None:
    """The search has ended. Record and play its move, and begin the next search."""
    status = games.status[index]
    player = calls.to_play(tree.root)
    value = games.results[index]
    temperature = plan.temperature if status.moves < plan.temperature_moves else 0.0
    edge = tree.edges[conclude(tree, temperature, games.policy, value)]
    hopeless = value[player] < plan.resign_below
    resigns = hopeless and status.may_resign != 0
    _record_move(games, index, RESIGN if resigns else int64(edge.action))
    calls.copy(value, games.values[index, status.moves - 1])
    if tree.status.explores:
        _record_policy(tree, games, index)
    if resigns:
        value[player] = 0.0
        value[1 - player] = 1.0
        status.stage = OVER
        return
    if hopeless and status.would_resign == NOBODY:
        status.would_resign = player
    calls.play(tree.game, tree.root, int64(edge.action))
    if calls.is_over(tree.root):
        final_value(tree.game, tree.root, tree.settings.score_scale, value)
        status.stage = OVER
        return
    keep_subtree(tree, int64(edge.child))
    best_chance = 0.0
    for chance in value[: value.size // 2]:
        best_chance = max(best_chance, chance)
    _begin_search(tree, plan, best_chance > _DECIDED)


@with_first_types
@kernel
def play(forest: Forest, batch: LeafBatch, games: GamesInProgress, plan: Plan) -> tuple[bool, bool]:
    """Give the games a turn each, until the batch of leaves for the network is full.

    Returns whether any game has ended, and whether any must wait for its arrays to grow.
    """
    counts = games.counts[0]
    any_over = False
    any_full = False
    for _ in range(len(games.status)):
        if batch.counts[0].rows == len(batch.observations):
            break
        index = (counts.turn + 1) % len(games.status)
        counts.turn = index
        status = games.status[index]
        if status.stage == EMPTY:
            continue
        tree = tree_of(forest, index)
        if status.stage == NEW:
            _start_game(tree, games, index, plan)
        for _ in range(_MOVES_PER_TURN):
            spare_entries = games.policy_actions.shape[1] - status.entries
            if is_full(tree) or spare_entries < games.policy.size:
                any_full = True
                break
            loop.advance(tree, batch, index)
            if not loop.is_done(tree):  # It has put a leaf into the batch, and must wait.
                break
            _make_move(tree, games, index, plan)
            if status.stage == OVER:
                any_over = True
                break
    return any_over, any_full
