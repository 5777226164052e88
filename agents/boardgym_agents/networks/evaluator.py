"""A trained network, made fast for search."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from boardgym.games import Game
from boardgym.util.checks import BoardgymError, one_of
from boardgym_agents.networks import int8
from boardgym_agents.networks.adapter import NetworkEvaluator
from boardgym_agents.networks.checkpoint import Tensors
from boardgym_agents.networks.encoding import encoding_of
from boardgym_agents.networks.hardware import fastest_dtype
from boardgym_agents.networks.network import Network
from boardgym_agents.networks.options import PRECISIONS
from boardgym_agents.search import Evaluator


def runs_in_8_bits(device: torch.device, precision: str) -> bool:
    has_int8 = device.type == "cpu" and int8.IS_SUPPORTED
    if one_of("precision", precision, PRECISIONS) == "int8" and not has_int8:
        raise BoardgymError("int8 needs device=cpu and a processor with AVX2. Use precision=auto.")
    return has_int8 and precision in ("auto", "int8")


def make_evaluator(
    game: Game, weights: Tensors, shape: Mapping[str, Any], device: torch.device, precision: str
) -> Evaluator:
    """For weights with batch norm folded in. "auto" is the fastest precision of the hardware.

    Raises:
        RuntimeError: The weights are not those of such a network.
    """
    with torch.device("meta"):  # Skips drawing weights that would be replaced at once.
        network = Network(encoding_of(game), **shape)
    network.load_state_dict(weights, assign=True)
    if runs_in_8_bits(device, precision):
        arrays = {name: weight.numpy() for name, weight in weights.items()}
        return NetworkEvaluator(
            network.encoding, int8.Int8Network(network.encoding, arrays, shape["blocks"])
        )
    dtype = fastest_dtype(device) if precision == "auto" else getattr(torch, precision)
    return NetworkEvaluator(
        network.encoding, _TorchForward(network.to(device, dtype).eval(), device)
    )


class _TorchForward:
    def __init__(self, network: Network, device: torch.device) -> None:
        self._network, self._device = network, device

    @torch.inference_mode()
    def __call__(self, planes: np.ndarray, scalars: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Each batch size makes the backend generate code, so keep to a few.
        count = len(planes)
        rows = np.arange(count if count < 8 else -(-count // 8) * 8) % count
        inputs = (torch.from_numpy(array[rows]).to(self._device) for array in (planes, scalars))
        outputs = self._network(*inputs)
        policy, values = (part[:count].float().contiguous().cpu().numpy() for part in outputs[:2])
        return policy, values
