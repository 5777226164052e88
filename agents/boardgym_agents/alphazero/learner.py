"""Gradient steps on samples from the replay window."""

from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from boardgym.games import Game
from boardgym_agents.alphazero.samples import Samples
from boardgym_agents.alphazero.settings import AlphaZeroSettings
from boardgym_agents.backends.base import Backend, on_backend
from boardgym_agents.networks.base import Tensors
from boardgym_agents.networks.modules import evaluating
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.storage.migrations import without_batch_norm
from boardgym_agents.storage.tensors import DivergedError, under_prefix, with_prefix
from boardgym_agents.training.optimiser import Optimiser

_MOST_GRADIENT = 5.0
# With nothing to undo their growth, the tower's weights need smaller steps.
_GAIN_WITHOUT_NORM = 0.5


class Learner:
    """The network in training, with its losses and its optimiser."""

    def __init__(self, game: Game, settings: AlphaZeroSettings, backend: Backend) -> None:
        self._game, self.backend = game, backend
        self._weights = {
            "policy": 1.0,
            "value": settings.value_loss,
            "score": settings.score_loss,
            "ownership": settings.ownership_loss,
        }
        self.network = backend.new_network(settings.seed)
        gain = 1.0 if backend.architecture.factory else _GAIN_WITHOUT_NORM
        self.optimiser = backend.run(
            Optimiser,
            self.network,
            settings.weight_decay,
            "network.",
            gain,
            settings.precision,
        )

    @on_backend
    def playing_weights(self) -> Tensors:
        return self.network.weights()

    @on_backend
    def state(self) -> Tensors:
        own = {f"learner:network.{name}": w for name, w in self.network.weights().items()}
        return own | with_prefix("optimiser", self.optimiser.tensors())

    @on_backend
    def restore(self, tensors: Tensors) -> None:
        own = under_prefix("learner", without_batch_norm(tensors))
        self.network.load_weights({k.removeprefix("network."): w for k, w in own.items()})
        self.optimiser.restore(under_prefix("optimiser", tensors))

    @on_backend
    @torch.no_grad()
    def adopt(self, start: Checkpoint) -> None:
        start.fill(self.network, self._game)

    @on_backend
    def warm_up(self, samples: Samples) -> None:
        """Use every kernel, and change nothing."""
        with evaluating(self.network), torch.no_grad():
            if (loss := self.losses(samples)[0]["policy"]).requires_grad:
                loss.backward()
        self.optimiser.zero_grad()

    def losses(self, samples: Samples) -> tuple[dict[str, Tensor], Tensor]:
        """Each loss, and for each sample whether the likeliest move is the target's."""
        by_action = (
            self.backend.widened(samples.legal, -1),
            self.backend.widened(samples.policies, 0),
        )
        legal, policies, targets, owners = self.backend.tensors(*by_action, *samples[3:5])
        outputs = self.backend.predict(self.network, samples.observations, legal, samples.variants)
        players, values = self._game.num_players, outputs.values.float()
        shares, leads = targets.split(players, 1)
        losses = {"policy": functional.cross_entropy(outputs.policy, policies)}
        if self.network.predicts_returns:  # Of every player, or of the mover alone.
            returns = players * shares[:, : values.shape[1]] - 1
            losses["value"] = functional.mse_loss(values, returns) / (players - 1)
        else:
            losses["value"] = functional.cross_entropy(values[:, :players], shares)
        if self._weights["score"]:
            losses["score"] = functional.mse_loss(values[:, players:].tanh(), leads)
        if outputs.owners is not None:
            by_cell = functional.cross_entropy(outputs.owners, owners, reduction="none")
            losses["ownership"] = by_cell.mean()
        return losses, outputs.policy.argmax(1) == policies.argmax(1)

    @on_backend
    @torch.no_grad()
    def accuracy(self, batches: Iterable[Samples]) -> float:
        with evaluating(self.network):
            return torch.cat([self.losses(samples)[1] for samples in batches]).float().mean().item()

    def backpropagate(self, samples: Samples) -> tuple[list[str], Tensor]:
        """Returns the losses' names, and their values followed by the gradient's norm."""
        losses, _ = self.losses(samples)
        self.optimiser.zero_grad()
        torch.stack([self._weights[name] * loss for name, loss in losses.items()]).sum().backward()
        norm = nn.utils.clip_grad_norm_(self.optimiser.parameters, _MOST_GRADIENT)
        return list(losses), torch.stack([*losses.values(), norm]).detach()

    @on_backend
    def step(self, samples: Samples, rate: float) -> dict[str, float]:
        names, numbers = self.backpropagate(samples)
        found = numbers.cpu().numpy()  # The one time that a step waits for the device.
        if not np.isfinite(found).all():
            raise DivergedError
        self.optimiser.set_rate(rate)
        self.optimiser.step()
        return dict(zip(names, found.tolist()))
