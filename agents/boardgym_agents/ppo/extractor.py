"""A convolutional features extractor that lets Stable-Baselines3's "CnnPolicy" take a board.

The library's default extractor needs images of at least 36x36 pixels.
"""

from itertools import pairwise

from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor, nn

from boardgym.util.checks import BoardgymError, whole


class BoardCnn(BaseFeaturesExtractor):
    """Some 3x3 convolutions that keep the board's size, followed by one dense layer.

    Args:
        features_dim: The number of outputs of the dense layer.
        channels: The number of channels of each convolution.
        layers: The number of convolutions.
    """

    def __init__(
        self,
        observation_space: spaces.Box,
        features_dim: int = 256,
        channels: int = 32,
        layers: int = 3,
    ) -> None:
        super().__init__(observation_space, whole("features_dim", features_dim, 1))
        shape = observation_space.shape or ()
        if len(shape) != 3:
            raise BoardgymError(
                f"BoardCnn takes observations of (rows, columns, planes), not {shape}. "
                "Do not flatten them, or use MlpPolicy."
            )
        rows, columns, planes = shape
        widths = [planes] + [whole("channels", channels, 1)] * whole("layers", layers, 1)
        self.layers = nn.Sequential()
        for inputs, outputs in pairwise(widths):
            self.layers.append(nn.Conv2d(inputs, outputs, 3, padding=1))
            self.layers.append(nn.ReLU())
        self.layers.append(nn.Flatten())
        self.layers.append(nn.Linear(rows * columns * channels, features_dim))
        self.layers.append(nn.ReLU())

    def forward(self, observations: Tensor) -> Tensor:
        """Map observations [B, rows, columns, planes] to features [B, features_dim]."""
        return self.layers(observations.permute(0, 3, 1, 2))
