"""Replaying stored games into batches for the learner."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numba import int64

from boardgym.games import Game, calls
from boardgym.games.calls import GameTable
from boardgym.jit import helper, kernel
from boardgym_agents.alphazero.games import OUT_OF_TURN, RESIGN, Games
from boardgym_agents.search.variants import Variants, variants_of

UNKNOWN_OWNER = -100  # What PyTorch's cross-entropy leaves out.


class Samples(NamedTuple):
    """B positions with at most L legal actions. Players count from the one to move."""

    observations: np.ndarray
    legal: np.ndarray  # [B, L], padded with -1
    policies: np.ndarray  # [B, L]
    targets: np.ndarray  # [B, 2n]
    owners: np.ndarray  # [B, cells] at the end of the game; n is nobody
    variants: np.ndarray  # [B]


class _Symmetries(NamedTuple):
    """The arrays of a game's S symmetries, stacked."""

    actions: np.ndarray  # [S, actions]
    entries: np.ndarray  # [S, observation entries]
    cells: np.ndarray  # [S, cells]


class Index(NamedTuple):
    with_policy: np.ndarray  # The moves that have a policy.
    game_starts: np.ndarray  # [G + 1]
    policy_starts: np.ndarray  # [M + 1]
    actions: np.ndarray
    targets: np.ndarray
    policy_actions: np.ndarray
    policy_weights: np.ndarray
    variants: np.ndarray


class _Workspace(NamedTuple):
    state: np.ndarray
    observation: np.ndarray
    owners: np.ndarray
    by_action: np.ndarray
    legal_counts: np.ndarray


@cache
def _symmetries_of(game: Game) -> _Symmetries:
    return _Symmetries._make(
        np.array([getattr(symmetry, name) for symmetry in game.symmetries], np.uint32)
        for name in _Symmetries._fields
    )


def index_of(games: Games) -> Index:
    return Index(
        np.flatnonzero(games.policy_sizes),
        np.concatenate([[0], np.cumsum(games.lengths)]),
        np.concatenate([[0], np.cumsum(games.policy_sizes)]),
        games.actions,
        games.targets.astype(np.float32),
        games.policy_actions,
        games.policy_weights.astype(np.float32),
        games.variants,
    )


def draw(game: Game, index: Index, size: int, rng: np.random.Generator, symmetric: bool) -> Samples:
    rows, columns, _ = game.observation_shape
    picks = rng.choice(index.with_policy, size)
    turns = rng.integers(len(game.symmetries) if symmetric else 1, size=size)
    samples = Samples(
        np.empty((size, *game.observation_shape), np.int8),
        np.zeros((size, game.num_actions), np.int32),
        np.zeros((size, game.num_actions), np.float32),
        np.zeros((size, 2 * game.num_players), np.float32),
        np.zeros((size, rows * columns), np.int64),
        np.zeros(size, np.int64),
    )
    workspace = _Workspace(
        np.empty(game.compiled.words, np.int64),
        np.empty(game.observation_shape, np.int8),
        np.empty(game.observation_shape[:2], np.int8),
        np.zeros(game.num_actions, np.float32),
        np.zeros(size, np.int64),
    )
    _replay(variants_of(game), index, _symmetries_of(game), picks, turns, workspace, samples)
    widest = workspace.legal_counts.max()
    is_real = np.arange(widest) < workspace.legal_counts[:, None]
    legal = np.where(is_real, samples.legal[:, :widest], -1)
    return samples._replace(legal=legal, policies=samples.policies[:, :widest])


@helper
def _permute(source: np.ndarray, order: np.ndarray, target: np.ndarray) -> None:
    entries, image = source.flat, target.flat
    for index in range(order.size):
        image[index] = entries[order[index]]


@helper
def _give_turn(state: np.ndarray, entry: int) -> None:
    if entry >= OUT_OF_TURN:
        state[0] = entry // OUT_OF_TURN - 1


@helper
def _play_entries(game: GameTable, state: np.ndarray, entries: np.ndarray) -> None:
    for entry in entries:
        if entry != RESIGN:
            _give_turn(state, entry)
            calls.play(game, state, int64(entry % OUT_OF_TURN))


@helper
def _final_owners(game: GameTable, workspace: _Workspace) -> None:
    """As `Game.territory` gives them, with the default `Game.board`."""
    rows, columns = workspace.owners.shape
    for cell in range(rows * columns):
        workspace.owners[cell // columns, cell % columns] = -1
    if game[0].territory:
        calls.territory(game, workspace.state, workspace.owners)
        return
    for player in range(calls.num_players(game)):
        calls.observe(game, workspace.state, player, workspace.observation)
        for row in range(rows):
            for column in range(columns):
                if workspace.observation[row, column, 0]:
                    workspace.owners[row, column] = player


@helper
def _write_policy(
    game: GameTable,
    index: Index,
    move: int,
    images: np.ndarray,
    workspace: _Workspace,
    out: Samples,
    row: int,
) -> None:
    entries = range(index.policy_starts[move], index.policy_starts[move + 1])
    total = 0.0
    for entry in entries:
        workspace.by_action[index.policy_actions[entry]] = index.policy_weights[entry]
        total += index.policy_weights[entry]
    legal = out.legal[row]
    count = workspace.legal_counts[row] = calls.legal_actions(game, workspace.state, legal)
    for place in range(count):
        out.policies[row, place] = workspace.by_action[legal[place]] / total
        workspace.by_action[legal[place]] = 0.0
        legal[place] = images[legal[place]]


@kernel
def _replay(
    variants: Variants,
    index: Index,
    symmetries: _Symmetries,
    picks: np.ndarray,
    turns: np.ndarray,
    workspace: _Workspace,
    out: Samples,
) -> None:
    players, state = calls.num_players(variants.tables), workspace.state
    for row in range(picks.size):
        move, turn = picks[row], turns[row]
        number, after = 0, index.game_starts.size - 1
        while after - number > 1:
            middle = (number + after) // 2
            number, after = (
                (middle, after) if index.game_starts[middle] <= move else (number, middle)
            )
        out.variants[row] = index.variants[number]
        game = variants.tables[out.variants[row] :]
        calls.copy(variants.starts[out.variants[row]], state)
        _play_entries(game, state, index.actions[index.game_starts[number] : move])
        _give_turn(state, index.actions[move])
        player = calls.to_play(state)
        calls.observe(game, state, player, workspace.observation)
        _permute(workspace.observation, symmetries.entries[turn], out.observations[row])
        _write_policy(game, index, move, symmetries.actions[turn], workspace, out, row)
        for step in range(players):
            seat = (player + step) % players
            out.targets[row, step] = index.targets[move, seat]
            out.targets[row, players + step] = index.targets[move, players + seat]
        _play_entries(game, state, index.actions[move : index.game_starts[after]])
        _final_owners(game, workspace)
        for cell in range(workspace.owners.size):
            owner = workspace.owners.flat[symmetries.cells[turn, cell]]
            relative = players if owner < 0 else (owner - player) % players
            out.owners[row, cell] = relative if calls.is_over(state) else UNKNOWN_OWNER
