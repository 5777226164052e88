"""Games to learn from, stored as moves and sparse policies."""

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
OUT_OF_TURN = 2**24  # Times the player plus one, added to an action. Only records have such moves.


class Games(NamedTuple):
    """G finished games with M moves in all, and E policy entries."""

    lengths: np.ndarray  # [G]
    actions: np.ndarray  # [M]; a game may end with RESIGN
    targets: np.ndarray  # [M, 2n], by seat
    policy_sizes: np.ndarray  # [M]; 0 for a move that teaches nothing
    policy_actions: np.ndarray  # [E]
    policy_weights: np.ndarray  # [E]
    surprises: np.ndarray  # [M]: the policy's divergence from the prior
    variants: np.ndarray  # [G], as `variants_of` numbers them
    starts: np.ndarray  # [G] of a user's State, or None for the variant's own start

    @property
    def positions(self) -> int:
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
) -> Games:
    """A copy, in the types that are stored."""
    return Games(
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


def one_move(game: Game) -> Games:
    """The least that can be sampled."""
    action = game.new_state().legal_actions()[:1]
    return one_game(action, np.zeros((1, 2 * game.num_players)), [1], action, [1.0])


def no_games(game: Game) -> Games:
    return Games(*(array[:0] for array in one_move(game)))


def join(parts: list[Games]) -> Games:
    return Games(*(np.concatenate(arrays) for arrays in zip(*parts)))


def start_positions(game: Game, games: Games) -> tuple[np.ndarray, np.ndarray]:
    """Positions [P, state words], and which of them each game begins from."""
    usual, own = variants_of(game).starts, np.flatnonzero(games.starts.astype(bool))
    rows = games.variants.copy()
    rows[own] = len(usual) + np.arange(own.size)
    return np.vstack([usual, *(state.words for state in games.starts[own])]), rows


def save_games(path: Path, games: Games) -> None:
    """Starts are stored as moves, which outlive a change to a game's layout and can be checked."""
    arrays = games._asdict()
    starts = [s and [s.history, s.setup, s.first_player] for s in arrays.pop("starts")]
    save_arrays(path, arrays, {"starts": starts})


def load_games(path: Path, game: Game) -> Games:
    arrays, record = migrations.replay_file(*load_arrays(path))
    with suppress(KeyError, TypeError, ValueError):
        starts = [moves and replay(game, *moves) for moves in record["starts"]]
        games = Games(**arrays, starts=np.array([state or None for state in starts], object))
        if games.positions and is_sound(game, games):
            return games
    raise damaged(path, f"these are not games of {game.name}")


def is_sound(game: Game, games: Games) -> bool:
    """Kernels trust these arrays, so check all of a stored file before they see it."""
    whole = games.lengths, games.actions, games.policy_sizes, games.policy_actions, games.variants
    tables = variants_of(game).tables
    if not (
        all(array.dtype == np.int32 and array.ndim == 1 and array.size for array in whole)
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
    buffer = np.empty(game.compiled.words, np.int64), np.empty(game.num_actions, np.int32)
    starts = start_positions(game, games)
    return _all_legal(tables, games.variants, *starts, games.lengths, games.actions, *buffer)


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
