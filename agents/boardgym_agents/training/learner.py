"""The network in training and its optimiser, as both trainers use them."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from boardgym.games import Game
from boardgym.util.machine import fits_in_memory
from boardgym_agents.backends.base import on_backend
from boardgym_agents.network import Network
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.base import Tensors, constants_of
from boardgym_agents.networks.building import seeded
from boardgym_agents.networks.revival import hidden_layers, revived
from boardgym_agents.optimiser import schedule
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.storage.tensors import under_prefix, with_prefix
from boardgym_agents.training.clock import Pacer
from boardgym_agents.training.settings import Settings, cells_of

_STEPS_BETWEEN_REVIVALS = 100


class NetworkChoice(NamedTuple):
    architecture: Architecture
    start: Checkpoint | None = None  # The checkpoint whose weights the network begins with.


class Learner:
    """A `Network`, its optimiser, and the schedule of its learning rate.

    Args:
        loss_module: A loss of the user's that has parameters. They are trained and stored too.

    Attributes:
        backend: Where the network learns.
        playing: The back end on which copies of the network play.
    """

    def __init__(
        self,
        game: Game,
        settings: Settings,
        choice: NetworkChoice,
        loss_module: nn.Module | None = None,
    ) -> None:
        self.network = Network.of_architecture(
            game,
            choice.architecture,
            choice.start,
            settings.seed,
            settings.device,
            settings.precision,
        )
        self.backend = self.network.backend
        self.playing = self.network.playing
        self.pacer = Pacer()
        self._peak_rate = settings.learning_rate
        self._revives_units = settings.revive_units
        self._loss_module = nn.Module() if loss_module is None else loss_module
        self._loss_constants = self.backend.run(constants_of, self._loss_module)
        self.backend.run(self._loss_module.to, self.backend.device)
        self.optimiser = self.backend.run(
            self.network.optimiser, self._peak_rate, settings.weight_decay, extra=self._loss_module
        )

    @contextmanager
    def training(self, rng: np.random.Generator, threads: int) -> Iterator[None]:
        """Within this context, gradient steps use so many threads, and `rng` seeds PyTorch."""
        try:
            with self.backend.on_cores(threads), seeded(int(rng.integers(2**63))):
                yield
        finally:
            self.pacer.pause()

    def set_rate(self, progress: float, steps_ahead: int = 0) -> None:
        """Set the learning rate for this share of the budget.

        A trainer that keeps one rate for many gradient steps gives `steps_ahead`, so that the rate
        is not that of the very first step of the warm-up.
        """
        share = schedule(progress, self.optimiser.steps + steps_ahead)
        self.optimiser.set_rate(self._peak_rate * share)

    @on_backend
    def revive_dead_units(self, steps_before: int, rng: np.random.Generator) -> dict[str, float]:
        """Find the dead units and revive them, if that is due. Returns their share as a metric.

        `steps_before` is the optimiser's count at the last call. Only the unedited built-in network
        is looked at, since the layers of any other are unknown.
        """
        architecture = self.network.architecture
        interval = _STEPS_BETWEEN_REVIVALS
        is_due = self.optimiser.steps // interval > steps_before // interval
        if not is_due or not architecture.fits_int8:
            return {}
        layers = hidden_layers(architecture.sizes["blocks"])
        dead = {layer: self.optimiser.is_idle(f"{layer}.bias") for layer in layers}
        share = torch.cat(list(dead.values())).float().mean().item()
        if share and self._revives_units:
            fresh = self.backend.new_network(int(rng.integers(2**32))).weights()
            self.edit_weights(lambda weights: revived(weights, dead, fresh))
        return {"dead_units": share}

    def edit_weights(self, edit: Callable[[Tensors], Tensors]) -> None:
        """Replace the network's weights with what `edit` makes of them."""
        self.network.layers.load_weights(edit(self.weights()))

    @on_backend
    def weights(self) -> Tensors:
        """A copy of the network's weights, on the CPU."""
        return self.network.layers.weights()

    def _loss_weights(self) -> Tensors:
        everything = self._loss_module.state_dict()
        return {name: everything[name] for name in everything if name not in self._loss_constants}

    @on_backend
    def state(self) -> Tensors:
        """Everything that learning has changed, on the CPU."""
        loss = {name: weight.to("cpu", copy=True) for name, weight in self._loss_weights().items()}
        return (
            with_prefix("network", self.weights())
            | with_prefix("loss", loss)
            | with_prefix("optimiser", self.optimiser.tensors())
        )

    @on_backend
    def restore(self, tensors: Tensors, optimiser_steps: int) -> None:
        """Resume from what `state` returned."""
        self.network.layers.load_weights(under_prefix("network", tensors))
        memory = under_prefix("optimiser", tensors)
        stored_loss = under_prefix("loss", tensors)
        if _shapes(stored_loss) == _shapes(self._loss_weights()):
            self._loss_module.load_state_dict(stored_loss, strict=False)
        else:
            warnings.warn("The loss module has other layers now, and starts afresh.", stacklevel=1)
            memory = {name: memory[name] for name in memory if not name.startswith("loss:")}
        self.optimiser.restore(memory, optimiser_steps)


def _shapes(tensors: Tensors) -> dict[str, tuple[int, ...]]:
    return {name: tensor.shape for name, tensor in tensors.items()}


def check_step_fits(settings: Settings, game: Game, batch_size: int) -> None:
    """Refuse a gradient step that would need more memory than there is."""
    policy_bytes = 8 * game.num_actions
    activation_bytes = 24 * cells_of(game) * settings.channels * (settings.blocks + 2)
    size = batch_size * (policy_bytes + activation_bytes)
    fits_in_memory("A gradient step", size, "Lower batch_size, blocks or channels.")
