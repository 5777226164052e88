"""A features extractor for Stable-Baselines3, whose own wants images of 36 pixels or more."""

from itertools import pairwise

from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor, nn

from boardgym.util.checks import BoardgymError, whole


class BoardCnn(BaseFeaturesExtractor):
    """`layers` 3x3 convolutions that keep the board's size, and then one dense layer."""

    def __init__(
        self,
        observation_space: spaces.Box,
        features_dim: int = 256,
        channels: int = 32,
        layers: int = 3,
    ) -> None:
        super().__init__(observation_space, whole("features_dim", features_dim, 1))
        if len(shape := observation_space.shape or ()) != 3:
            raise BoardgymError(
                f"BoardCnn takes observations of (rows, columns, planes), not {shape}. "
                "Do not flatten them, or use MlpPolicy."
            )
        rows, columns, planes = shape
        widths = [planes, *[whole("channels", channels, 1)] * whole("layers", layers, 1)]
        self.layers = nn.Sequential()
        for inputs, outputs in pairwise(widths):
            self.layers.append(nn.Conv2d(inputs, outputs, 3, padding=1)).append(nn.ReLU())
        self.layers.append(nn.Flatten())
        self.layers.append(nn.Linear(rows * columns * channels, features_dim)).append(nn.ReLU())

    def forward(self, observations: Tensor) -> Tensor:
        return self.layers(observations.permute(0, 3, 1, 2))
