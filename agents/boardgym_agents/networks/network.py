"""The layers of the built-in network, which `Network` and both trainers use.

The network is a residual tower, as in AlphaZero. Global pooling and the heads for the lead and for
ownership follow KataGo (Wu, 2019, "Accelerating Self-Play Learning in Go").

    planes  -> stem (3x3) --+--> residual blocks --> trunk
    scalars -> linear ------+

    trunk -> policy (1x1)                    -> logits at each cell
    trunk -> owners (1x1)                    -> logits of each cell's final owner -> tally
    trunk -> value_cells (1x1) -> pool       -> summary
    summary, tally -> value_hidden -> value  -> values, and logits of actions such as a pass

The trunk is the output of the last block, which every head reads. The tally is the number of cells
that each player is expected to own at the end. A game has one result but many cells, so the tally
is accurate much earlier in training than the value is. That is why the value head is given it.

You may edit this file. `backends/int8` is a fast copy of the residual network, and a run compares
the two when it starts. If they differ, the run learns and plays in PyTorch instead.

Three things here are part of what users have stored:

- The layers' attribute names are the names of the weights in a checkpoint.
- The order in which the layers are made decides which first weights a seed gives.
- The class names are in the fingerprint of any run or tournament that was given a module from
  `load_network`. After a rename, such a folder would refuse to resume.

Shapes: B positions, H rows, W columns, C channels, n players. Whatever has an entry for each player
lists the mover first, and then the others in turn order.
"""

from functools import cache
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from boardgym.util.checks import BoardgymError
from boardgym_agents.networks.base import EncodedNet, LayerOutputs, matrices_of
from boardgym_agents.networks.encoding import Encoding

# Factors for Muon's learning rate. `ResidualNetwork.muon_gains` applies them.
_STEM_GAIN = 1.5
_BROADCAST_GAIN = 0.15


