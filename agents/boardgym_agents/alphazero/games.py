"""Games to learn from, stored as moves and sparse policies."""

from typing import NamedTuple

import numpy as np
from numba import int64

from boardgym.games import Game, calls
from boardgym.jit import kernel
from boardgym_agents.search.variants import Variants, variants_of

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
    variants: np.ndarray  # [G], as `variants_of` numbers them

    @property
    def positions(self) -> int:
        return int(np.count_nonzero(self.policy_sizes))


def no_games(game: Game) -> Games:
    whole, targets = np.zeros(0, np.int32), np.zeros((0, 2 * game.num_players), np.float16)
    return Games(whole, whole, targets, whole, whole, np.zeros(0, np.float16), whole)


def one_move(game: Game) -> Games:
    """The least that can be sampled."""
    action, one = game.new_state().legal_actions()[:1].astype(np.int32), np.ones(1, np.int32)
    targets = np.zeros((1, 2 * game.num_players), np.float16)
    return Games(one, action, targets, one, action, np.ones(1, np.float16), 0 * one)


def join(parts: list[Games]) -> Games:
    return Games(*(np.concatenate(arrays) for arrays in zip(*parts)))


def is_sound(game: Game, games: Games) -> bool:
    """Kernels trust these arrays, so check all of a stored file before they see it."""
    whole = games.lengths, games.actions, games.policy_sizes, games.policy_actions, games.variants
    variants = variants_of(game)
    if not (
        all(array.dtype == np.int32 and array.ndim == 1 and array.size for array in whole)
        and games.lengths.min() > 0
        and games.variants.size == games.lengths.size
        and 0 <= games.variants.min() <= games.variants.max() < len(variants.tables)
        and games.targets.dtype == games.policy_weights.dtype == np.float16
        and games.policy_sizes.min() >= 0
        and games.lengths.sum() == games.actions.size == games.policy_sizes.size
        and games.targets.shape == (games.actions.size, 2 * game.num_players)
        and games.policy_weights.shape == games.policy_actions.shape == (games.policy_sizes.sum(),)
        and 0 <= games.policy_actions.min() <= games.policy_actions.max() < game.num_actions
    ):
        return False
    buffer = np.empty(game.compiled.words, np.int64), np.empty(game.num_actions, np.int32)
    return _all_legal(variants, games.variants, games.lengths, games.actions, *buffer)


@kernel
def _all_legal(
    variants: Variants,
    numbers: np.ndarray,
    lengths: np.ndarray,
    actions: np.ndarray,
    state: np.ndarray,
    buffer: np.ndarray,
) -> bool:
    start = 0
    for index, length in enumerate(lengths):
        game = variants.tables[numbers[index] :]
        calls.copy(variants.starts[numbers[index]], state)
        for ply in range(length):
            action = int64(actions[start + ply])
            if calls.is_legal(game, state, action, buffer):
                calls.play(game, state, action)
            elif action != RESIGN or ply != length - 1 or calls.is_over(state):
                return False
        start += length
    return True
