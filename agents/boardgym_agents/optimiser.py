"""The optimiser of every `Network`, and the trainers' schedule for its learning rate.

It uses Muon (Jordan and others, 2024) for the weight matrices of hidden layers, and AdamW for the
rest. Muon's updates are brought to the size of AdamW's (Liu and others, 2025), so that one learning
rate suits both.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from boardgym_agents.backends.pytorch import fastest_dtype
from boardgym_agents.networks.architecture import MismatchError
from boardgym_agents.networks.base import Net

WARM_UP_STEPS = 20
# Every so many steps, numbers below _NEGLIGIBLE are set to zero.
_FLUSH_EVERY = 32
_NEGLIGIBLE = 1e-18
# The coefficients of the polynomial in Muon's Newton-Schulz iteration.
_LINEAR = 3.4445
_CUBIC = -4.775
_QUINTIC = 2.0315
_NEWTON_SCHULZ_STEPS = 5
_MOMENTUM = 0.9
_NARROWEST_FOR_BFLOAT16 = 128  # Narrower matrices are no quicker in bfloat16.


def schedule(progress: float, steps: int) -> float:
    """The share of the highest learning rate, after so much of the budget and so many steps.

    The rate rises over a short warm-up and then stays level. Over the second half of the budget it
    falls in a straight line, and it stops falling at 5%.
    """
    return min(1, (steps + 1) / WARM_UP_STEPS) * min(1, max(0.05, 2 * (1 - progress)))


class Optimiser:
    """Muon and AdamW together, with the usual `zero_grad`, `step` and `param_groups`.

    Args:
        gain: Muon's learning rate is the optimiser's rate times this. The network may choose other
            gains for some of its layers.
        extra: A module of the user's. AdamW trains all of its parameters.

    Attributes:
        parameters: All that it trains.
        steps: How many steps it has made.
    """

    def __init__(
        self,
        network: Net,
        weight_decay: float,
        gain: float = 1.0,
        precision: str = "auto",
        extra: nn.Module | None = None,
    ) -> None:
        named = dict(network.named_parameters())
        if extra is not None:
            named |= {f"loss:{name}": parameter for name, parameter in extra.named_parameters()}
        self._named = {name: named[name] for name in named if named[name].requires_grad}
        self.parameters = list(self._named.values())
        self.steps = 0

        muon_gains = network.muon_gains(gain)
        for_muon: dict[float, list[Tensor]] = {gain: []}  # By gain.
        other_matrices = []
        vectors = []  # Such as biases. They get no weight decay.
        for parameter in self.parameters:
            if parameter.ndim < 2:
                vectors.append(parameter)
            elif parameter in muon_gains:
                for_muon.setdefault(muon_gains[parameter], []).append(parameter)
            else:
                other_matrices.append(parameter)
        adamw_groups = [{"params": other_matrices}, {"params": vectors, "weight_decay": 0.0}]
        muon_groups = [{"params": group, "gain": factor} for factor, group in for_muon.items()]
        self._parts = [
            _adamw(adamw_groups, weight_decay),
            Muon(muon_groups, weight_decay, in_float32=precision == "float32"),
        ]
        self.param_groups = [group for part in self._parts for group in part.param_groups]

    def set_rate(self, rate: float) -> None:
        for group in self.param_groups:
            group["lr"] = rate

    def zero_grad(self) -> None:
        for part in self._parts:
            part.zero_grad()

    def step(self) -> None:
        self.steps += 1
        for part in self._parts:
            part.step()
        if self.steps % _FLUSH_EVERY == 0:
            self._flush_tiny_numbers()

    @torch.no_grad()
    def _flush_tiny_numbers(self) -> None:
        """A dead unit's momentum decays to subnormal numbers, with which a CPU is very slow."""
        for part in self._parts:
            for parameter, memory in part.state.items():
                for tensor in (parameter, *memory.values()):
                    tensor.masked_fill_(tensor.abs() < _NEGLIGIBLE, 0)

    def is_idle(self, name: str) -> Tensor:
        """For each entry of this bias, whether it has had no gradient for some hundreds of steps.

        Without a gradient, AdamW's momentum decays until `_flush_tiny_numbers` sets it to zero.
        """
        adamw, _ = self._parts
        return (adamw.state[self._named[name]]["exp_avg"] == 0).cpu()

    def tensors(self) -> dict[str, Tensor]:
        """A copy of the optimiser's memory on the CPU, with keys like "stem.bias/exp_avg"."""
        return {
            f"{name}/{key}": value.to("cpu", copy=True)
            for name, parameter in self._named.items()
            for part in self._parts
            for key, value in part.state.get(parameter, {}).items()
        }

    def restore(self, tensors: Mapping[str, Tensor], steps: int) -> None:
        """Take back what `tensors` gave. Raises MismatchError or KeyError for another network's."""
        self.steps = steps
        for part in self._parts:
            layout = _memory_layout(part)
            trained = {id(weight) for group in part.param_groups for weight in group["params"]}
            for name, parameter in self._named.items():
                is_stored = any(f"{name}/{key}" in tensors for key in layout)
                if id(parameter) in trained and is_stored:
                    for key, is_like_parameter in layout.items():
                        stored = tensors[f"{name}/{key}"]
                        part.state[parameter][key] = _restored(stored, parameter, is_like_parameter)