class Convolution(nn.Module):
    """A 3x3 convolution from [B, inputs, H, W] to [B, outputs, H, W].

    The weight is stored as a matrix [outputs, 3 * 3 * inputs], because the Muon optimiser works on
    matrices. Its first values follow He's initialisation, multiplied by `gain`.
    """

    def __init__(self, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        spread = (2 / (9 * inputs)) ** 0.5 * gain
        self.weight = nn.Parameter(torch.randn(outputs, 9 * inputs) * spread)
        self.bias = nn.Parameter(torch.zeros(outputs))

    def forward(self, x: Tensor) -> Tensor:
        kernel = self.weight.view(len(self.weight), 3, 3, -1).permute(0, 3, 1, 2)
        return functional.conv2d(x, kernel, self.bias, padding=1)


def pool(x: Tensor) -> Tensor:
    """Return each channel's mean and maximum over the board: [B, C, H, W] becomes [B, 2C]."""
    x = _safely_laid_out(x)
    board = list(x.shape[2:])
    means = functional.avg_pool2d(x, board)
    maxima = functional.max_pool2d(x, board)
    return torch.cat([means.flatten(1), maxima.flatten(1)], 1)


def _safely_laid_out(x: Tensor) -> Tensor:
    """Return `x` in a memory layout that its device can pool correctly.

    On Apple's MPS, the backward passes of pooling misread channels-last tensors. See PyTorch's
    issues 175189 and 175190.
    """
    return x if x.is_cpu or x.is_cuda else x.contiguous()


class Block(nn.Module):
    """A residual block of two convolutions, from [B, C, H, W] to the same shape.

    With `pooling`, a summary of the whole board is added to every cell between the two
    convolutions. A cell can then react to something far outside its 3x3 neighbourhood.
    """

    def __init__(self, channels: int, pooling: bool) -> None:
        super().__init__()
        self.first = Convolution(channels, channels)
        # With small first weights here, a new block passes its input on almost unchanged.
        self.second = Convolution(channels, channels, gain=0.2)
        self.summary = nn.Linear(2 * channels, channels) if pooling else None

    def forward(self, x: Tensor) -> Tensor:
        y = self.first(x)
        if self.summary is not None:
            y = y.add_(self.summary(pool(x))[:, :, None, None])
        y = self.second(y.relu_())
        return y.add_(x).relu_()


class ResidualNetwork(EncodedNet):
    """The built-in network. The module's docstring has a diagram of it.

    Args:
        encoding: The sizes of the game's inputs and of its policy output.
        blocks: The number of residual blocks.
        channels: The width C of the stem, the blocks and the trunk.
        pooling: Whether every second block adds a summary of the whole board to each cell.
        ownership: Whether to add the head for each cell's final owner, and with it the tally.
        tower: A user's module, which replaces the stem and the blocks.
    """

    def __init__(
        self,
        encoding: Encoding,
        blocks: int = 0,
        channels: int = 32,
        pooling: bool = False,
        ownership: bool = False,
        tower: nn.Module | None = None,
    ) -> None:
        super().__init__(encoding)
        players = encoding.game.num_players
        tally_size = players if ownership else 0
        self._num_values = 2 * players  # Each player has an output for the result and the lead.

        self.tower = tower
        if tower is None:
            self.stem = Convolution(encoding.planes, channels)
            self.scalars = nn.Linear(encoding.scalars, channels) if encoding.scalars else None
        self.blocks = nn.ModuleList(
            Block(channels, pooling and index % 2 == 1) for index in range(blocks)
        )

        # A linear layer that is applied to each cell's channels is a 1x1 convolution.
        self.policy = nn.Linear(channels, encoding.policy_planes)
        self.value_cells = nn.Linear(channels, channels)
        self.value_hidden = nn.Linear(2 * channels + tally_size, 2 * channels)
        self.value = nn.Linear(2 * channels, self._num_values + encoding.cell_free_actions)
        self.owners = nn.Linear(channels, players + 1) if ownership else None
        self.tally = _tally_layer(players) if ownership else None

        # With zeros in the last layers, a new network favours no move and no player.
        for head in (self.policy, self.value, self.owners):
            if head is not None:
                nn.init.zeros_(head.weight)
                nn.init.zeros_(head.bias)

    def forward(self, planes: Tensor, scalars: Tensor) -> LayerOutputs:
        """Run all layers on the planes [B, H, W, F] and scalars [B, S] from `Encoding.encode`.

        The policy in the result is [B, encoding.policy_size], laid out as `Encoding` describes.
        """
        dtype = self.policy.weight.dtype
        channels_first = planes.to(dtype).permute(0, 3, 1, 2)  # [B, F, H, W]
        if self.tower is None:
            trunk = self._built_in_trunk(channels_first, scalars.to(dtype))
        else:
            trunk = self._users_trunk(self.tower, channels_first, scalars.to(dtype))

        by_cell = trunk.permute(0, 2, 3, 1)  # [B, H, W, C]
        summary = pool(self.value_cells(by_cell).relu_().permute(0, 3, 1, 2))
        owners = None
        if self.owners is not None:
            # The result is [B, n + 1, H * W]. With the owners on the last axis, a softmax over
            # them would be several times slower.
            owners = self.owners(by_cell).flatten(1, 2).transpose(1, 2).float().contiguous()
        values, cell_free = self.value_head(summary, owners, scalars)
        policy = torch.cat([self.policy(by_cell).flatten(1), cell_free], 1)
        return LayerOutputs(policy, values, owners, trunk)

    def _built_in_trunk(self, planes: Tensor, scalars: Tensor) -> Tensor:
        """Return the trunk [B, C, H, W] that the stem and the blocks make."""
        x = self.stem(planes)
        if self.scalars is not None:
            x = x.add_(self.scalars(scalars)[:, :, None, None])
        x = x.relu_()
        for block in self.blocks:
            x = block(x)
        return x

    def _users_trunk(self, tower: nn.Module, planes: Tensor, scalars: Tensor) -> Tensor:
        """Return the trunk [B, C, H, W] that a user's tower makes. Each scalar becomes a plane."""
        size, _, rows, columns = planes.shape
        constant_planes = scalars[:, :, None, None].expand(-1, -1, rows, columns)
        inputs = torch.cat([planes, constant_planes], 1)
        expected = (size, self.policy.in_features, rows, columns)
        advice = f"Given {tuple(inputs.shape)}, it should return a tensor of shape {expected}."
        try:
            trunk = tower(inputs.contiguous())
        except Exception as error:
            raise BoardgymError(
                f"The tower raised {type(error).__name__}: {error}\n{advice}"
            ) from error
        shape = getattr(trunk, "shape", None)
        if shape != expected:
            found = f"shape {tuple(shape)}" if shape else f"a {type(trunk).__name__}"
            raise BoardgymError(f"The tower returned {found}. {advice}")
        return trunk

    def value_head(
        self, summary: Tensor, owners: Tensor | None, scalars: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Run the layers that work on the whole position rather than on each cell.

        These layers are cheap, so the 8-bit back end also calls this method when it learns.

        Args:
            summary: [B, 2C] The pooled output of `value_cells`.
            owners: [B, n + 1, H * W] The logits of each cell's final owner, or None.
            scalars: [B, S] The scalar inputs.

        Returns:
            The values [B, 2n], and the end of the policy output. That end holds a logit for each
            action that has no cell, such as a pass, and then a zero.
        """
        if owners is not None:
            tally = self._tally_of(owners, scalars)
            summary = torch.cat([summary, tally], 1)
        outputs = self.value(self.value_hidden(summary).relu_())
        values = outputs[:, : self._num_values]
        if self.tally is not None:
            values = values + self.tally(tally)
        cell_free = functional.pad(outputs[:, self._num_values :], (0, 1))
        return values, cell_free

    def _tally_of(self, owners: Tensor, scalars: Tensor) -> Tensor:
        """Return [B, n]: each player's expected points minus the average, over `score_scale`."""
        # The last owner is "nobody", whose cells count for no player.
        points = owners.softmax(1)[:, :-1].sum(2) / self.encoding.score_scale
        head_start = self.encoding.head_start
        if head_start is not None:  # The mover's head start, such as komi, counts as points too.
            other_players = points.shape[1] - 1
            points = points + functional.pad(scalars[:, head_start, None], (0, other_players))
        return (points - points.mean(1, True)).to(self.policy.weight.dtype)

    def entries(self, actions: Tensor) -> Tensor:
        return functional.embedding(actions, policy_index(self.encoding, actions.device))

    def muon_gains(self, usual: float) -> dict[Tensor, float]:
        if self.tower is not None:
            return dict.fromkeys(matrices_of(self.tower), usual)
        gains: dict[Tensor, float] = {}
        # The hidden layers of the value head need Muon too. A layer after pooling has only positive
        # inputs, so AdamW would move all weights of a unit in the same direction at once. The unit
        # would soon be below zero in every position, and its ReLU would never pass a gradient.
        for layer in [*self.blocks.modules(), self.value_cells, self.value_hidden]:
            if isinstance(layer, (Convolution, nn.Linear)):
                gains[layer.weight] = usual
        # These layers add the same amount to a channel in every cell. One large step could switch
        # the channel off on the whole board, so they take small steps.
        for broadcast in [self.scalars, *(block.summary for block in self.blocks)]:
            if isinstance(broadcast, nn.Linear):
                gains[broadcast.weight] = _BROADCAST_GAIN
        gains[self.stem.weight] = _STEM_GAIN
        return gains


def _tally_layer(players: int) -> nn.Linear:
    """Make the layer that adds the tally [B, n] to the values [B, 2n].

    Its first weights already make sense. A higher tally gives a player better odds of winning.
    A player's lead is their tally minus the average tally of the other players.
    """
    layer = nn.Linear(players, 2 * players)
    identity = torch.eye(players)
    to_odds = 3 * identity
    to_leads = players / max(1, players - 1) * identity
    with torch.no_grad():
        layer.weight.copy_(torch.cat([to_odds, to_leads]))
        layer.bias.zero_()
    return layer


@cache
def policy_index(encoding: Encoding, device: torch.device) -> Tensor:
    """Return `encoding.policy_index` as a tensor on the device."""
    # The tensor is cached, and training could not use one that was made in inference mode.
    with torch.inference_mode(False):
        return torch.from_numpy(encoding.policy_index.astype(np.int64)).to(device)


class DenseNetwork(EncodedNet):
    """A multilayer perceptron, which PPO uses with `policy="mlp"`.

    It takes the same inputs as the residual network. It has one logit for each action, and one
    value, which is the mover's.
    """

    def __init__(self, encoding: Encoding, layers: int, width: int) -> None:
        super().__init__(encoding)
        num_inputs = encoding.rows * encoding.columns * encoding.planes + encoding.scalars
        sizes = [num_inputs] + [width] * layers
        self.hidden = nn.ModuleList(
            nn.Linear(inputs, outputs) for inputs, outputs in pairwise(sizes)
        )
        self.policy = nn.Linear(width, encoding.game.num_actions)
        self.value = nn.Linear(width, 1)
        nn.init.zeros_(self.policy.weight)
        nn.init.zeros_(self.policy.bias)

    def forward(self, planes: Tensor, scalars: Tensor) -> LayerOutputs:
        x = torch.cat([planes.flatten(1), scalars], 1).float()
        for layer in self.hidden:
            x = layer(x).relu_()
        return LayerOutputs(self.policy(x), self.value(x), None, x)

    def entries(self, actions: Tensor) -> Tensor:
        return actions[..., None]
