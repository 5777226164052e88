"""The optimiser of both trainers, and its learning-rate schedule."""

from collections.abc import Iterable, Mapping
from typing import Any

import torch
from torch import Tensor, nn

WARM_UP_STEPS = 20
_ADAM_MEMORY, _MUON_MEMORY = ("step", "exp_avg", "exp_avg_sq"), ("momentum_buffer",)


def schedule(progress: float, steps: int) -> float:
    """A short warm-up, a plateau, and a linear fall to 5% over the second half of the budget."""
    return min(1, (steps + 1) / WARM_UP_STEPS) * min(1, max(0.05, 2 * (1 - progress)))


class Optimiser:
    """Muon for the 3x3 convolutions, and AdamW for the rest. One learning rate suits both."""

    def __init__(self, named: Iterable[tuple[str, nn.Parameter]], weight_decay: float) -> None:
        self._parameters = dict(named)
        inner, matrices, vectors = [], [], []
        for name, parameter in self._parameters.items():
            if parameter.ndim < 2:
                vectors.append(parameter)
            elif name.endswith(("first.weight", "second.weight")):
                inner.append(parameter)
            else:
                matrices.append(parameter)
        groups: list[dict[str, Any]] = [
            {"params": matrices},
            {"params": vectors, "weight_decay": 0.0},
        ]
        self._parts: list[torch.optim.Optimizer] = [
            torch.optim.AdamW(groups, weight_decay=weight_decay, betas=(0.9, 0.99), fused=True)
        ]
        if inner:
            self._parts.append(
                torch.optim.Muon(
                    inner, weight_decay=weight_decay, momentum=0.9, adjust_lr_fn="match_rms_adamw"
                )
            )
        self.param_groups = [group for part in self._parts for group in part.param_groups]

    def set_rate(self, rate: float) -> None:
        for group in self.param_groups:
            group["lr"] = rate

    def zero_grad(self) -> None:
        for part in self._parts:
            part.zero_grad()

    def step(self) -> None:
        for part in self._parts:
            part.step()

    def tensors(self) -> dict[str, Tensor]:
        """The optimiser's memory, by parameter name."""
        return {
            f"{name}/{key}": value
            for name, parameter in self._parameters.items()
            for part in self._parts
            for key, value in part.state.get(parameter, {}).items()
        }

    def restore(self, tensors: Mapping[str, Tensor]) -> None:
        """Raises RuntimeError or KeyError for the memory of another network."""
        for part in self._parts:
            keys = _ADAM_MEMORY if isinstance(part, torch.optim.AdamW) else _MUON_MEMORY
            own = {id(parameter) for group in part.param_groups for parameter in group["params"]}
            for name, parameter in self._parameters.items():
                if id(parameter) in own and any(f"{name}/{key}" in tensors for key in keys):
                    for key in keys:
                        value = tensors[f"{name}/{key}"].reshape(
                            () if key == "step" else parameter.shape
                        )
                        part.state[parameter][key] = value.to(parameter, copy=True)
