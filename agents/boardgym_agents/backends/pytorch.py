"""The back end that runs a network in PyTorch, on the CPU or on a GPU.

Every copy from a GPU makes the CPU wait. So the evaluators here build the masks and pick out the
legal actions' logits on the device, and bring a batch's results back in one small copy.

Shapes: B positions with L legal actions in all.
"""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from boardgym.games import Game
from boardgym_agents.backends.base import Backend
from boardgym_agents.backends.gpu import CPU, Answer, Batcher, on_device, padded_size
from boardgym_agents.backends.int8.processor import FEATURES
from boardgym_agents.networks.adapter import CheckedEvaluator
from boardgym_agents.networks.base import EncodedNet, LayerOutputs, Net, autocast, inputs_on
from boardgym_agents.networks.building import trained
from boardgym_agents.networks.evaluator import NetworkEvaluator
from boardgym_agents.networks.modules import ModuleFunction, UsersNetwork
from boardgym_agents.search import Evaluator, Positions


class TorchBackend(Backend):
    """Runs any kind of network in PyTorch. `Backend` documents the methods."""

    @property
    def dtype(self) -> torch.dtype:
        """The type that the layers compute in.

        A user's layers may not work in bfloat16, so they use it only if `precision` asks for it.
        """
        if self.precision in ("bfloat16", "float32"):
            return getattr(torch, self.precision)
        return torch.float32 if self.architecture.factory else fastest_dtype(self.device)

    def predict(
        self,
        network: Net,
        observations: np.ndarray,
        legal: Tensor,
        variants: np.ndarray | None = None,
        features: bool = False,
    ) -> LayerOutputs:
        with autocast(self.device, self.dtype == torch.bfloat16):
            outputs = network.predict(observations, legal, variants)
        return outputs if features else outputs._replace(features=None)

    def evaluator(self, weights: Mapping[str, Any]) -> Evaluator:
        network = self.run(self._network_with(weights).to, self.device)
        bfloat16 = self.precision == "bfloat16"
        if isinstance(network, UsersNetwork):
            # If the value head has no tanh, training may take its values a little out of range.
            return ModuleEvaluator(self.game, network.module, bfloat16, "The network", clips=True)
        assert isinstance(network, EncodedNet)
        if self.architecture.kind == "conv":
            # Converting the weights once is quicker than having autocast do so at every call.
            network = self.run(network.to, self.dtype)
            bfloat16 = False

        def forward(*arrays: np.ndarray) -> Answer:
            return _copy_to_cpu(*legal_outputs(network, self.device, bfloat16, *arrays))

        if self.is_gpu:
            return NetworkEvaluator(self.game, self.architecture, Batcher(self.device, forward))
        return NetworkEvaluator(self.game, self.architecture, forward)

    def _network_with(self, weights: Mapping[str, Any]) -> Net:
        """Make a network on the CPU from arrays or tensors."""
        tensors = {name: torch.as_tensor(weight) for name, weight in weights.items()}
        return trained(self.game, self.architecture, tensors)

    def outputs(
        self,
        evaluator: Any,
        weights: Mapping[str, Any],
        observations: np.ndarray,
        legal: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        @torch.no_grad()
        def predict() -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
            # The evaluator's forward pass does not return the owners. So a second copy of the
            # network is made at the first call, and is kept on the evaluator.
            if not hasattr(evaluator, "layers"):
                evaluator.layers = self._network_with(weights).to(self.device)
            (legal_tensor,) = self.tensors(legal)
            policy, values, owners, _ = self.predict(evaluator.layers, observations, legal_tensor)
            owners_array = None if owners is None else owners.cpu().numpy()
            return policy.cpu().numpy(), values.float().cpu().numpy(), owners_array

        return self.run(predict)

    def batch_rows(self, threads: int = 1) -> int:
        return 256 if self.is_gpu else 128


@cache
def fastest_dtype(device: str) -> torch.dtype:
    """Return bfloat16 if the device has instructions for it, and otherwise float32.

    Where bfloat16 is emulated, it is slower than float32.
    """
    if device.startswith("cuda"):
        is_native = on_device(device, torch.cuda.is_bf16_supported, including_emulation=False)
    else:
        is_native = device == CPU and not FEATURES.isdisjoint(("+avx512bf16", "+amx-bf16"))
    return torch.bfloat16 if is_native else torch.float32


@torch.no_grad()
def legal_outputs(
    network: EncodedNet, device: str, bfloat16: bool, *arrays: np.ndarray
) -> tuple[Tensor, Tensor]:
    """Return the logits [L] and the value outputs [B, any], as tensors on the device.

    `arrays` are the planes, scalars, actions and starts, as `networks.evaluator.Forward` says.
    """
    planes, scalars, actions, starts = arrays
    size = len(planes)
    padded = np.arange(padded_size(size)) % size  # The batch is padded with its first positions.
    rows_and_actions = np.stack([_row_of_each_action(starts), actions])
    *inputs, (rows, legal) = inputs_on(device, planes[padded], scalars[padded], rows_and_actions)
    with autocast(device, bfloat16):
        policy, values, *_ = network(*inputs)
    logits = policy[rows[:, None], network.entries(legal)].float().sum(1)
    return logits, values[:size]


def _row_of_each_action(starts: np.ndarray) -> np.ndarray:
    """Return [L]: the number of the position that each action belongs to."""
    return np.arange(starts.size - 1).repeat(np.diff(starts))


def _copy_to_cpu(logits: Tensor, values: Tensor) -> Answer:
    """Return both tensors as arrays, with a single copy from the device."""
    joined = torch.cat([logits.float(), values.float().flatten()]).cpu().numpy()
    return joined[: len(logits)], joined[len(logits) :].reshape(values.shape)


class ModuleEvaluator(CheckedEvaluator):
    """An evaluator that calls a user's module, with its current weights and on its current device.

    `CheckedEvaluator` explains `name` and `clips`.
    """

    def __init__(
        self,
        game: Game,
        module: nn.Module,
        bfloat16: bool = False,
        name: str = "The evaluator",
        clips: bool = False,
    ) -> None:
        self._module = ModuleFunction(module, bfloat16)
        self._batcher = Batcher(CPU, self._evaluate_on_gpu)  # Each call sets the real device.
        super().__init__(game, self._module, name, clips)

    @property
    def is_on_gpu(self) -> bool:
        return self._module.device != CPU

    def __call__(self, positions: Positions) -> Answer:
        if not self.is_on_gpu:
            return super().__call__(positions)
        self._batcher.device = self._module.device
        return self._batcher(positions.observations, positions.actions, positions.starts)

    def _evaluate_on_gpu(
        self, observations: np.ndarray, actions: np.ndarray, starts: np.ndarray
    ) -> Answer:
        size = len(observations)
        num_actions = self.game.num_actions
        device = self._module.device
        # These are the legal actions' indices in a flattened array of [B, actions].
        (legal,) = inputs_on(device, _row_of_each_action(starts) * num_actions + actions)
        masks = torch.zeros(size * num_actions, dtype=torch.bool, device=device)
        masks.index_fill_(0, legal, 1)
        outputs = self._module(observations, masks.view(size, num_actions))
        logits, values = self.checked_pair(outputs, size, partial(_tensor_on, device))
        legal_logits, returns = _copy_to_cpu(logits.flatten()[legal], values)
        return self.checked_logits(legal_logits, size), self.checked_values(returns, size)


def _tensor_on(device: str, array: Any) -> Tensor:
    return torch.as_tensor(array if torch.is_tensor(array) else np.float32(array)).to(device)
