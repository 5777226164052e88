"""Evaluators that PyTorch runs. Only the legal actions' logits leave a device, in one copy."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from boardgym.games import Game
from boardgym.util.checks import BoardgymError, one_of
from boardgym_agents.backends.choice import is_device
from boardgym_agents.backends.hardware import autocast, fastest_dtype
from boardgym_agents.backends.int8 import Int8Network
from boardgym_agents.backends.owner import Answer, Batcher, on_device, padded_size
from boardgym_agents.networks.adapter import NetworkEvaluator
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.base import inputs_on
from boardgym_agents.networks.building import trained
from boardgym_agents.networks.modules import ModuleFunction, TrainedNetwork, UsersNetwork
from boardgym_agents.networks.network import Network, policy_index
from boardgym_agents.networks.options import PRECISIONS
from boardgym_agents.search import Evaluator, Positions
from boardgym_agents.search.contract import CheckedEvaluator, UserEvaluator, probe


def torch_evaluator(
    game: Game, architecture: Architecture, weights: Mapping[str, Any], place: str, precision: str
) -> Evaluator:
    """Precision "auto" is the hardware's fastest for built-in layers, and float32 for a user's."""
    tensors = {name: torch.as_tensor(weight) for name, weight in weights.items()}
    network, bfloat16 = trained(game, architecture, tensors), precision == "bfloat16"
    on_device(place, network.to, place)
    if not isinstance(network, Network):
        is_users = isinstance(network, UsersNetwork)
        module: Any = network.module if is_users else TrainedNetwork(game, network, True).eval()
        # Training may take a value head without a tanh a little past its range.
        return _of_module(game, module, bfloat16, "The network", clips=True)
    if network.tower is None:
        dtype = fastest_dtype(place) if precision == "auto" else getattr(torch, precision)
        on_device(place, network.to, dtype)
    forward = partial(_forward, network, place, bfloat16 and network.tower is not None)
    return NetworkEvaluator(
        network.encoding, Batcher(place, forward) if is_device(place) else forward
    )


def _rows(starts: np.ndarray) -> np.ndarray:
    """The position that each action belongs to."""
    return np.arange(starts.size - 1).repeat(np.diff(starts))


def _fetch(logits: Tensor, values: Tensor) -> Answer:
    both = torch.cat([logits.float(), values.float().flatten()]).cpu().numpy()
    return both[: len(logits)], both[len(logits) :].reshape(values.shape)


@torch.no_grad()
def legal_outputs(
    network: Network, place: str, bfloat16: bool, *arrays: np.ndarray
) -> tuple[Tensor, Tensor]:
    """A `Forward` that leaves its outputs on the device."""
    planes, scalars, actions, starts = arrays
    count = len(planes)
    padded = np.arange(padded_size(count)) % count
    wanted = np.stack([_rows(starts), actions])
    *inputs, (rows, legal) = inputs_on(place, planes[padded], scalars[padded], wanted)
    with autocast(place, torch.bfloat16 if bfloat16 else torch.float32):
        policy, values, _ = network(*inputs)
    entries = policy_index(network.encoding, policy.device)[legal]
    return policy[rows[:, None], entries].float().sum(1), values[:count]


def _forward(*arguments: Any) -> Answer:
    return _fetch(*legal_outputs(*arguments))


class TensorEvaluator(CheckedEvaluator):
    """For a function that gives tensors on the device that `where` names at that moment."""

    def __init__(
        self,
        game: Game,
        function: UserEvaluator,
        where: Callable[[], str],
        name: str = "The evaluator",
        clips: bool = False,
    ) -> None:
        super().__init__(game, function, name, clips)
        self._where, self._batcher = where, Batcher(where(), self._on_device)

    @property
    def place(self) -> str:
        return self._where()

    def __call__(self, positions: Positions) -> Answer:
        if not is_device(place := self._where()):
            return super().__call__(positions)
        self._batcher.place = place
        return self._batcher(*positions[:3])

    def _on_device(
        self, observations: np.ndarray, actions: np.ndarray, starts: np.ndarray
    ) -> Answer:
        size, width, place = len(observations), self.game.num_actions, self._where()
        (legal,) = inputs_on(place, _rows(starts) * width + actions)
        masks = torch.zeros(size * width, dtype=torch.bool, device=place).index_fill_(0, legal, 1)
        outputs = self.function(observations, masks.view(size, width))
        logits, values = self.checked_pair(outputs, size, partial(_tensor_on, place))
        found, returns = _fetch(logits.flatten()[legal], values)
        return self.checked_logits(found, size), self.checked_values(returns, size)


def _tensor_on(place: str, array: Any) -> Tensor:
    return torch.as_tensor(array if torch.is_tensor(array) else np.float32(array)).to(place)


def _of_module(
    game: Game, module: nn.Module, bfloat16: bool, name: str = "The evaluator", clips: bool = False
) -> Evaluator:
    function = ModuleFunction(module, bfloat16)
    return TensorEvaluator(game, function, function.where, name, clips)


def _built_in(module: nn.Module) -> Network | None:
    network = module.network if isinstance(module, TrainedNetwork) else None
    return network if isinstance(network, Network) and network.tower is None else None


def fastest_precision(module: nn.Module) -> str:
    return "int8" if _built_in(module) else "auto"


def module_evaluator(game: Game, module: nn.Module, precision: str) -> Evaluator:
    """The module as it is at each call. With int8, a built-in network as it is now."""
    if one_of("precision", precision, PRECISIONS) != "int8":
        return _of_module(game, module, precision == "bfloat16")
    if (network := _built_in(module)) is None:
        raise BoardgymError("Only the built-in network runs in int8. Use precision=auto.")
    # The kernel trusts its inputs, so let the module check that this is its game.
    probe(game, _of_module(game, module, False), "The evaluator")
    weights = on_device(ModuleFunction(module).where(), network.weights)
    arrays = {name: weight.float().numpy() for name, weight in weights.items()}
    kernel = Int8Network(network.encoding, arrays, len(network.blocks))
    return NetworkEvaluator(network.encoding, kernel, bool(module.is_critic))
