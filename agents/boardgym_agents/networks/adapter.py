"""A user's function or module as an evaluator for the search.

A user writes `logits, values = function(observations, masks)`, with a logit for every action and
each player's expected return. The search wants logits for the legal actions only, and each player's
share of the win. This module converts between the two, and checks the result of every call.

The function may return a third item, which is meant for a user's `loss`. The search ignores it.

Shapes: B positions with L legal actions in all; n players, counted from the mover.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from boardgym.games import Game, State
from boardgym.jit import kernel
from boardgym.util.checks import BoardgymError, brief
from boardgym_agents.search.evaluator import Evaluator, Positions, positions_of

UserEvaluator = Callable[[Any, Any], Any]
_RANGE_TOLERANCE = 1e-3  # Rounding may take a value this far outside its range.
# A logit of minus infinity is raised to this, because a row with nothing else has no softmax.
_LOWEST_LOGIT = -1e30


class CheckedEvaluator:
    """Calls a user's function for the search, and explains any mistake in what it returns.

    Args:
        name: What error messages call the function.
        clips: Whether a value outside its range is clipped. Otherwise it is an error.
    """

    def __init__(
        self, game: Game, function: UserEvaluator, name: str = "The evaluator", clips: bool = False
    ) -> None:
        self.game = game
        self.function = function
        self._name = name
        self._clips = clips

    def __call__(self, positions: Positions) -> tuple[np.ndarray, np.ndarray]:
        observations, actions, starts, _ = positions
        size = len(observations)
        masks = np.zeros((size, self.game.num_actions), np.bool_)
        _write_masks(actions, starts, masks)
        # The function gets a copy, since it may keep or change what it is given.
        outputs = self.function(observations.copy(), masks)
        logits, values = self.checked_pair(outputs, size, _as_float_array)
        legal_logits = np.empty(actions.size, np.float32)
        _gather(np.require(logits, np.float32, ("C", "W")), actions, starts, legal_logits)
        return self.checked_logits(legal_logits, size), self.checked_values(values, size)

    def checked_pair(self, outputs: Any, size: int, convert: Callable[[Any], Any]) -> Any:
        """Return the logits [B, actions] and the values in `outputs`, each passed to `convert`.

        `size` is B, here and in the other checks.
        """
        num_actions = self.game.num_actions
        if not isinstance(outputs, (tuple, list)) or len(outputs) not in (2, 3):
            raise self._not_a_pair(outputs)
        try:
            logits = convert(outputs[0])
            values = convert(outputs[1])
        except (TypeError, ValueError):
            raise self._not_a_pair(outputs) from None
        if logits.shape != (size, num_actions):
            raise BoardgymError(
                f"{self._name} returned logits of shape {tuple(logits.shape)} for a batch of "
                f"{size}. Expected {(size, num_actions)}: a row per position, and a column per "
                "action."
            )
        return logits, values

    def _not_a_pair(self, outputs: Any) -> BoardgymError:
        return BoardgymError(
            f"{self._name} returned {brief(outputs)}. Expected a pair of arrays: logits of shape "
            f"(B, {self.game.num_actions}) and values of shape (B, {self.game.num_players})."
        )

    def checked_logits(self, legal: np.ndarray, size: int) -> np.ndarray:
        """Return the legal actions' logits [L], after making any minus infinity finite."""
        if not _make_finite(legal):
            raise BoardgymError(
                f"{self._name} returned a NaN or infinite logit for a legal action. Expected "
                f"finite logits of shape {(size, self.game.num_actions)}. Check its weights and "
                "its arithmetic."
            )
        return legal

    def checked_values(self, values: np.ndarray, size: int) -> np.ndarray:
        """Return the search's values [B, 2n] for the returns that the function gave."""
        players = self.game.num_players
        is_movers_only = values.size == size and values.shape in ((size,), (size, 1), ())
        if players == 2 and is_movers_only:
            values = values.reshape(size, 1) * np.array([1.0, -1.0])
        if values.shape != (size, players):
            raise BoardgymError(
                f"{self._name} returned values of shape {values.shape} for a batch of {size}. "
                f"Expected {self._value_shapes(size)}: each player's return, the mover first."
            )
        shares, excess = values_from_returns(values)
        allowed = np.inf if self._clips else _RANGE_TOLERANCE
        if not excess <= allowed:  # Written this way, the test also catches NaN.
            middle = (players - 2) / 2
            worst = values.flat[np.abs(values - middle).argmax()]
            shown = "NaN" if np.isnan(excess) else f"{worst:g}"
            raise BoardgymError(
                f"{self._name} returned a value of {shown}. Expected values of shape "
                f"{self._value_shapes(size)} in the range from -1 to {players - 1}. "
                "Check its weights, and end its value head with a tanh or the like."
            )
        return shares

    def _value_shapes(self, size: int) -> str:
        """Name the shapes that the values may have, for an error message."""
        if self.game.num_players == 2:
            return f"{(size, 2)}, {(size, 1)} or {(size,)}"
        return f"{(size, self.game.num_players)}"


