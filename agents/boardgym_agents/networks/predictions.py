"""The arguments and the result of a call to a `Network` or to its frozen copy.

This module needs no PyTorch, because a frozen copy can play without it.

Shapes: B positions with at most L legal actions each; n players, counted from the mover.
"""

from typing import Any, NamedTuple

import numpy as np

from boardgym.games import Game
from boardgym.games.game import has_points
from boardgym.util.checks import BoardgymError
from boardgym_agents.networks.architecture import WIN_SHARES, Architecture

ILLEGAL = -1e9  # The logit and the action value of an illegal action, or of padding.


class Prediction(NamedTuple):
    """What a network says about a batch of positions.

    The fields are tensors if they come from a `Network`, and NumPy arrays if they come from its
    frozen copy. `logits` and `q` cover only the legal actions, so their column number is not an
    action. The same column of `actions` holds the action.

    Attributes:
        actions: [B, L] The legal actions, ascending, padded with -1.
        logits: [B, L] The policy's logit for each of those actions, and -1e9 at the padding.
        q: [B, L] The mover's expected return after each action, and -1e9 at the padding. It is
            None unless the network has action values.
        values: [B, n] Each player's expected return, the mover's first.
        leads: [B, n] Each player's final lead in points. It is None in a game without points.
        owners: [B, n + 1, rows, columns] Logits of who owns each cell at the end. The last class
            is nobody. It is None in a game without points.
    """

    actions: Any
    logits: Any
    q: Any
    values: Any
    leads: Any
    owners: Any


def checked_inputs(
    game: Game, observations: Any, masks: Any, actions: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Check a user's arguments, and return the observations as int8 and the legal actions [B, L].

    Exactly one of `masks` and `actions` must be given. Each argument may be an array or a tensor.
    """
    observations = _checked_observations(game, _as_array(observations))
    size = len(observations)
    if (masks is None) == (actions is None):
        raise BoardgymError("Give either masks, or actions= from an earlier call's result.")
    if masks is None:
        return observations, _checked_actions(game, _as_array(actions), size)
    masks = _as_array(masks)
    if masks.shape != (size, game.num_actions):
        raise BoardgymError(
            f"masks must have the shape {(size, game.num_actions)}, not {masks.shape}. "
            "If this array is an earlier result's actions, pass it by name, as actions=."
        )
    return observations, legal_actions(masks)


def _as_array(given: Any) -> np.ndarray:
    return np.asarray(given.detach().cpu() if hasattr(given, "detach") else given)


def _checked_observations(game: Game, given: np.ndarray) -> np.ndarray:
    is_batch = given.shape[1:] == game.observation_shape and len(given) > 0
    if not is_batch or given.dtype.kind not in "biuf":  # Booleans, integers or floats.
        rows, columns, planes = game.observation_shape
        raise BoardgymError(
            f"This network is for {game.name}, and takes observations of shape "
            f"(B, {rows}, {columns}, {planes}) with B at least 1, not {given.shape}. "
            "For one position, add an axis with [None]."
        )
    observations = given.astype(np.int8, copy=False)
    if given.dtype != np.int8 and not np.array_equal(observations, given):
        raise BoardgymError(
            "These observations are not whole numbers from -128 to 127. The network computes its "
            "inputs from the game's own observations, so do not rescale them."
        )
    return observations


def _checked_actions(game: Game, actions: np.ndarray, size: int) -> np.ndarray:
    is_table = actions.ndim == 2 and len(actions) == size and actions.size > 0
    is_whole = actions.dtype.kind in "iu"
    if not (is_table and is_whole) or actions.min() < -1 or actions.max() >= game.num_actions:
        raise BoardgymError(
            f"actions must be whole numbers from -1 to {game.num_actions - 1} of shape "
            f"({size}, L), as in an earlier result. These have the type {actions.dtype} and the "
            f"shape {actions.shape}."
        )
    return actions.astype(np.int64)


def legal_actions(masks: np.ndarray) -> np.ndarray:
    """Return the legal actions of masks [B, actions] as int64 [B, L], ascending and padded with -1.

    L is at least 1, even if every mask is empty.
    """
    is_legal = masks.view(bool) if masks.dtype.itemsize == 1 else masks != 0
    rows, actions = np.divmod(np.flatnonzero(is_legal), masks.shape[1])
    # An action's column is the number of legal actions that come before it in its row.
    row_starts = np.searchsorted(rows, np.arange(len(masks)))
    columns = np.arange(rows.size) - row_starts[rows]
    legal = np.full((len(masks), columns.max(initial=0) + 1), -1)
    legal[rows, columns] = actions
    return legal


def outputs_wanted(game: Game, architecture: Architecture, legal: np.ndarray) -> np.ndarray:
    """Return the rows of `Encoding.policy_index` that a prediction for `legal` [B, L] needs.

    These are the legal actions themselves. With action values, L more columns follow, which name
    the rows of those actions' values.
    """
    if not architecture.action_values:
        return legal
    return np.hstack([legal, np.where(legal < 0, -1, legal + game.num_actions)])


def prediction_of(
    xp: Any,
    game: Game,
    architecture: Architecture,
    actions: Any,
    policy: Any,
    raw: Any,
    owners: Any,
) -> Prediction:
    """Turn the outputs of a network's last layers into a `Prediction`.

    Args:
        xp: The module `numpy` or `torch`, whichever the other arguments belong to.
        actions: [B, L] The legal actions.
        policy: The policy head's outputs for the columns of `outputs_wanted`.
        raw: The value head's outputs, whose meaning is `architecture.values`.
        owners: [B, n + 1, cells] The ownership head's outputs, or None.
    """
    players = game.num_players
    width = actions.shape[1]
    if architecture.values == WIN_SHARES:
        # The softmax gives each player's share of the win, and a return is n * share - 1.
        odds = xp.exp(raw[:, :players] - xp.amax(raw[:, :players], 1)[:, None])
        values = players * odds / odds.sum(1)[:, None] - 1
    elif raw.shape[1] == 1:
        # This network gives only the mover's return. The returns of all players add up to 0.
        other_players = [-raw / (players - 1)] * (players - 1)
        values = xp.hstack([raw, *other_players])
    else:
        values = raw[:, :players]

    q = None
    if architecture.action_values:
        # As in a duelling network, an action value is the position's value plus an advantage.
        advantages = policy[:, width : 2 * width]
        q = xp.where(actions < 0, ILLEGAL, values[:, :1] + advantages)

    leads = None
    if has_points(game) and raw.shape[1] > players:
        leads = raw[:, players:] * architecture.encoding(game).score_scale
    if owners is not None:
        owners = owners.reshape(len(owners), players + 1, *game.observation_shape[:2])
    return Prediction(actions, policy[:, :width], q, values, leads, owners)
