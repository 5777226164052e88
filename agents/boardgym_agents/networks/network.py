"""The residual network that both trainers use.

Shapes: B positions, H rows, W columns, C channels, n players. Values are listed with the player
to move first. Global pooling and the auxiliary heads follow KataGo (Wu, 2019).

With an ownership head, the value head also gets a tally of the cells that each player is expected
to own. A game has one result but many cells, so the tally is good long before the value is.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from boardgym_agents.networks.encoding import Encoding
from boardgym_agents.search.evaluator import score_scale


class Outputs(NamedTuple):
    policy: Tensor  # [B, policy size], laid out as `Encoding` describes.
    values: Tensor  # [B, 2n]: logits of each player's share of the win, then of their lead.
    owners: Tensor | None  # [B, n + 1, cells]: logits of who ends up with each; n is nobody.


class Convolution(nn.Module):
    """3x3, with optional batch norm. The weight is a matrix, so that Muon can optimise it."""

    def __init__(self, inputs: int, outputs: int, norm: bool, gain: float = 1.0) -> None:
        super().__init__()
        spread = (2 / (9 * inputs)) ** 0.5 * (1 if norm else gain)
        self.weight = nn.Parameter(torch.randn(outputs, 9 * inputs) * spread)
        self.bias = None if norm else nn.Parameter(torch.zeros(outputs))
        self.norm = nn.BatchNorm2d(outputs) if norm else None
        if self.norm is not None:
            nn.init.constant_(self.norm.weight, gain)

    def forward(self, x: Tensor) -> Tensor:
        kernel = self.weight.view(len(self.weight), 3, 3, -1).permute(0, 3, 1, 2)
        x = functional.conv2d(x, kernel, self.bias, padding=1)
        return x if self.norm is None else self.norm(x)

    def folded(self) -> dict[str, Tensor]:
        """The weights of an equal layer without batch norm."""
        norm = self.norm
        if norm is None:
            return dict(self.named_parameters())
        assert norm.running_var is not None and norm.running_mean is not None
        scale = norm.weight * (norm.running_var + norm.eps).rsqrt()
        bias = norm.bias - scale * norm.running_mean
        return {"weight": self.weight * scale[:, None], "bias": bias}


def pool(x: Tensor) -> Tensor:
    """[B, C, H, W] to [B, 2C]: each channel's mean and maximum."""
    board = x.shape[2:]
    pooled = functional.avg_pool2d(x, list(board)), functional.max_pool2d(x, list(board))
    return torch.cat([part.flatten(1) for part in pooled], 1)


class Block(nn.Module):
    def __init__(self, channels: int, norm: bool, pooling: bool) -> None:
        super().__init__()
        self.first = Convolution(channels, channels, norm)
        self.second = Convolution(channels, channels, norm, gain=0.2)
        self.summary = nn.Linear(2 * channels, channels) if pooling else None

    def forward(self, x: Tensor) -> Tensor:
        y = self.first(x)
        if self.summary is not None:
            y = y.add_(self.summary(pool(x))[:, :, None, None])
        return self.second(y.relu_()).add_(x).relu_()


def _tally_layer(players: int) -> nn.Linear:
    """At first, more cells mean better odds, and a lead over the others' average."""
    layer, own = nn.Linear(players, 2 * players), torch.eye(players)
    with torch.no_grad():
        layer.weight.copy_(torch.cat([3 * own, players / max(1, players - 1) * own]))
        layer.bias.zero_()
    return layer


class Network(nn.Module):
    def __init__(
        self,
        encoding: Encoding,
        blocks: int,
        channels: int,
        pooling: bool,
        ownership: bool = False,
        norm: bool = False,
    ) -> None:
        super().__init__()
        self.encoding = encoding
        self.shape: dict[str, Any] = {
            "blocks": blocks,
            "channels": channels,
            "pooling": pooling,
            "ownership": ownership,
        }
        self.stem = Convolution(encoding.planes, channels, norm)
        self.scalars = nn.Linear(encoding.scalars, channels) if encoding.scalars else None
        self.blocks = nn.ModuleList(
            Block(channels, norm, pooling and index % 2 == 1) for index in range(blocks)
        )
        self.policy = nn.Linear(channels, encoding.policy_planes)
        self.value_cells = nn.Linear(channels, channels)
        players = encoding.game.num_players
        self.value_hidden = nn.Linear(2 * channels + players * ownership, 2 * channels)
        self._num_values = 2 * players
        self.value = nn.Linear(2 * channels, self._num_values + encoding.cell_free_actions)
        for head in (self.policy, self.value):  # Start with even odds and a uniform policy.
            nn.init.zeros_(head.weight)
            nn.init.zeros_(head.bias)
        self.owners = nn.Linear(channels, players + 1) if ownership else None
        self.tally = _tally_layer(players) if ownership else None
        if self.owners is not None:
            nn.init.zeros_(self.owners.weight)
            nn.init.zeros_(self.owners.bias)

    def forward(self, planes: Tensor, scalars: Tensor) -> Outputs:
        """From planes [B, H, W, F] and scalars [B, S], as `Encoding.encode` gives them."""
        dtype = self.stem.weight.dtype
        x = self.stem(planes.to(dtype).permute(0, 3, 1, 2))
        if self.scalars is not None:
            x = x.add_(self.scalars(scalars.to(dtype))[:, :, None, None])
        x = x.relu_()
        for block in self.blocks:
            x = block(x)
        trunk = x.permute(0, 2, 3, 1)
        summary = pool(self.value_cells(trunk).relu_().permute(0, 3, 1, 2))
        owners = None
        if self.owners is not None:
            # Classes first: softmax over a short last axis is several times slower.
            owners = self.owners(trunk).flatten(1, 2).transpose(1, 2).float().contiguous()
            cells = owners.softmax(1)[:, :-1].sum(2)
            tally = ((cells - cells.mean(1, True)) / score_scale(self.encoding.game)).to(dtype)
            summary = torch.cat([summary, tally], 1)
        whole = self.value(self.value_hidden(summary).relu_())
        values = whole[:, : self._num_values]
        if self.tally is not None:
            values = values + self.tally(tally)
        cell_free = functional.pad(whole[:, self._num_values :], (0, 1))
        policy = torch.cat([self.policy(trunk).flatten(1), cell_free], 1)
        return Outputs(policy, values, owners)

    @torch.no_grad()
    def folded_weights(self) -> dict[str, Tensor]:
        """A copy of the weights, for a network of the same shape without batch norm."""
        weights = {key: value for key, value in self.state_dict().items() if ".norm." not in key}
        for name, module in self.named_modules():
            if isinstance(module, Convolution):
                weights |= {f"{name}.{key}": value for key, value in module.folded().items()}
        return {key: value.detach().to("cpu", copy=True) for key, value in weights.items()}


def action_logits(policy: Tensor, index: Tensor, actions: Tensor) -> Tensor:
    """The logits [B, L] of `actions` [B, L], by the `index` [A, K] of the encoding."""
    entries = functional.embedding(actions, index)
    return policy.gather(1, entries.flatten(1)).view(entries.shape).float().sum(2)