def _as_float_array(array: Any) -> np.ndarray:
    if hasattr(array, "detach"):  # It is a PyTorch tensor.
        return array.float().numpy(force=True)
    array = np.asarray(array)
    return array if array.dtype.kind == "f" else array.astype(np.float64, casting="same_kind")


@kernel
def _write_masks(actions: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    """Mark each position's legal actions in `out` [B, actions]."""
    for row in range(len(out)):
        for action in actions[starts[row] : starts[row + 1]]:
            out[row, action] = True


@kernel
def _gather(logits: np.ndarray, actions: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    """Copy the legal actions' entries of `logits` [B, actions] to `out` [L]."""
    for row in range(len(logits)):
        for place in range(starts[row], starts[row + 1]):
            out[place] = logits[row, actions[place]]


@kernel
def _make_finite(logits: np.ndarray) -> bool:
    """Raise each minus infinity to _LOWEST_LOGIT. Return False at a NaN or a plus infinity."""
    for place in range(logits.size):
        if not logits[place] < np.inf:
            return False
        logits[place] = max(logits[place], _LOWEST_LOGIT)
    return True


def values_from_returns(returns: np.ndarray) -> tuple[np.ndarray, float]:
    """Convert expected returns [B, n] to the search's values [B, 2n], whose leads are all 0.

    The second result is the furthest that any return lay outside the range from -1 to n - 1. It is
    NaN if any return was NaN.
    """
    values = np.zeros((len(returns), 2 * returns.shape[1]))
    excess = _write_shares(np.array(returns, np.float64, order="C"), values)
    return values, excess


@kernel
def _write_shares(returns: np.ndarray, out: np.ndarray) -> float:
    """Write shares of the win in proportion to return + 1. Return the largest excess."""
    players = returns.shape[1]
    excess = 0.0
    for row in range(len(returns)):
        total = 0.0
        for player in range(players):
            if np.isnan(returns[row, player]):
                return np.nan
            clipped = min(max(returns[row, player], -1.0), players - 1.0)
            excess = max(excess, abs(returns[row, player] - clipped))
            # The tiny term makes the shares equal if every return is -1.
            out[row, player] = clipped + 1 + 1e-12
            total += out[row, player]
        for player in range(players):
            out[row, player] /= total
    return excess


def probe(game: Game, evaluator: Evaluator, name: str) -> None:
    """Try an evaluator on a few positions, so that a mistake shows now and not during a game.

    It is tried on five positions and then on one. Some mistakes show only in a batch, and others,
    such as a stray `squeeze()`, show only with a single position.
    """
    states = [_position_after(game, moves) for moves in range(5)]
    for batch in (states, states[:1]):
        try:
            evaluator(positions_of(batch))
        except BoardgymError:
            raise
        except Exception as error:
            raise BoardgymError(
                f"{name} raised {type(error).__name__}: {error}\n"
                "It was given observations of shape "
                f"{(len(batch), *game.observation_shape)} and masks of shape "
                f"{(len(batch), game.num_actions)}. Check that it accepts those shapes."
            ) from error


def _position_after(game: Game, moves: int) -> State:
    """Play the last legal action up to `moves` times, but stop before the game would end."""
    state = game.new_state()
    for _ in range(moves):
        following = state.copy()
        following.play(state.legal_actions()[-1])
        if following.is_terminal:
            break
        state = following
    return state
