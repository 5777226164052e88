"""Replaying stored games into batches for the learner."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numba import int64

from boardgym.games import Game, State, calls
from boardgym.games.calls import GameTable
from boardgym.games.moves import play_and_log
from boardgym.jit import helper, kernel
from boardgym_agents.alphazero.games import OUT_OF_TURN, RESIGN, Games, start_positions
from boardgym_agents.search.variants import variants_of

UNKNOWN_OWNER = -100  # What PyTorch's cross-entropy leaves out.


class Samples(NamedTuple):
    """B positions with at most L legal actions. Players count from the one to move."""

    observations: np.ndarray
    legal: np.ndarray  # [B, L], padded with -1
    policies: np.ndarray  # [B, L]
    targets: np.ndarray  # [B, 2n]
    owners: np.ndarray  # [B, cells] at the end of the game; n is nobody
    variants: np.ndarray  # [B]
    returns: np.ndarray  # [B, n], of the finished game
    indices: np.ndarray  # [B], in the `Dataset`
    symmetries: np.ndarray  # [B], which image each shows


class _Symmetries(NamedTuple):
    """The arrays of a game's S symmetries, stacked."""

    actions: np.ndarray  # [S, actions]
    entries: np.ndarray  # [S, observation entries]
    cells: np.ndarray  # [S, cells]


class _Index(NamedTuple):
    tables: GameTable  # [variants]
    starts: np.ndarray  # As `start_positions` gives these two.
    start_rows: np.ndarray
    variants: np.ndarray  # [G]
    first_moves: np.ndarray  # [G + 1]
    first_entries: np.ndarray  # [M + 1], of each move's policy
    actions: np.ndarray
    targets: np.ndarray
    policy_actions: np.ndarray
    policy_weights: np.ndarray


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


class Dataset:
    """The positions of some games that have a policy to learn, in the order of play."""

    def __init__(self, game: Game, games: Games) -> None:
        self.game, self._games = game, games
        self._moves = np.flatnonzero(games.policy_sizes)
        self._index = _Index(
            variants_of(game).tables,
            *start_positions(game, games),
            games.variants,
            np.concatenate([[0], np.cumsum(games.lengths)]),
            np.concatenate([[0], np.cumsum(games.policy_sizes)]),
            games.actions,
            games.targets.astype(np.float32),
            games.policy_actions,
            games.policy_weights.astype(np.float32),
        )

    def __len__(self) -> int:
        return self._moves.size

    def _locate(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The number of each position's game, and of its move."""
        moves = self._moves[indices]
        return self._index.first_moves.searchsorted(moves, "right") - 1, moves

    def samples(self, indices: np.ndarray, rng: np.random.Generator | None = None) -> Samples:
        """With `rng`, each position is shown under a random symmetry."""
        game, size = self.game, indices.size
        rows, columns, _ = game.observation_shape
        samples = Samples(
            np.empty((size, *game.observation_shape), np.int8),
            np.zeros((size, game.num_actions), np.int32),
            np.zeros((size, game.num_actions), np.float32),
            np.zeros((size, 2 * game.num_players), np.float32),
            np.zeros((size, rows * columns), np.int64),
            np.zeros(size, np.int64),
            np.zeros((size, game.num_players), np.float32),
            indices,
            rng.integers(len(game.symmetries), size=size) if rng else np.zeros(size, np.int64),
        )
        workspace = _Workspace(
            np.empty(game.compiled.words, np.int64),
            np.empty(game.observation_shape, np.int8),
            np.empty(game.observation_shape[:2], np.int8),
            np.zeros(game.num_actions, np.float32),
            np.zeros(size, np.int64),
        )
        _replay(self._index, _symmetries_of(game), *self._locate(indices), workspace, samples)
        widest = workspace.legal_counts.max()
        is_real = np.arange(widest) < workspace.legal_counts[:, None]
        legal = np.where(is_real, samples.legal[:, :widest], -1)
        return samples._replace(legal=legal, policies=samples.policies[:, :widest])

    def states(self, indices: np.ndarray) -> list[State]:
        games, index, states = self._games, self._index, []
        for number, move in zip(*self._locate(indices)):
            start = games.starts[number] or variants_of(self.game).states[games.variants[number]]
            state, entries = start.copy(), index.actions[index.first_moves[number] : move + 1]
            state.log = np.concatenate([state.log, 0 * entries])  # Records may be overlong.
            _play_up_to_last(state.game.compiled.table, state.words, state.log, entries)
            states.append(state)
        return states

    def later_actions(self, indices: np.ndarray) -> list[list[int]]:
        index = self._index
        rests = (
            index.actions[m : index.first_moves[n + 1]] for n, m in zip(*self._locate(indices))
        )
        return [(rest[rest != RESIGN] % OUT_OF_TURN).tolist() for rest in rests]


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


@kernel
def _play_up_to_last(
    game: GameTable, state: np.ndarray, log: np.ndarray, entries: np.ndarray
) -> None:
    for entry in entries[:-1]:
        _give_turn(state, entry)
        play_and_log(game, state, log, int64(entry % OUT_OF_TURN))
    _give_turn(state, entries[-1])


@helper
def _winners(game: GameTable, index: _Index, last: int, state: np.ndarray) -> int:
    """As bits. Where the rules did not end the game, the last move's target names the winner."""
    if calls.is_over(state) and index.actions[last] != RESIGN:
        return int64(calls.winners(game, state))
    best = 0
    for seat in range(calls.num_players(game)):
        best = seat if index.targets[last, seat] > index.targets[last, best] else best
    return 1 << best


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
    index: _Index,
    move: int,
    images: np.ndarray,
    workspace: _Workspace,
    out: Samples,
    row: int,
) -> None:
    entries = range(index.first_entries[move], index.first_entries[move + 1])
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
    index: _Index,
    symmetries: _Symmetries,
    numbers: np.ndarray,
    moves: np.ndarray,
    workspace: _Workspace,
    out: Samples,
) -> None:
    players, state = calls.num_players(index.tables), workspace.state
    for row in range(moves.size):
        number, move, turn = numbers[row], moves[row], out.symmetries[row]
        out.variants[row] = index.variants[number]
        game, end = index.tables[out.variants[row] :], index.first_moves[number + 1]
        calls.copy(index.starts[index.start_rows[number]], state)
        _play_entries(game, state, index.actions[index.first_moves[number] : move])
        _give_turn(state, index.actions[move])
        player = calls.to_play(state)
        calls.observe(game, state, player, workspace.observation)
        _permute(workspace.observation, symmetries.entries[turn], out.observations[row])
        _write_policy(game, index, move, symmetries.actions[turn], workspace, out, row)
        _play_entries(game, state, index.actions[move:end])
        winners = _winners(game, index, end - 1, state)
        for step in range(players):
            seat = (player + step) % players
            out.targets[row, step] = index.targets[move, seat]
            out.targets[row, players + step] = index.targets[move, players + seat]
            out.returns[row, step] = calls.outcome(game, winners, seat)
        _final_owners(game, workspace)
        for cell in range(workspace.owners.size):
            owner = workspace.owners.flat[symmetries.cells[turn, cell]]
            relative = players if owner < 0 else (owner - player) % players
            out.owners[row, cell] = relative if calls.is_over(state) else UNKNOWN_OWNER
