"""From the steps of a rollout to what the network should have predicted at each.

Shapes: T steps of N games; n players. A value [2n] is each player's return, and then each one's
final tanh(lead / score_scale). Where the critic has no such output, it is NaN.
"""

from typing import NamedTuple

import numpy as np


class Steps(NamedTuple):
    """A step of N games, or T of those stacked. Players are listed by seat."""

    observations: np.ndarray
    seats: np.ndarray  # Who moved.
    actions: np.ndarray
    log_probs: np.ndarray
    values: np.ndarray  # [..., 2n], before the move
    rewards: np.ndarray  # [..., 2n]. The lead is paid at the end.
    ended: np.ndarray


def lambda_returns(steps: Steps, last_values: np.ndarray, gamma: float, decay: float) -> np.ndarray:
    """[T, N, 2n] TD(lambda) returns (Sutton, 1988). Less the values, they are GAE's advantages.

    Every seat has its own, so no sign is flipped and a skipped turn needs no care. A return takes
    in the critic's value after every step, and so is spared the noise of the other seats' replies.
    It is discounted once for each move of its own seat.
    """
    players = last_values.shape[1] // 2
    discounts = np.where(np.arange(2 * players) % players == steps.seats[..., None], gamma, 1)
    returns, later, values = np.empty_like(steps.values), last_values, last_values
    for t in reversed(range(len(returns))):
        later = known(decay * later + (1 - decay) * values, known(later, values))
        later = steps.rewards[t] + np.where(steps.ended[t, :, None], 0, discounts[t] * later)
        returns[t], values = later, steps.values[t]
    return returns


def final_owners(ended: np.ndarray, finished: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """[T, N, n + 1, cells] The chance that each seat, or nobody, ends up with each cell.

    Args:
        finished: [games, cells] The owners, or -1, in the games that `ended` [T, N] marks.
        expected: [N, n + 1, cells] The network's own forecast for those that are still going.
    """
    size, classes, _ = expected.shape
    certain = finished[:, None] % classes == np.arange(classes)[:, None]
    rows, later = size - 1 + ended.cumsum().reshape(ended.shape), np.arange(size)
    for t in reversed(range(len(rows))):
        rows[t] = later = np.where(ended[t], rows[t], later)
    return np.concatenate([expected, certain], dtype=np.float32)[rows]


def from_seats(array: np.ndarray, seats: np.ndarray, players: int) -> np.ndarray:
    """Values or owners [B, ...], listed from each row's seat on. Negated seats undo that."""
    places = np.arange(array.shape[1])
    turned = places - places % players + (places + seats[:, None]) % players
    is_player = places < len(places) - len(places) % players  # Nobody stays last.
    return array[np.arange(len(array))[:, None], np.where(is_player, turned, places)]


def known(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(first), second, first)
