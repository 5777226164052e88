"""A network with built-in heads as an evaluator, which is the function that the search calls.

The search wants a logit for each legal action, and two numbers for each player. The first is the
player's expected share of the win, and the shares add up to 1. The second is the player's final
lead in points over the best other player, squashed as tanh(lead / score_scale). This module
computes those numbers from whichever heads the network has.

Shapes: B positions with L legal actions in all; n players, counted from the mover.
"""

import math
from collections.abc import Callable

import numpy as np

from boardgym.games import Game
from boardgym.jit import kernel
from boardgym_agents.networks.architecture import WIN_SHARES, Architecture
from boardgym_agents.search import Positions

Forward = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""A back end's forward pass: `logits, value_outputs = forward(planes, scalars, actions, starts)`.

The planes and scalars come from `Encoding.encode`. `actions` [L] lists the actions of one position
after another, and those of position i are `actions[starts[i] : starts[i + 1]]`. The results are
float32: a logit for each of the `actions`, and a row of the value head's outputs for each position.
"""

# A network that plays by its action values has no trained policy. The search then takes its priors
# from the softmax of the action values, at this temperature.
Q_TEMPERATURE = 0.1


class NetworkEvaluator:
    """Encodes positions, calls `forward`, and reads its outputs as the architecture says."""

    def __init__(self, game: Game, architecture: Architecture, forward: Forward) -> None:
        self.encoding = architecture.encoding(game)
        self.forward = forward
        self.score_scale = self.encoding.score_scale
        self.is_on_gpu = getattr(forward, "is_on_gpu", False)
        self._architecture = architecture

    def __call__(self, positions: Positions) -> tuple[np.ndarray, np.ndarray]:
        """Return the logits [L], and the values [B, 2n]: first the shares, then the leads."""
        observations, actions, starts, variants = positions
        planes, scalars = self.encoding.encode(observations, variants)
        game = self.encoding.game
        architecture = self._architecture
        values = np.zeros((len(observations), 2 * game.num_players))

        if architecture.action_values:
            # Ask for two outputs per action: its logit, and then its advantage.
            pairs = np.column_stack([actions, actions + game.num_actions]).ravel()
            outputs, value_outputs = self.forward(planes, scalars, pairs, 2 * starts)
            logits = np.empty(actions.size, np.float32)
            # An action value is the value head's output plus the action's advantage. A loss on the
            # action values trains only that sum, so the value head's output alone may mean nothing.
            # `_read_action_values` therefore adds the advantage of the network's move to `returns`.
            returns = np.array(value_outputs[:, 0])
            _read_action_values(outputs, starts, architecture.plays_by == "q", logits, returns)
            _write_shares_from_movers_return(returns, values)
            return logits, values

        logits, value_outputs = self.forward(planes, scalars, actions, starts)
        if architecture.values == WIN_SHARES:
            _write_shares_and_leads(value_outputs, values)
        else:
            _write_shares_from_movers_return(np.array(value_outputs[:, 0]), values)
        return logits, values


@kernel
def _write_shares_and_leads(value_outputs: np.ndarray, out: np.ndarray) -> None:
    """Write the softmax of each row's first n outputs, and the tanh of its last n."""
    players = value_outputs.shape[1] // 2
    for row in range(len(value_outputs)):
        largest = -np.inf
        for player in range(players):
            largest = max(largest, value_outputs[row, player])
        total = 0.0
        for player in range(players):
            out[row, player] = math.exp(value_outputs[row, player] - largest)
            out[row, players + player] = math.tanh(value_outputs[row, players + player])
            total += out[row, player]
        for player in range(players):
            out[row, player] /= total


@kernel
def _write_shares_from_movers_return(returns: np.ndarray, out: np.ndarray) -> None:
    """Give the mover the share (return + 1) / n, and the other players equal parts of the rest."""
    players = out.shape[1] // 2
    for row in range(returns.size):
        out[row, 0] = min(max((returns[row] + 1.0) / players, 0.0), 1.0)
        for player in range(1, players):
            out[row, player] = (1 - out[row, 0]) / (players - 1)


@kernel
def _read_action_values(
    outputs: np.ndarray, starts: np.ndarray, by_q: bool, logits: np.ndarray, returns: np.ndarray
) -> None:
    """Write the search's `logits` [L], and add the expected advantage to the `returns` [B].

    `outputs` [2L] holds each action's logit followed by its advantage. The advantage is the action
    value minus the position's value. With `by_q` the network plays its best action, so the expected
    advantage is the largest one. Otherwise it is the mean under the network's policy.
    """
    for row in range(returns.size):
        largest = -np.inf
        for place in range(starts[row], starts[row + 1]):
            logits[place] = outputs[2 * place + 1] / Q_TEMPERATURE if by_q else outputs[2 * place]
            largest = max(largest, logits[place])
        weighted_advantages = 0.0
        total_weight = 1e-30  # A position may have no legal action.
        for place in range(starts[row], starts[row + 1]):
            if by_q:
                weight = 1.0 if logits[place] == largest else 0.0
            else:
                weight = math.exp(logits[place] - largest)
            weighted_advantages += weight * outputs[2 * place + 1]
            total_weight += weight
        returns[row] += weighted_advantages / total_weight
