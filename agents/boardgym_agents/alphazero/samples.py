"""Turning stored games into positions to learn from.

The replay window keeps only moves, which saves memory. So each sampled position is made by playing
its game from the start, and its targets by playing on to the end.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numba import int64

from boardgym.games import Game, State, calls
from boardgym.games.calls import GameTable
from boardgym.games.moves import play_and_log
from boardgym.jit import helper, kernel
from boardgym.util.threads import in_threads
from boardgym_agents.alphazero.games import OUT_OF_TURN, RESIGN, PlayedGames, start_positions
from boardgym_agents.search.variants import variants_of

UNKNOWN_OWNER = -100  # PyTorch's cross-entropy ignores targets with this value.


class Samples(NamedTuple):
    """B positions with at most L legal actions. The n players count from the one to move."""

    observations: np.ndarray  # [B, rows, columns, planes]
    legal: np.ndarray  # [B, L] The legal actions, padded with -1.
    policies: np.ndarray  # [B, L] The search's probability for each of those.
    targets: np.ndarray  # [B, 2n] Each player's share of the win, and then each squashed lead.
    owners: np.ndarray  # [B, cells] Who owned each cell at the end of the game. n means nobody.
    variants: np.ndarray  # [B] The game's scoring options, as `variants_of` numbers them.
    returns: np.ndarray  # [B, n] With which the game ended.
    indices: np.ndarray  # [B] The position's place in its `Dataset`.
    symmetries: np.ndarray  # [B] The number of the symmetry by which the position was turned.


class _Symmetries(NamedTuple):
    """The permutations of a game's S symmetries, as in `Symmetry`, stacked for the kernel."""

    actions: np.ndarray  # [S, actions]
    entries: np.ndarray  # [S, entries of an observation]
    cells: np.ndarray  # [S, cells]


class _IndexedGames(NamedTuple):
    """`PlayedGames` for the kernel, with the place at which each game and each policy begins."""

    tables: GameTable  # [variants] The rules.
    starts: np.ndarray  # This and the next are what `start_positions` returns.
    start_rows: np.ndarray
    variants: np.ndarray  # [G]
    first_moves: np.ndarray  # [G + 1] Where each game begins in `actions`.
    first_entries: np.ndarray  # [M + 1] Where each move's policy begins in `policy_actions`.
    actions: np.ndarray
    targets: np.ndarray
    policy_actions: np.ndarray
    policy_weights: np.ndarray


class _ReplayMemory(NamedTuple):
    """The kernel's working memory."""

    state: np.ndarray
    observation: np.ndarray  # Before it is turned by the symmetry.
    owners: np.ndarray  # [rows, columns] By seat, and -1 for nobody.
    by_action: np.ndarray  # [actions] One position's policy. It is all zeros between positions.
    legal_counts: np.ndarray  # [B]


@cache
def _symmetries_of(game: Game) -> _Symmetries:
    return _Symmetries._make(
        np.array([getattr(symmetry, name) for symmetry in game.symmetries], np.uint32)
        for name in _Symmetries._fields
    )


