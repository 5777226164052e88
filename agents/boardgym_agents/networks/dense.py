"""PPO's `mlp` policy."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from boardgym_agents.networks.base import EncodedNet, Outputs
from boardgym_agents.networks.encoding import Encoding


class DenseNetwork(EncodedNet):
    """A multilayer perceptron on the convolutional network's inputs, with a logit per action."""

    def __init__(self, encoding: Encoding, layers: int, width: int) -> None:
        super().__init__(encoding)
        sizes = [encoding.rows * encoding.columns * encoding.planes + encoding.scalars]
        sizes += [width] * layers
        self.hidden = nn.ModuleList(nn.Linear(a, b) for a, b in pairwise(sizes))
        self.policy = nn.Linear(width, encoding.game.num_actions)
        self.value = nn.Linear(width, 1)
        nn.init.zeros_(self.policy.weight)
        nn.init.zeros_(self.policy.bias)

    def forward(self, planes: Tensor, scalars: Tensor) -> Outputs:
        x = torch.cat([planes.flatten(1), scalars], 1).float()
        for layer in self.hidden:
            x = layer(x).relu_()
        return Outputs(self.policy(x), self.value(x), None, x)

    def entries(self, actions: Tensor) -> Tensor:
        return actions[..., None]
