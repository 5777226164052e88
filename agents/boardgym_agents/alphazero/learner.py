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
from boardgym_agents.backends.choice import CPU, KERNEL
from boardgym_agents.backends.hardware import autocast, seeded, torch_device, training_dtype
from boardgym_agents.backends.owner import on_device, uses_device, widened
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.base import Tensors, inputs_on
from boardgym_agents.networks.building import build, build_for_training
from boardgym_agents.networks.encoding import encoding_of
from boardgym_agents.networks.modules import evaluating
from boardgym_agents.networks.network import Convolution
from boardgym_agents.networks.options import DivergedError
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.storage.tensors import under_prefix, with_prefix
from boardgym_agents.training.optimiser import Optimiser

_MOST_GRADIENT = 5.0
# With nothing to undo their growth, the tower's weights need smaller steps.
_GAIN_WITHOUT_NORM = 0.5


class Learner:
    """The network in training, with its losses and its optimiser."""

    def __init__(
        self, game: Game, settings: AlphaZeroSettings, architecture: Architecture, place: str
    ) -> None:
        self._norm = architecture.has_batch_norm
        self.place = place = CPU if self._norm and place == KERNEL else place
        self._game, self._architecture, self._device = game, architecture, torch_device(place)
        self._dtype = training_dtype(place, architecture.factory is not None, settings.precision)
        self._weights = {
            "policy": 1.0,
            "value": settings.value_loss,
            "score": settings.score_loss,
            "ownership": settings.ownership_loss,
        }
        with seeded(settings.seed):
            self.network = build_for_training(game, architecture, self._norm, place == KERNEL)
        on_device(place, self.network.to, self._device)
        gain = 1.0 if self._norm or architecture.factory else _GAIN_WITHOUT_NORM
        self.optimiser = on_device(
            place,
            Optimiser,
            self.network,
            settings.weight_decay,
            "network.",
            gain,
            settings.precision,
        )

    @uses_device
    def playing_weights(self) -> Tensors:
        return self.network.playing_weights()

    @uses_device
    def state(self) -> Tensors:
        own = {f"learner:network.{name}": w for name, w in self.network.weights().items()}
        return own | with_prefix("optimiser", self.optimiser.tensors())

    @uses_device
    def restore(self, tensors: Tensors) -> None:
        own = under_prefix("learner", tensors)
        self.network.load_weights({k.removeprefix("network."): w for k, w in own.items()})
        self.optimiser.restore(under_prefix("optimiser", tensors))

    @uses_device
    @torch.no_grad()
    def adopt(self, start: Checkpoint) -> None:
        """Take a checkpoint's weights, and set our batch norm to do nothing to random positions."""
        if not self._norm:
            start.fill(self.network, self._game)
            return
        plain = build(self._game, self._architecture).to(self._device)
        start.fill(plain, self._game)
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
        inputs = encoding_of(self._game, 1).encode(_random_observations(self._game, 1024))
        plain(*inputs_on(self._device, *inputs))

    @uses_device
    def warm_up(self, samples: Samples) -> None:
        """Use every kernel, and change nothing."""
        with evaluating(self.network), torch.set_grad_enabled(self.place == KERNEL):
            if (loss := self.losses(samples)[0]["policy"]).requires_grad:
                loss.backward()
        self.optimiser.zero_grad()

    def losses(self, samples: Samples) -> tuple[dict[str, Tensor], Tensor]:
        """Each loss, and for each sample whether the likeliest move is the target's."""
        by_action = widened(self.place, samples.legal, -1), widened(self.place, samples.policies, 0)
        legal, policies, targets, owners = inputs_on(self._device, *by_action, *samples[3:5])
        with autocast(self.place, self._dtype):
            outputs = self.network.predict(samples.observations, legal, samples.variants)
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

    @uses_device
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

    @uses_device
    def step(self, samples: Samples, rate: float) -> dict[str, float]:
        names, numbers = self.backpropagate(samples)
        found = numbers.cpu().numpy()  # The one time that a step waits for the device.
        if not np.isfinite(found).all():
            raise DivergedError
        self.optimiser.set_rate(rate)
        self.optimiser.step()
        return dict(zip(names, found.tolist()))


def _random_observations(game: Game, count: int) -> np.ndarray:
    rng, state, seen = np.random.default_rng(0), game.new_state(), []
    for _ in range(count):
        state = game.new_state() if state.is_terminal else state
        seen.append(state.observation())
        state.play(rng.choice(state.legal_actions()))
    return np.array(seen)
