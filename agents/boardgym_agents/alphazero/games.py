"""Finished games to learn from. They are kept as moves and sparse policies, not as positions."""

from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numba import int64

from boardgym.games import Game, State, calls
from boardgym.games.calls import GameTable
from boardgym.games.game import replay
from boardgym.jit import kernel
from boardgym.util.files import damaged
from boardgym_agents.search.variants import variants_of
from boardgym_agents.storage import migrations
from boardgym_agents.storage.tensors import load_arrays, save_arrays

RESIGN = -1
# A record may have a move by a player whose turn it is not, such as a handicap stone. Such a move
# is kept as action + OUT_OF_TURN * (player + 1).
OUT_OF_TURN = 2**24


class PlayedGames(NamedTuple):
    """G games of n players, one after another. They have M moves and E policy entries in all.

    A policy entry is an action with its probability in the search's policy. Only the likely actions
    have entries. A move with no entries had a fast search or was random, and is not learnt from.
    """

    lengths: np.ndarray  # [G] The moves of each game.
    actions: np.ndarray  # [M] A game's last may be RESIGN.
    targets: np.ndarray  # [M, 2n] Each seat's share of the win, and then each seat's squashed lead.
    policy_sizes: np.ndarray  # [M] How many policy entries each move has.
    policy_actions: np.ndarray  # [E]
    policy_weights: np.ndarray  # [E]
    surprises: np.ndarray  # [M] The divergence of the search's policy from the network's prior.
    variants: np.ndarray  # [G] The game's scoring options, as `variants_of` numbers them.
    starts: np.ndarray  # [G] The user's State from which the game began, or else None.

    @property
    def positions(self) -> int:
        """How many of the moves can be learnt from."""
        return int(np.count_nonzero(self.policy_sizes))


def one_game(
    actions: Any,
    targets: np.ndarray,
    policy_sizes: Any,
    policy_actions: Any,
    policy_weights: Any,
    surprises: Any = 0.0,
    variant: int = 0,
    start: State | None = None,
) -> PlayedGames:
    """A single game. Its arrays are copied into the types that are stored."""
    return PlayedGames(
        np.array([len(actions)], np.int32),
        np.array(actions, np.int32),
        targets.astype(np.float16),
        np.array(policy_sizes, np.int32),
        np.array(policy_actions, np.int32),
        np.array(policy_weights, np.float16),
        np.full(len(actions), surprises, np.float16),
        np.array([variant], np.int32),
        np.array([start], object),
    )


def one_move(game: Game) -> PlayedGames:
    """The smallest game that can be sampled. It serves to compile the kernels."""
    action = game.new_state().legal_actions()[:1]
    return one_game(action, np.zeros((1, 2 * game.num_players)), [1], action, [1.0])


def no_games(game: Game) -> PlayedGames:
    return PlayedGames(*(array[:0] for array in one_move(game)))


def join(parts: list[PlayedGames]) -> PlayedGames:
    return PlayedGames(*(np.concatenate(arrays) for arrays in zip(*parts)))


def start_positions(game: Game, games: PlayedGames) -> tuple[np.ndarray, np.ndarray]:
    """A table of starting positions [P, state words], and each game's row in it [G].

    The table has each variant's usual start, and then the user's own States.
    """
    usual = variants_of(game).starts
    with_users_start = np.flatnonzero(games.starts.astype(bool))
    rows = games.variants.copy()
    rows[with_users_start] = len(usual) + np.arange(with_users_start.size)
    return np.vstack([usual, *(state.words for state in games.starts[with_users_start])]), rows


def save_games(path: Path, games: PlayedGames) -> None:
    arrays = games._asdict()
    # A start is stored as its moves. Those can be checked, and outlive a change to a game's layout.
    starts = [
        [state.history, state.setup, state.first_player] if state else None
        for state in arrays.pop("starts")
    ]
    save_arrays(path, arrays, {"starts": starts})


def load_games(path: Path, game: Game) -> PlayedGames:
    arrays, record = migrations.replay_file(*load_arrays(path))
    with suppress(KeyError, TypeError, ValueError):
        starts = [replay(game, *moves) if moves else None for moves in record["starts"]]
        games = PlayedGames(**arrays, starts=np.array(starts, object))
        if games.positions and is_sound(game, games):
            return games
    raise damaged(path, f"these are not games of {game.name}")


def is_sound(game: Game, games: PlayedGames) -> bool:
    """Check every array of a stored file, since the kernels that read them check no bounds."""
    of_int = games.lengths, games.actions, games.policy_sizes, games.policy_actions, games.variants
    tables = variants_of(game).tables
    if not (
        all(array.dtype == np.int32 and array.ndim == 1 and array.size for array in of_int)
        and games.lengths.min() > 0
        and games.variants.size == games.lengths.size == games.starts.size
        and not games.variants[games.starts.astype(bool)].any()
        and 0 <= games.variants.min() <= games.variants.max() < len(tables)
        and games.targets.dtype == games.policy_weights.dtype == games.surprises.dtype == np.float16
        and games.surprises.shape == games.actions.shape
        and games.policy_sizes.min() >= 0
        and games.lengths.sum() == games.actions.size == games.policy_sizes.size
        and games.targets.shape == (games.actions.size, 2 * game.num_players)
        and games.policy_weights.shape == games.policy_actions.shape == (games.policy_sizes.sum(),)
        and 0 <= games.policy_actions.min() <= games.policy_actions.max() < game.num_actions
    ):
        return False
    state = np.empty(game.compiled.words, np.int64)
    buffer = np.empty(game.num_actions, np.int32)
    starts, start_rows = start_positions(game, games)
    return _all_legal(
        tables, games.variants, starts, start_rows, games.lengths, games.actions, state, buffer
    )


@kernel
def _all_legal(
    tables: GameTable,
    variants: np.ndarray,
    starts: np.ndarray,
    start_rows: np.ndarray,
    lengths: np.ndarray,
    actions: np.ndarray,
    state: np.ndarray,
    buffer: np.ndarray,
) -> bool:
    """Replay every game. `state` and `buffer` are working memory."""
    start = 0
    for index, length in enumerate(lengths):
        game = tables[variants[index] :]
        calls.copy(starts[start_rows[index]], state)
        for ply in range(length):
            action = int64(actions[start + ply])
            if calls.is_legal(game, state, action, buffer):
                calls.play(game, state, action)
            elif action != RESIGN or ply != length - 1 or calls.is_over(state):
                return False
        start += length
    return True
