"""The built-in network's forward pass, as an evaluator for the search."""

import math
from collections.abc import Callable

import numpy as np

from boardgym.jit import kernel
from boardgym_agents.networks.adapter import values_from_returns
from boardgym_agents.networks.encoding import Encoding
from boardgym_agents.search import Positions

Forward = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From planes, scalars, actions and starts to float32 logits and `Network.forward`'s values."""


class NetworkEvaluator:
    """`is_critic` says that the first value output is the mover's return, as PPO trains it."""

    def __init__(self, encoding: Encoding, forward: Forward, is_critic: bool = False) -> None:
        self.encoding, self.forward, self._is_critic = encoding, forward, is_critic
        self.score_scale = encoding.score_scale
        self.is_on_gpu = getattr(forward, "is_on_gpu", False)

    def __call__(self, positions: Positions) -> tuple[np.ndarray, np.ndarray]:
        observations, actions, starts, variants = positions
        logits, raw = self.forward(*self.encoding.encode(observations, variants), actions, starts)
        if self._is_critic:
            others = self.encoding.game.num_players - 1
            own = raw[:, :1].clip(-1, others)
            return logits, values_from_returns(own * np.array([1, *[-1 / others] * others]))[0]
        _shares_and_leads(raw, values := np.empty(raw.shape))
        return logits, values


@kernel
def _shares_and_leads(raw: np.ndarray, out: np.ndarray) -> None:
    players = raw.shape[1] // 2
    for row in range(len(raw)):
        top, total = -np.inf, 0.0
        for player in range(players):
            top = max(top, raw[row, player])
        for player in range(players):
            out[row, player] = math.exp(raw[row, player] - top)
            out[row, players + player] = math.tanh(raw[row, players + player])
            total += out[row, player]
        for player in range(players):
            out[row, player] /= total
