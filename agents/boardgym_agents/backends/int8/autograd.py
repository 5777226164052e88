"""The 8-bit kernel as one operation of PyTorch's autograd, so that any loss can train through it.

The operation takes the float32 weights, and runs every layer that has an output at each cell.
PyTorch itself runs the dense layers of the value head.

Shapes: B positions with at most L legal actions each.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from boardgym_agents.backends.int8.backward import CellOutputs
from boardgym_agents.backends.int8.gradients import TrainingPass
from boardgym_agents.networks.base import LayerOutputs
from boardgym_agents.networks.predictions import ILLEGAL

_LEAST_POSITIONS_PER_THREAD = 8  # With fewer, a thread costs more time than it saves.


class _CellLayers(torch.autograd.Function):
    """Maps the weights to the four tensors of `CellOutputs`."""

    @staticmethod
    def forward(
        ctx: Any, training_pass: TrainingPass, names: list[str], inputs: Any, *weights: Tensor
    ) -> Any:
        """`inputs` holds the arguments of `TrainingPass.forward` that follow the weights."""
        ctx.training_pass = training_pass
        ctx.names = names
        # PyTorch drops the saved tensors once no backward pass can need them. So the token lives
        # exactly as long as the tape must be kept.
        token = torch.empty(0)
        training_pass.keep_for(token)
        # The weights are saved only so that PyTorch notices if they change before `backward`.
        ctx.save_for_backward(token, *weights)
        arrays = {name: weight.detach().numpy() for name, weight in zip(names, weights)}
        return tuple(map(torch.from_numpy, training_pass.forward(arrays, *inputs)))

    @staticmethod
    def backward(ctx: Any, *output_gradients: Tensor) -> Any:
        _ = ctx.saved_tensors  # Reading them raises an error if the weights have changed.
        arrays = CellOutputs(*(gradient.contiguous().numpy() for gradient in output_gradients))
        by_name = ctx.training_pass.gradients(arrays)
        weight_gradients = [
            torch.from_numpy(by_name[name]) if name in by_name else None for name in ctx.names
        ]
        return None, None, None, *weight_gradients  # The first three arguments have no gradient.


def predict(
    training_pass: TrainingPass,
    network: Any,
    observations: np.ndarray,
    legal: Tensor,
    variants: np.ndarray | None,
    features: bool,
    threads: int,
) -> LayerOutputs:
    """Do what `Backend.predict` describes, for a `ResidualNetwork` and on up to `threads` cores."""
    encoding = network.encoding
    channels = network.policy.in_features
    threads = max(1, min(threads, len(observations) // _LEAST_POSITIONS_PER_THREAD))
    planes, scalars = encoding.encode(observations, variants, threads)
    names, weights = zip(*network.named_parameters())
    actions = np.ascontiguousarray(legal.numpy(), np.int32)
    inputs = (planes, scalars, actions, features, threads)
    logits, summary, owners, trunk = _CellLayers.apply(training_pass, names, inputs, *weights)

    if network.owners is None:
        owners = None
    summary = summary[:, :, :channels].flatten(1)  # This drops the padded channels.
    values, cell_free = network.value_head(summary, owners, torch.from_numpy(scalars))
    if encoding.cell_free_actions:
        # An action without a cell, such as a pass, gets its logit from the value head. Every other
        # action adds the zero at the end of `cell_free`.
        cell_entries = encoding.policy_size - cell_free.shape[1]
        places = network.entries(legal.clamp(min=0))[:, :, 0] - cell_entries
        places = places.where(places >= 0, encoding.cell_free_actions)
        logits = logits + cell_free.gather(1, places)
    trunk = trunk[..., :channels].permute(0, 3, 1, 2) if features else None
    return LayerOutputs(logits.masked_fill(legal < 0, ILLEGAL), values, owners, trunk)