class Dataset:
    """The positions of some games that can be learnt from, numbered in the order of play."""

    def __init__(self, game: Game, games: PlayedGames) -> None:
        self.game = game
        self._games = games
        self._moves = np.flatnonzero(games.policy_sizes)
        self._index = _IndexedGames(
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
        """For each position, the number of its game, and the place of its move in `actions`."""
        moves = self._moves[indices]
        return self._index.first_moves.searchsorted(moves, "right") - 1, moves

    def samples(
        self, indices: np.ndarray, rng: np.random.Generator | None = None, threads: int = 1
    ) -> Samples:
        """With `rng`, each position is shown under a random symmetry. `threads` share the work."""
        game = self.game
        size = indices.size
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
        numbers, moves = self._locate(indices)
        legal_counts = np.zeros(size, np.int64)

        def fill(part: slice) -> None:
            memory = _ReplayMemory(
                np.empty(game.compiled.words, np.int64),
                np.empty(game.observation_shape, np.int8),
                np.empty(game.observation_shape[:2], np.int8),
                np.zeros(game.num_actions, np.float32),
                legal_counts[part],
            )
            out = Samples._make(array[part] for array in samples)
            _replay(self._index, _symmetries_of(game), numbers[part], moves[part], memory, out)

        share = math.ceil(size / threads)
        in_threads(fill, [(slice(first, first + share),) for first in range(0, size, share)])
        widest = legal_counts.max()
        is_legal = np.arange(widest) < legal_counts[:, None]
        legal = np.where(is_legal, samples.legal[:, :widest], -1)
        return samples._replace(legal=legal, policies=samples.policies[:, :widest])

    def states(self, indices: np.ndarray) -> list[State]:
        """The positions as States, with their history. They are not turned by any symmetry."""
        games = self._games
        states = []
        for number, move in zip(*self._locate(indices)):
            start = games.starts[number] or variants_of(self.game).states[games.variants[number]]
            state = start.copy()
            moves = games.actions[self._index.first_moves[number] : move + 1]
            # A record may have more moves than `max_moves`, so the history gets room for them all.
            state.log = np.concatenate([state.log, np.zeros_like(moves)])
            _play_up_to_last(state.game.compiled.table, state.words, state.log, moves)
            states.append(state)
        return states

    def later_actions(self, indices: np.ndarray) -> list[list[int]]:
        """For each position, the action that was played there and all that followed."""
        found = []
        for number, move in zip(*self._locate(indices)):
            rest = self._games.actions[move : self._index.first_moves[number + 1]]
            found.append((rest[rest != RESIGN] % OUT_OF_TURN).tolist())
        return found


@helper
def _permute(source: np.ndarray, order: np.ndarray, target: np.ndarray) -> None:
    entries = source.flat
    image = target.flat
    for index in range(order.size):
        image[index] = entries[order[index]]


@helper
def _give_turn(state: np.ndarray, move: int) -> None:
    """If this stored move is out of turn, make it the turn of its player."""
    if move >= OUT_OF_TURN:
        state[0] = move // OUT_OF_TURN - 1  # In every game, the first word is the player to move.


@helper
def _play_moves(game: GameTable, state: np.ndarray, moves: np.ndarray) -> None:
    for move in moves:
        if move != RESIGN:
            _give_turn(state, move)
            calls.play(game, state, int64(move % OUT_OF_TURN))


@kernel
def _play_up_to_last(
    game: GameTable, state: np.ndarray, log: np.ndarray, moves: np.ndarray
) -> None:
    """Play all but the last of the moves, and give the turn to the player of the last."""
    for move in moves[:-1]:
        _give_turn(state, move)
        play_and_log(game, state, log, int64(move % OUT_OF_TURN))
    _give_turn(state, moves[-1])


@helper
def _winners(game: GameTable, index: _IndexedGames, last: int, state: np.ndarray) -> int:
    """The winners of a game that has been played to its `last` move, with a bit for each seat.

    After a resignation the rules know no winner. The last move's value target then shows who won.
    """
    if calls.is_over(state) and index.actions[last] != RESIGN:
        return int64(calls.winners(game, state))
    best = 0
    for seat in range(calls.num_players(game)):
        if index.targets[last, seat] > index.targets[last, best]:
            best = seat
    return 1 << best


@helper
def _final_owners(game: GameTable, memory: _ReplayMemory) -> None:
    """Write who owns each cell of `memory.state`, as `Game.territory` would.

    In a game without a kernel for that, a player owns the cells of its own first plane.
    """
    rows, columns = memory.owners.shape
    for cell in range(rows * columns):
        memory.owners[cell // columns, cell % columns] = -1
    if game[0].territory:
        calls.territory(game, memory.state, memory.owners)
        return
    for player in range(calls.num_players(game)):
        calls.observe(game, memory.state, player, memory.observation)
        for row in range(rows):
            for column in range(columns):
                if memory.observation[row, column, 0]:
                    memory.owners[row, column] = player


@helper
def _write_policy(
    game: GameTable,
    index: _IndexedGames,
    move: int,
    images: np.ndarray,
    memory: _ReplayMemory,
    out: Samples,
    row: int,
) -> None:
    """Write a row's legal actions and their probabilities. `images` turns an action by symmetry."""
    entries = range(index.first_entries[move], index.first_entries[move + 1])
    total = 0.0
    for entry in entries:
        memory.by_action[index.policy_actions[entry]] = index.policy_weights[entry]
        total += index.policy_weights[entry]
    legal = out.legal[row]
    count = calls.legal_actions(game, memory.state, legal)
    memory.legal_counts[row] = count
    for place in range(count):
        out.policies[row, place] = memory.by_action[legal[place]] / total
        memory.by_action[legal[place]] = 0.0
        legal[place] = images[legal[place]]


@kernel
def _replay(
    index: _IndexedGames,
    symmetries: _Symmetries,
    numbers: np.ndarray,
    moves: np.ndarray,
    memory: _ReplayMemory,
    out: Samples,
) -> None:
    """Fill `out`. Row i is the position in game `numbers[i]` before the move at `moves[i]`."""
    players = calls.num_players(index.tables)
    state = memory.state
    for row in range(moves.size):
        number = numbers[row]
        move = moves[row]
        symmetry = out.symmetries[row]
        end = index.first_moves[number + 1]
        out.variants[row] = index.variants[number]
        game = index.tables[out.variants[row] :]

        # Play up to the position, for the observation and the policy.
        calls.copy(index.starts[index.start_rows[number]], state)
        _play_moves(game, state, index.actions[index.first_moves[number] : move])
        _give_turn(state, index.actions[move])
        player = calls.to_play(state)
        calls.observe(game, state, player, memory.observation)
        _permute(memory.observation, symmetries.entries[symmetry], out.observations[row])
        _write_policy(game, index, move, symmetries.actions[symmetry], memory, out, row)

        # Play on to the end, for the returns and the owners.
        _play_moves(game, state, index.actions[move:end])
        winners = _winners(game, index, end - 1, state)
        for place in range(players):
            seat = (player + place) % players
            out.targets[row, place] = index.targets[move, seat]
            out.targets[row, players + place] = index.targets[move, players + seat]
            out.returns[row, place] = calls.outcome(game, winners, seat)
        _final_owners(game, memory)
        for cell in range(memory.owners.size):
            owner = memory.owners.flat[symmetries.cells[symmetry, cell]]
            from_mover = players if owner < 0 else (owner - player) % players
            out.owners[row, cell] = from_mover if calls.is_over(state) else UNKNOWN_OWNER
