"""The built-in network, training through the 8-bit kernel."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from boardgym_agents.backends.int8.backward import Heads
from boardgym_agents.backends.int8.gradients import Backpropagation
from boardgym_agents.networks.base import ILLEGAL, Outputs
from boardgym_agents.networks.network import Network, policy_index


class _Cells(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, engine: Backpropagation, names: list[str], inputs: Any, *weights: Tensor
    ) -> Any:
        ctx.engine, ctx.names = engine, names
        arrays = {name: weight.detach().numpy() for name, weight in zip(names, weights)}
        heads = engine.forward(arrays, *inputs, torch.get_num_threads())  # type: ignore[call-arg]
        return tuple(map(torch.from_numpy, heads))

    @staticmethod
    def backward(ctx: Any, *heads: Tensor) -> Any:
        found = ctx.engine.gradients(Heads(*(head.contiguous().numpy() for head in heads)))
        return (
            None,
            None,
            None,
            *(torch.from_numpy(found[n]) if n in found else None for n in ctx.names),
        )


class QuantisedNetwork(Network):
    """Its weights stay float32. Each `predict` must have its backward pass before the next."""

    _engine: Backpropagation | None = None

    def predict(
        self, observations: np.ndarray, legal: Tensor, variants: np.ndarray | None = None
    ) -> Outputs:
        encoding, width = self.encoding, self.policy.in_features
        self._engine = self._engine or Backpropagation(encoding, len(self.blocks))
        planes, scalars = encoding.encode(observations, variants)
        names, weights = zip(*self.named_parameters())
        inputs = planes, scalars, np.ascontiguousarray(legal.numpy(), np.int32)
        logits, summary, owners = _Cells.apply(self._engine, names, inputs, *weights)
        owners = None if self.owners is None else owners
        values, cell_free = self.judge(
            summary[:, :, :width].flatten(1), owners, torch.from_numpy(scalars)
        )
        if encoding.cell_free_actions:
            entries = functional.embedding(legal.clamp(min=0), policy_index(encoding, legal.device))
            places = entries[:, :, 0] - (encoding.policy_size - cell_free.shape[1])
            logits = logits + cell_free.gather(
                1, places.where(places >= 0, encoding.cell_free_actions)
            )
        return Outputs(logits.masked_fill(legal < 0, ILLEGAL), values, owners)