def _adamw(groups: Any, weight_decay: float) -> torch.optim.Optimizer:
    return torch.optim.AdamW(groups, weight_decay=weight_decay, betas=(0.9, 0.99), fused=True)


def _memory_layout(part: torch.optim.Optimizer) -> dict[str, bool]:
    """What this kind of optimiser keeps for a parameter, found by letting one make a step.

    For each key, it says whether the tensor has the parameter's shape. The others are scalars.
    """
    weight = nn.Parameter(torch.ones(2, 2))
    weight.grad = weight.detach()
    trial = Muon([weight], 0) if isinstance(part, Muon) else _adamw([weight], 0)
    trial.step()
    return {key: value.ndim > 0 for key, value in trial.state[weight].items()}


def _restored(stored: Tensor, parameter: Tensor, is_like_parameter: bool) -> Tensor:
    """Fused AdamW assumes that its memory has the parameter's strides, and a float32 step count."""
    if is_like_parameter:
        memory = torch.empty_like(parameter)
    else:
        memory = parameter.new_empty((), dtype=torch.float32)
    if stored.numel() != memory.numel():
        raise MismatchError("This is the optimiser's memory for another network.")
    return memory.copy_(stored.reshape(memory.shape))


class Muon(torch.optim.Optimizer):
    """Nesterov momentum, with each update replaced by the nearest orthogonal matrix.

    PyTorch has a Muon, but it always computes in bfloat16. Most processors can only emulate that,
    many times slower. This one uses bfloat16 only where it is quicker, and not `in_float32`.
    A group's "gain" scales its learning rate.
    """

    def __init__(
        self, parameters: Iterable[Any], weight_decay: float, in_float32: bool = False
    ) -> None:
        self._in_float32 = in_float32
        super().__init__(parameters, {"lr": 1e-3, "weight_decay": weight_decay, "gain": 1.0})

    def step(self, closure: None = None) -> Any:  # type: ignore[override]
        for group in self.param_groups:
            self._step(group)

    @torch.no_grad()
    def _step(self, group: dict[str, Any]) -> None:
        # Matrices of the same shape are made orthogonal together, in one batch.
        by_shape = defaultdict[torch.Size, list[tuple[Tensor, Tensor]]](list)
        for weight in group["params"]:
            if weight.grad is None:
                continue
            if not self.state[weight]:
                self.state[weight]["momentum_buffer"] = torch.zeros_like(weight)
            momentum = self.state[weight]["momentum_buffer"].lerp_(weight.grad, 1 - _MOMENTUM)
            direction = weight.grad.lerp(momentum, _MOMENTUM).flatten(1)
            by_shape[direction.shape].append((weight, direction))

        rate = group["gain"] * group["lr"]
        for shape, pairs in by_shape.items():
            directions = torch.stack([direction for _, direction in pairs])
            if self._in_float32 or min(shape) < _NARROWEST_FOR_BFLOAT16:
                dtype = torch.float32
            else:
                dtype = fastest_dtype(str(directions.device))
            like_adamw = 0.2 * max(shape) ** 0.5  # This gives the entries a typical size of 0.2.
            for (weight, _), update in zip(pairs, _orthogonal(directions, dtype)):
                weight.mul_(1 - rate * group["weight_decay"])
                weight.sub_(update.reshape(weight.shape), alpha=like_adamw * rate)


def _orthogonal(matrices: Tensor, dtype: torch.dtype) -> Tensor:
    """Newton-Schulz steps, which bring each matrix's singular values close to 1."""
    if matrices.shape[1] > matrices.shape[2]:  # The steps are cheaper with the shorter side first.
        return _orthogonal(matrices.mT, dtype).mT
    x = matrices / matrices.norm(dim=(1, 2), keepdim=True).clamp(min=1e-7)
    x = x.to(dtype)
    for _ in range(_NEWTON_SCHULZ_STEPS):
        # With S = x xᵀ, this is x = LINEAR x + (CUBIC S + QUINTIC S²) x.
        square = x @ x.mT
        x = x.baddbmm(square.baddbmm(square, square, beta=_CUBIC, alpha=_QUINTIC), x, beta=_LINEAR)
    return x
