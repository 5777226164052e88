"""From users' contract, `logits, values = evaluator(observations, masks)`, to the search's.

Every call is checked. A third value, the features for a `loss`, is ignored.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from boardgym.games import Game
from boardgym.jit import kernel
from boardgym.util.checks import BoardgymError, brief
from boardgym_agents.search.evaluator import Evaluator, Positions, positions_of

UserEvaluator = Callable[[Any, Any], Any]
_ROUNDING = 1e-3  # How far a value may stray from its range.
_NEVER = -1e30  # Stands in for a logit of minus infinity, which has no softmax if all have it.


class CheckedEvaluator:
    """With `clips`, values outside their range are clipped rather than refused."""

    def __init__(
        self, game: Game, function: UserEvaluator, name: str = "The evaluator", clips: bool = False
    ) -> None:
        self.game, self.function, self._name, self._clips = game, function, name, clips

    def __call__(self, positions: Positions) -> tuple[np.ndarray, np.ndarray]:
        observations, actions, starts, _ = positions
        size, width = len(observations), self.game.num_actions
        masks = np.zeros((size, width), np.bool_)
        _write_masks(actions, starts, masks)
        # A copy, since the function may keep or change what it is given.
        outputs = self.function(observations.copy(), masks)
        logits, values = self.checked_pair(outputs, size, _numbers)
        legal = np.empty(actions.size, np.float32)
        _gather(np.require(logits, np.float32, ("C", "W")), actions, starts, legal)
        return self.checked_logits(legal, size), self.checked_values(values, size)

    def checked_pair(self, outputs: Any, size: int, convert: Callable[[Any], Any]) -> Any:
        width = self.game.num_actions
        is_whole = isinstance(outputs, (tuple, list)) and len(outputs) <= 3
        try:
            logits, values = map(convert, outputs[:2] if is_whole else ())
        except (TypeError, ValueError):
            raise BoardgymError(
                f"{self._name} returned {brief(outputs)}. Expected a pair of arrays: logits of "
                f"shape (B, {width}) and values of shape (B, {self.game.num_players})."
            ) from None
        if logits.shape != (size, width):
            raise BoardgymError(
                f"{self._name} returned logits of shape {tuple(logits.shape)} for a batch of "
                f"{size}. Expected {(size, width)}: a row per position, and a column per action."
            )
        return logits, values

    def checked_logits(self, legal: np.ndarray, size: int) -> np.ndarray:
        if not _make_finite(legal):
            raise BoardgymError(
                f"{self._name} returned a NaN or infinite logit for a legal action. Expected "
                f"finite logits of shape {(size, self.game.num_actions)}. Check its weights and "
                "its arithmetic."
            )
        return legal

    def checked_values(self, values: np.ndarray, size: int) -> np.ndarray:
        players = self.game.num_players
        expected = f"{(size, players)}" + (f", {(size, 1)} or {(size,)}" if players == 2 else "")
        if players == 2 and values.size == size and values.shape in ((size,), (size, 1), ()):
            values = values.reshape(size, 1) * np.array([1.0, -1.0])
        if values.shape != (size, players):
            raise BoardgymError(
                f"{self._name} returned values of shape {values.shape} for a batch of {size}. "
                f"Expected {expected}: each player's return, the mover first."
            )
        shares, excess = values_from_returns(values)
        if not excess <= (np.inf if self._clips else _ROUNDING):
            worst = values.flat[np.abs(values - (players - 2) / 2).argmax()]
            raise BoardgymError(
                f"{self._name} returned a value of {'NaN' if np.isnan(excess) else f'{worst:g}'}. "
                f"Expected values of shape {expected} in the range from -1 to {players - 1}. "
                "Check its weights, and end its value head with a tanh or the like."
            )
        return shares


def _numbers(array: Any) -> np.ndarray:
    if hasattr(array, "detach"):  # A tensor, from a module or from a function around one.
        return array.float().numpy(force=True)
    array = np.asarray(array)
    return array if array.dtype.kind == "f" else array.astype(np.float64, casting="same_kind")


@kernel
def _write_masks(actions: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(out)):
        for action in actions[starts[row] : starts[row + 1]]:
            out[row, action] = True


@kernel
def _gather(logits: np.ndarray, actions: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(logits)):
        for place in range(starts[row], starts[row + 1]):
            out[place] = logits[row, actions[place]]


@kernel
def _make_finite(logits: np.ndarray) -> bool:
    """Returns False at one that is NaN or plus infinity."""
    for place in range(logits.size):
        if not logits[place] < np.inf:
            return False
        logits[place] = max(logits[place], _NEVER)
    return True


def values_from_returns(returns: np.ndarray) -> tuple[np.ndarray, float]:
    """From [B, n] to the search's [B, 2n], with no leads. Also, how far any was out of range."""
    values = np.zeros((len(returns), 2 * returns.shape[1]))
    return values, _write_shares(np.array(returns, np.float64, order="C"), values)


@kernel
def _write_shares(returns: np.ndarray, out: np.ndarray) -> float:
    players, excess = returns.shape[1], 0.0
    for row in range(len(returns)):
        total = 0.0
        for player in range(players):
            if np.isnan(returns[row, player]):
                return np.nan
            clipped = min(max(returns[row, player], -1.0), players - 1.0)
            excess = max(excess, abs(returns[row, player] - clipped))
            out[row, player] = clipped + 1 + 1e-12  # If all are -1, the odds are even.
            total += out[row, player]
        for player in range(players):
            out[row, player] /= total
    return excess


def probe(game: Game, evaluator: Evaluator, name: str) -> None:
    """Show mistakes now rather than mid-game. Some show only in a batch, and some only without."""
    states = [game.new_state() for _ in range(5)]
    for moves, state in enumerate(states):
        for _ in range(moves):
            ahead = state.copy()
            ahead.play(action := state.legal_actions()[-1])
            if not ahead.is_terminal:
                state.play(action)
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
                f"{(len(batch), game.num_actions)}. Check it with those."
            ) from error
