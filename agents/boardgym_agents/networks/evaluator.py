"""A trained network, made fast for search."""

import numpy as np
import torch
from torch import nn

from boardgym.games import Game
from boardgym.util.checks import BoardgymError, one_of
from boardgym_agents.networks import int8
from boardgym_agents.networks.adapter import Forward, NetworkEvaluator
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.base import Net, Tensors, inputs_on
from boardgym_agents.networks.checkpoint import Checkpoint
from boardgym_agents.networks.factory import Factory
from boardgym_agents.networks.hardware import fastest_dtype, pick_device
from boardgym_agents.networks.modules import ModuleFunction, TrainedNetwork, UsersNetwork
from boardgym_agents.networks.network import Network
from boardgym_agents.networks.options import PRECISIONS
from boardgym_agents.search import Evaluator
from boardgym_agents.search.contract import CheckedEvaluator, probe


def runs_in_8_bits(kind: str, device: torch.device, precision: str) -> bool:
    has_int8 = device.type == "cpu" and int8.IS_SUPPORTED
    if one_of("precision", precision, PRECISIONS) == "int8":
        if kind in ("tower", "network"):
            raise BoardgymError("Only the built-in network runs in int8. Use precision=auto.")
        if not has_int8:
            raise BoardgymError(
                "int8 needs device=cpu and a processor with AVX2. Use precision=auto."
            )
    return has_int8 and kind == "conv" and precision in ("auto", "int8")


def trained(game: Game, architecture: Architecture, weights: Tensors) -> Net:
    """Raises RuntimeError if the weights are not those of such a network."""
    if architecture.factory:
        network = architecture.build(game)
        network.load_weights(weights)
    else:
        with torch.device("meta"):  # Skips drawing weights that would be replaced at once.
            network = architecture.build(game)
        network.load_state_dict(weights, assign=True)
    return network.eval()


def make_evaluator(
    game: Game, architecture: Architecture, weights: Tensors, device: torch.device, precision: str
) -> Evaluator:
    """Precision "auto" is the hardware's fastest for built-in layers, and float32 for a user's."""
    is_8_bit = runs_in_8_bits(architecture.kind, device, precision)
    network, bfloat16 = trained(game, architecture, weights), precision == "bfloat16"
    if not isinstance(network, Network):
        module = (
            network.module
            if isinstance(network, UsersNetwork)
            else TrainedNetwork(game, network, True).eval()
        )
        function = ModuleFunction(module.to(device), bfloat16)
        # Training may take a value head without a tanh a little past its range.
        return CheckedEvaluator(game, function, "The network", clips=True)
    if is_8_bit:
        return NetworkEvaluator(network.encoding, _in_8_bits(network))
    if network.tower is None:
        network.to(fastest_dtype(device) if precision == "auto" else getattr(torch, precision))
    forward = _TorchForward(network.to(device), device, bfloat16 and network.tower is not None)
    return NetworkEvaluator(network.encoding, forward)


def load_evaluator(
    game: Game, checkpoint: Checkpoint, factory: Factory | None, device: str, precision: str
) -> Evaluator:
    architecture, place = checkpoint.architecture(factory), pick_device(device)
    with checkpoint.building():
        return make_evaluator(game, architecture, checkpoint.weights, place, precision)


def _built_in(module: nn.Module) -> Network | None:
    network = module.network if isinstance(module, TrainedNetwork) else None
    return network if isinstance(network, Network) and network.tower is None else None


def fastest_precision(module: nn.Module) -> str:
    return "int8" if _built_in(module) and int8.IS_SUPPORTED else "auto"


def module_evaluator(game: Game, module: nn.Module, precision: str) -> Evaluator:
    """The module as it is at each call. With int8, a built-in network as it is now."""
    if precision == "int8" and (network := _built_in(module)):
        runs_in_8_bits("conv", torch.device("cpu"), precision)
        # The kernel trusts its inputs, so let the module check that this is its game.
        probe(game, CheckedEvaluator(game, ModuleFunction(module)), "The evaluator")
        return NetworkEvaluator(network.encoding, _in_8_bits(network), bool(module.is_critic))
    runs_in_8_bits("network", torch.device("cpu"), precision)
    return CheckedEvaluator(game, ModuleFunction(module, precision == "bfloat16"))


def _in_8_bits(network: Network) -> Forward:
    arrays = {name: weight.cpu().numpy() for name, weight in network.state_dict().items()}
    return int8.Int8Network(network.encoding, arrays, len(network.blocks))


class _TorchForward:
    def __init__(self, network: Network, device: torch.device, autocast: bool) -> None:
        self._network, self._device, self._autocast = network, device, autocast

    @torch.inference_mode()
    def __call__(self, planes: np.ndarray, scalars: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Each batch size makes the backend generate code, so keep to a few.
        count = len(planes)
        rows = np.arange(count if count < 8 else -(-count // 8) * 8) % count
        with torch.autocast(self._device.type, torch.bfloat16, self._autocast):
            outputs = self._network(*inputs_on(self._device, planes[rows], scalars[rows]))
        policy, values = (part[:count].float().contiguous().cpu().numpy() for part in outputs[:2])
        return policy, values
