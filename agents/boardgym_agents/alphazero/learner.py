"""Gradient steps on samples from the replay window."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from boardgym.games import Game
from boardgym_agents.alphazero.samples import Samples
from boardgym_agents.alphazero.settings import AlphaZeroSettings
from boardgym_agents.networks.checkpoint import Checkpoint
from boardgym_agents.networks.encoding import encoding_of
from boardgym_agents.networks.hardware import autocast
from boardgym_agents.networks.network import Convolution, Network, action_logits
from boardgym_agents.networks.options import DivergedError
from boardgym_agents.training.optimiser import Optimiser


class Learner(nn.Module):
    """The network in training, with its losses and its optimiser."""

    def __init__(self, game: Game, settings: AlphaZeroSettings, device: torch.device) -> None:
        super().__init__()
        encoding = encoding_of(game)
        self._device, self._players = device, game.num_players
        self._weights = {
            "policy": 1.0,
            "value": settings.value_loss,
            "score": settings.score_loss,
            "ownership": settings.ownership_loss,
        }
        shape = settings.blocks, settings.channels, settings.pooling, settings.ownership_loss > 0
        self.network = Network(encoding, *shape, norm=True)
        self.to(device)
        self._index = torch.from_numpy(encoding.policy_index.astype("int64")).to(device)
        self.optimiser = Optimiser(self.named_parameters(), settings.weight_decay)

    @torch.no_grad()
    def adopt(self, start: Checkpoint, observations: np.ndarray) -> None:
        """Take a checkpoint's weights, and set batch norm to do nothing to such positions."""
        plain = Network(self.network.encoding, **self.network.shape).to(self._device)
        start.fill(plain)
        self.network.load_state_dict(plain.state_dict(), strict=False)
        own = dict(self.network.named_modules())

        def calibrate(name: str, layer: Any, inputs: object, output: Tensor) -> None:
            norm, (variance, mean) = own[name].norm, torch.var_mean(output, (0, 2, 3))
            norm.running_mean.copy_(mean - layer.bias)
            norm.running_var.copy_(variance)
            norm.weight.copy_((variance + norm.eps).sqrt())
            norm.bias.copy_(mean)

        for name, layer in plain.named_modules():
            if isinstance(layer, Convolution):
                layer.register_forward_hook(partial(calibrate, name))
        plain(
            *(
                torch.from_numpy(array).to(self._device)
                for array in plain.encoding.encode(observations)
            )
        )

    def _losses(self, samples: Samples) -> tuple[dict[str, Tensor], Tensor]:
        """Each loss, and for each sample whether the likeliest move is the target's."""
        inputs = self.network.encoding.encode(samples.observations)
        planes, scalars, legal, policies, targets, owners = (
            torch.from_numpy(array).to(self._device) for array in (*inputs, *samples[1:])
        )
        with autocast(self._device):
            outputs = self.network(planes, scalars)
        logits = action_logits(outputs.policy, self._index, legal.clamp(min=0)).masked_fill(
            legal < 0, -1e9
        )
        shares, leads = outputs.values.float().split(self._players, 1)
        losses = {
            "policy": functional.cross_entropy(logits, policies),
            "value": functional.cross_entropy(shares, targets[:, : self._players]),
        }
        if self._weights["score"]:
            losses["score"] = functional.mse_loss(leads.tanh(), targets[:, self._players :])
        if outputs.owners is not None:
            by_cell = functional.cross_entropy(outputs.owners, owners, reduction="none")
            losses["ownership"] = by_cell.mean()
        return losses, logits.argmax(1) == policies.argmax(1)

    @torch.no_grad()
    def accuracy(self, batches: Iterable[Samples]) -> float:
        self.eval()
        hits = torch.cat([self._losses(samples)[1] for samples in batches])
        self.train()
        return hits.float().mean().item()

    def step(self, samples: Samples, rate: float) -> dict[str, float]:
        losses, _ = self._losses(samples)
        total = torch.stack([self._weights[name] * loss for name, loss in losses.items()]).sum()
        self.optimiser.zero_grad()
        total.backward()
        if not torch.isfinite(total + nn.utils.clip_grad_norm_(self.parameters(), 5.0)):
            raise DivergedError
        self.optimiser.set_rate(rate)
        self.optimiser.step()
        return {name: loss.item() for name, loss in losses.items()}
