"""The self-play kernel: many games advance together, and stop only for the evaluator.

Shapes: T games, one per search tree, of up to M moves and E policy entries; A actions; n players.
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
from boardgym_agents.search.batch import Batch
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

EMPTY, NEW, PLAYING, OVER = range(4)  # A new game has only its root position.
NOBODY = -1
_NO_RESIGN_SHARE = 0.1
_DECIDED = 0.95  # A winning chance above which the rest of the game teaches little.
_MOVES_PER_TURN = 16
# In a game that may not be resigned, `would_resign` is the first player who wanted to.
_STATUS = np.dtype(
    [(name, "i8") for name in ("stage", "opening_moves", "moves", "entries")]
    + [("may_resign", "i8"), ("would_resign", "i8")]
)
_COUNTS = np.dtype([("turn", "i8"), ("moves", "i8")])  # The games take turns; `turn` had the last.


class Plan(NamedTuple):
    simulations: int
    fast_simulations: int
    full_share: float
    decided_share: float
    temperature: float
    temperature_moves: int
    resign_below: float


class Episodes(NamedTuple):
    counts: np.ndarray  # [1]
    status: np.ndarray  # [T]
    actions: np.ndarray  # [T, M]
    values: np.ndarray  # [T, M, 2n], the search's
    results: np.ndarray  # [T, 2n]
    surprises: np.ndarray  # [T, M]
    policy_sizes: np.ndarray  # [T, M]
    policy_actions: np.ndarray  # [T, E]
    policy_weights: np.ndarray  # [T, E]
    policy: np.ndarray  # [A], of the search that has just ended


def new_episodes(game: Game, count: int) -> Episodes:
    moves, entries, width = game.max_moves, 2 * game.num_actions, 2 * game.num_players
    return Episodes(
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


def grown(episodes: Episodes) -> Episodes:
    """With space for twice as many policy entries, if some game has run short."""
    actions, weights = episodes.policy_actions, episodes.policy_weights
    if episodes.status["entries"].max() + episodes.policy.size <= actions.shape[1]:
        return episodes
    return episodes._replace(policy_actions=np.tile(actions, 2), policy_weights=np.tile(weights, 2))


@helper
def _record_move(episodes: Episodes, index: int, action: int) -> None:
    status = episodes.status[index]
    if status.moves == episodes.actions.shape[1]:
        raise ValueError("The game has gone on longer than its max_moves. Raise that limit.")
    episodes.actions[index, status.moves] = action
    episodes.policy_sizes[index, status.moves] = episodes.surprises[index, status.moves] = 0
    status.moves += 1
    episodes.counts[0].moves += 1


@helper
def _record_policy(tree: Tree, episodes: Episodes, index: int) -> None:
    """For the last move, keep the actions that carry 99% of the search's policy, or more."""
    edges, status = edges_of(tree, tree.nodes[ROOT]), episodes.status[index]
    for branch in range(edges.size):
        weight, move = episodes.policy[branch], status.moves - 1
        if weight * edges.size >= 0.01:
            episodes.policy_actions[index, status.entries] = edges[branch].action
            episodes.policy_weights[index, status.entries] = weight
            episodes.policy_sizes[index, move] += 1
            episodes.surprises[index, move] += weight * (math.log(weight) - edges[branch].logit)
            status.entries += 1


@helper
def _begin_search(tree: Tree, plan: Plan, is_decided: bool) -> None:
    """Playout cap randomisation (Wu, 2019): only full searches explore and teach the policy."""
    full = random_unit(tree.rng) < plan.full_share * (plan.decided_share if is_decided else 1.0)
    loop.begin(tree, plan.simulations if full else plan.fast_simulations, full)


@helper
def _start_game(tree: Tree, episodes: Episodes, index: int, plan: Plan) -> None:
    status = episodes.status[index]
    status.stage, status.moves, status.entries, status.would_resign = PLAYING, 0, 0, NOBODY
    status.may_resign = random_unit(tree.rng) >= _NO_RESIGN_SHARE
    for _ in range(random_below(tree.rng, status.opening_moves + 1)):
        action = int64(calls.random_action(tree.game, tree.root, tree.rng, tree.actions))
        calls.copy(tree.root, tree.state)
        calls.play(tree.game, tree.state, action)
        if calls.is_over(tree.state):
            break
        calls.copy(tree.state, tree.root)
        _record_move(episodes, index, action)
        calls.clear(episodes.values[index, status.moves - 1])
    keep_subtree(tree, int64(NO_CHILD))
    _begin_search(tree, plan, False)


@helper
def _make_move(tree: Tree, episodes: Episodes, index: int, plan: Plan) -> None:
    status, player = episodes.status[index], calls.to_play(tree.root)
    value = episodes.results[index]  # Until the game is over, the latest search's stands in.
    temperature = plan.temperature if status.moves < plan.temperature_moves else 0.0
    edge = tree.edges[conclude(tree, temperature, episodes.policy, value)]
    hopeless = value[player] < plan.resign_below
    resigns = hopeless and status.may_resign != 0
    _record_move(episodes, index, RESIGN if resigns else int64(edge.action))
    calls.copy(value, episodes.values[index, status.moves - 1])
    if tree.status.explores:
        _record_policy(tree, episodes, index)
    if resigns:
        value[player], value[1 - player], status.stage = 0.0, 1.0, OVER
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
def play(forest: Forest, batch: Batch, episodes: Episodes, plan: Plan) -> tuple[bool, bool]:
    """Give the games a turn each until the batch is full.

    Returns whether any game has ended, and whether any must wait for its arrays to grow.
    """
    counts, any_over, any_full = episodes.counts[0], False, False
    for _ in range(len(episodes.status)):
        if batch.counts[0].rows == len(batch.observations):
            break
        index = counts.turn = (counts.turn + 1) % len(episodes.status)
        status = episodes.status[index]
        if status.stage == EMPTY:
            continue
        tree = tree_of(forest, index)
        if status.stage == NEW:
            _start_game(tree, episodes, index, plan)
        for _ in range(_MOVES_PER_TURN):
            spare_entries = episodes.policy_actions.shape[1] - status.entries
            if is_full(tree) or spare_entries < episodes.policy.size:
                any_full = True
                break
            loop.advance(tree, batch, index)
            if not loop.is_done(tree):
                break
            _make_move(tree, episodes, index, plan)
            if status.stage == OVER:
                any_over = True
                break
    return any_over, any_full
