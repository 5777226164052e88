"""The interface that the trainers rely on, which every kind of network implements.

Shapes: B positions with at most L legal actions each; n players, counted from the mover.
"""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from boardgym_agents.networks.architecture import MismatchError
from boardgym_agents.networks.encoding import Encoding
from boardgym_agents.networks.predictions import ILLEGAL

Tensors = dict[str, Tensor]
# A matrix with a side shorter than this is probably an input or output layer. Muon is meant for
# hidden layers only.
_SHORTEST_HIDDEN_SIDE = 16


class LayerOutputs(NamedTuple):
    """What a network's last layers give, before any softmax or scaling.

    Attributes:
        policy: From `predict`, the logits [B, L] of the legal actions. From `forward`, the whole
            policy output.
        values: [B, any] The value outputs. `Architecture.values` says what they mean.
        owners: [B, n + 1, cells] The logits of each cell's final owner, where owner n is nobody.
            It is None in a network without that head.
        features: The hidden activations that the heads read, or None.
    """

    policy: Tensor
    values: Tensor
    owners: Tensor | None
    features: Tensor | None


class Net(nn.Module):
    """The layers of a network, whether they are ours or a user's."""

    def predict(
        self, observations: np.ndarray, legal: Tensor, variants: np.ndarray | None = None
    ) -> LayerOutputs:
        """Run the layers, and keep only the logits of the legal actions.

        Args:
            observations: [B, rows, columns, planes] The positions, as the mover sees them.
            legal: [B, L] The legal actions, padded with -1. The logit at the padding is ILLEGAL.
            variants: [B] Which of the game's training variants, such as another komi, each
                position is from. With None, all are from the game itself.
        """
        raise NotImplementedError

    def muon_gains(self, usual: float) -> dict[Tensor, float]:
        """Return the weights that Muon should optimise, each with a factor for its learning rate.

        `usual` is the factor for an ordinary hidden layer. AdamW optimises all other weights.
        """
        return {}

    def weights(self) -> Tensors:
        """Return a copy, on the CPU, of every parameter and buffer that training can change."""
        constants = self._constants
        return {
            name: tensor.to("cpu", copy=True)
            for name, tensor in self.state_dict().items()
            if name not in constants
        }

    def load_weights(self, weights: Mapping[str, Tensor], assign: bool = False) -> None:
        """Copy `weights` into the layers. With `assign`, the layers keep those very tensors.

        Raises:
            MismatchError: If the weights belong to another network.
        """
        current = self.state_dict()
        # Stored weights leave out the constants, but PyTorch insists on a complete set.
        given = {} if assign else {name: current[name] for name in self._constants}
        given.update(weights)
        try:
            self.load_state_dict(given, assign=assign)
        except RuntimeError as error:
            # PyTorch raises the same error when a device fails to copy weights that do fit.
            if not assign and _shapes_of(given) == _shapes_of(current):
                raise
            raise MismatchError(str(error)) from None

    @cached_property
    def _constants(self) -> set[str]:
        return constants_of(self)


def _shapes_of(tensors: Mapping[str, Tensor]) -> dict[str, torch.Size]:
    return {name: tensor.shape for name, tensor in tensors.items()}


def constants_of(module: nn.Module) -> set[str]:
    """Return the names of the buffers that hold infinities, as attention masks do.

    These buffers are never stored, because an infinity in a file means that training diverged.
    """
    stored = module.state_dict()
    buffers = module.named_buffers(remove_duplicate=False)
    return {name for name, buffer in buffers if name in stored and buffer.isinf().any()}


class EncodedNet(Net):
    """A network that takes the game's input features rather than the observation itself.

    Its `forward` takes the planes and the scalars that `Encoding.encode` returns.
    """

    def __init__(self, encoding: Encoding) -> None:
        super().__init__()
        self.encoding = encoding

    def entries(self, actions: Tensor) -> Tensor:
        """Return, for each action, the K indices into the policy output that add up to its logit.

        The result has the shape of `actions`, with a last axis of length K added.
        """
        raise NotImplementedError

    def predict(
        self, observations: np.ndarray, legal: Tensor, variants: np.ndarray | None = None
    ) -> LayerOutputs:
        planes, scalars = self.encoding.encode(observations, variants)
        outputs = self(*inputs_on(legal.device, planes, scalars))
        entries = self.entries(legal.clamp(min=0))  # [B, L, K]
        terms = outputs.policy.gather(1, entries.flatten(1)).view(entries.shape)
        logits = terms.float().sum(2)
        return outputs._replace(policy=logits.masked_fill(legal < 0, ILLEGAL))


def matrices_of(module: nn.Module) -> list[Tensor]:
    """Return the weights of a user's hidden linear, convolutional and attention layers."""
    kinds = (nn.Linear, nn.Conv1d, nn.Conv2d, nn.Conv3d, nn.MultiheadAttention)
    return [
        weight
        for layer in module.modules()
        if isinstance(layer, kinds)
        for weight in layer.parameters(recurse=False)
        if weight.ndim > 1 and min(weight.flatten(1).shape) >= _SHORTEST_HIDDEN_SIDE
    ]


def autocast(device: str, bfloat16: bool) -> AbstractContextManager[Any]:
    """Return a context in which PyTorch computes in bfloat16, if `bfloat16` is true."""
    return torch.autocast(torch.device(device).type, torch.bfloat16) if bfloat16 else nullcontext()


def inputs_on(device: torch.device | str, *arrays: np.ndarray) -> list[Tensor]:
    """Return each array as a tensor on the device."""
    return [torch.from_numpy(array).to(device) for array in arrays]
