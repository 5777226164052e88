"""PPO's `mlp` policy."""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from boardgym.games import Game
from boardgym_agents.networks.base import Net, Outputs, inputs_on, legal_logits
from boardgym_agents.networks.encoding import Encoding


class DenseNetwork(Net):
    """A multilayer perceptron on the convolutional network's inputs, with a logit per action."""

    def __init__(self, encoding: Encoding, layers: int, width: int) -> None:
        super().__init__()
        self.encoding = encoding
        sizes = [encoding.rows * encoding.columns * encoding.planes + encoding.scalars]
        sizes += [width] * layers
        self.hidden = nn.ModuleList(nn.Linear(a, b) for a, b in pairwise(sizes))
        self.policy = nn.Linear(width, encoding.game.num_actions)
        self.value = nn.Linear(width, 1)
        nn.init.zeros_(self.policy.weight)
        nn.init.zeros_(self.policy.bias)

    def predict(
        self, observations: np.ndarray, legal: Tensor, variants: np.ndarray | None = None
    ) -> Outputs:
        planes, scalars = inputs_on(legal.device, *self.encoding.encode(observations, variants))
        x = torch.cat([planes.flatten(1), scalars], 1).float()
        for layer in self.hidden:
            x = layer(x).relu_()
        return Outputs(legal_logits(self.policy(x), legal), self.value(x), None)
