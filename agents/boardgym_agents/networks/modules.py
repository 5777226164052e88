"""Wrappers for modules that are called as `logits, values = module(observations, masks)`.

- `UsersNetwork` lets our trainers train such a module.
- `ModuleFunction` lets the search call such a module with NumPy arrays.
- `TrainedNetwork` goes the other way. It makes such a module of one of our networks.

Shapes: B positions with at most L legal actions each; n players, counted from the mover.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from boardgym.games import Game
from boardgym.util.checks import BoardgymError
from boardgym_agents.networks.architecture import WIN_SHARES, Architecture
from boardgym_agents.networks.base import LayerOutputs, Net, autocast, inputs_on, matrices_of
from boardgym_agents.networks.predictions import ILLEGAL, outputs_wanted, prediction_of


class UsersNetwork(Net):
    """A user's whole module, behind the interface that the trainers rely on."""

    def __init__(self, game: Game, module: nn.Module) -> None:
        super().__init__()
        self.module = module
        self._game = game

    def predict(
        self, observations: np.ndarray, legal: Tensor, variants: np.ndarray | None = None
    ) -> LayerOutputs:
        size = len(legal)
        num_actions = self._game.num_actions
        # The masks get a spare last column. The padding, -1, marks that column, which is dropped.
        masks = legal.new_zeros((size, num_actions + 1), dtype=torch.bool)
        masks.scatter_(1, legal % (num_actions + 1), True)
        masks = masks[:, :num_actions].contiguous()

        (inputs,) = inputs_on(legal.device, observations)
        logits, values, *extras = self.module(inputs.float(), masks)
        logits = logits.gather(1, legal.clamp(min=0)).float().masked_fill(legal < 0, ILLEGAL)
        features = extras[0] if extras else None
        return LayerOutputs(logits.clamp(min=ILLEGAL), values.reshape(size, -1), None, features)

    def muon_gains(self, usual: float) -> dict[Tensor, float]:
        # A matrix with a row for each action is taken to be the policy head, which is not hidden.
        num_actions = self._game.num_actions
        return {matrix: usual for matrix in matrices_of(self.module) if len(matrix) != num_actions}


class TrainedNetwork(nn.Module):
    """One of our networks as an ordinary module. `load_network` returns it."""

    def __init__(self, game: Game, architecture: Architecture, network: Net) -> None:
        super().__init__()
        self.game = game
        self.architecture = architecture
        self.network = network

    def forward(self, observations: Any, masks: Any = None) -> tuple[Tensor, Tensor]:
        """Return the logits [B, actions] and the expected returns [B, n].

        The arguments may be tensors or NumPy arrays. Without `masks`, every action counts as legal.
        """
        if _is_traced():
            self._require_exportable()
        game = self.game
        device = _tensor_on_device_of(self).device
        observations = _as_tensor(observations)
        if observations.shape[1:] != game.observation_shape:
            rows, columns, planes = game.observation_shape
            raise BoardgymError(
                f"This network is for {game.name}, and takes observations of shape "
                f"(B, {rows}, {columns}, {planes}), not {tuple(observations.shape)}."
            )
        size = observations.shape[0]
        if masks is None:
            masks = observations.new_ones((size, game.num_actions))
        masks = _as_tensor(masks).to(device).bool()

        if isinstance(self.network, UsersNetwork):
            # This branch stays within PyTorch, so that the module can be exported.
            logits, values, *_ = self.network.module(observations.to(device).float(), masks)
            values = values.reshape(size, -1).float()
        else:
            arrays = observations.detach().cpu().to(torch.int8).numpy()
            logits, values = self._built_in_outputs(arrays, device)
        logits = logits.float().masked_fill(~masks, ILLEGAL).clamp(min=ILLEGAL)
        if self.architecture.values == WIN_SHARES:
            return logits, values

        # Only the mover's value can be relied on. Returns add up to 0, so each of the other players
        # gets an equal part of its negative.
        others = game.num_players - 1
        movers_value = values[:, :1].clamp(-1, others)
        others_values = (-movers_value / others).expand(-1, others)
        return logits, torch.cat([movers_value, others_values], 1)

    def _built_in_outputs(
        self, observations: np.ndarray, device: torch.device
    ) -> tuple[Tensor, Tensor]:
        """Return the outputs [B, actions] of the head that the network plays by, and the values."""
        game = self.game
        architecture = self.architecture
        every_action = np.arange(game.num_actions)[None]
        (wanted,) = inputs_on(device, outputs_wanted(game, architecture, every_action))
        wanted = wanted.expand(len(observations), -1)
        policy, values, *_ = self.network.predict(observations, wanted)
        actions = wanted[:, : game.num_actions]
        prediction = prediction_of(torch, game, architecture, actions, policy, values.float(), None)
        by_action = prediction.q if architecture.plays_by == "q" else prediction.logits
        return by_action, prediction.values

    def __prepare_scriptable__(self) -> "TrainedNetwork":
        """`torch.jit.script` calls this method before it compiles a module."""
        self._require_exportable()
        return self

    def _require_exportable(self) -> None:
        if not isinstance(self.network, UsersNetwork):
            raise BoardgymError(
                "A built-in network, with or without a tower, cannot be traced or exported: its "
                "inputs are computed outside PyTorch, so the result would ignore the position. "
                "A whole network of your own, trained with network=, can be exported. To get "
                "only the weights, call state_dict()."
            )


def _is_traced() -> bool:
    """Whether TorchScript, ONNX or torch.export is recording the current call.

    torch.compile does not count, because it falls back to Python for code that it cannot record.
    """
    is_exported = torch.compiler.is_compiling() and not torch.compiler.is_dynamo_compiling()
    return is_exported or torch.jit.is_tracing()


def _as_tensor(array: Any) -> Tensor:
    return array if isinstance(array, Tensor) else torch.as_tensor(array)


class ModuleFunction:
    """Calls a module with NumPy arrays, without gradients and in evaluation mode."""

    def __init__(self, module: nn.Module, bfloat16: bool = False) -> None:
        self._module = module
        self._bfloat16 = bfloat16
        # Finding these at each call would take as long as a small module's forward pass.
        self._layers = list(module.modules())
        self._device_marker = _tensor_on_device_of(module)

    @property
    def device(self) -> str:
        """PyTorch's name for the device that the module is on now."""
        return "cpu" if self._device_marker.is_cpu else str(self._device_marker.device)

    def __call__(self, observations: np.ndarray, masks: np.ndarray | Tensor) -> Any:
        device = self.device
        inputs = inputs_on(device, observations)[0].float()
        masks = torch.as_tensor(masks, device=device)
        # Inference mode would be faster than no_grad. But a module may keep a tensor from this
        # call, and one that was made in inference mode would break its later training.
        with (
            torch.no_grad(),
            evaluating(self._module, self._layers),
            autocast(device, self._bfloat16),
        ):
            return self._module(inputs, masks)


def _tensor_on_device_of(module: nn.Module) -> Tensor:
    """Return one of the module's tensors, or a CPU tensor if the module has none."""
    return next(chain(module.parameters(), module.buffers()), torch.empty(0))


@contextmanager
def evaluating(module: nn.Module, layers: Sequence[nn.Module] = ()) -> Iterator[None]:
    """Put a module in evaluation mode, and afterwards give each layer its earlier mode back.

    A caller that already has the list of the module's `layers` may pass it to save time.
    """
    in_training = [layer for layer in layers or module.modules() if layer.training]
    if in_training:
        module.eval()
    try:
        yield
    finally:
        for layer in in_training:
            layer.training = True
