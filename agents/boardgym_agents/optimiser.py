"""The optimiser of every `Network`, and the trainers' schedule for its learning rate.

It uses Muon (Jordan and others, 2024) for the weight matrices of hidden layers, and AdamW for the
rest. Muon's updates are brought to the size of AdamW's (Liu and others, 2025), so that one learning
rate suits both.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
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
# On a CPU, a matrix with a side of at most this takes the shorter way of `_orthogonal_by_squares`.
# Its square is padded to a multiple of _SQUARE_UNIT, so that more squares go into one batch.
_WIDEST_SQUARE = 64
_SQUARE_UNIT = 32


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
        for parameter in self.parameters:
            parameter.grad = None

    def clip_gradients(self, most_norm: float) -> Tensor:
        """Scale the gradients down to at most this norm in all. Returns the norm that they had.

        This is PyTorch's `clip_grad_norm_` without its checks, which take longer than the work.
        """
        gradients = [weight.grad for weight in self.parameters if weight.grad is not None]
        norm: Tensor = torch.stack(torch._foreach_norm(gradients)).norm()
        # On a GPU, asking whether the norm is too large would mean waiting for it.
        if not norm.is_cpu or norm > most_norm:
            torch._foreach_mul_(gradients, (most_norm / (norm + 1e-6)).clamp(max=1))
        return norm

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

    @torch.no_grad()
    def step(self, closure: None = None) -> Any:  # type: ignore[override]
        # The matrices are small, so a call to PyTorch costs more than its arithmetic. Each call
        # here therefore works on all of them at once.
        weights = []
        decays = []
        step_sizes = []
        for group in self.param_groups:
            rate = group["gain"] * group["lr"]
            for weight in group["params"]:
                if weight.grad is not None:
                    longer_side = max(len(weight), weight.numel() // len(weight))
                    like_adamw = 0.2 * longer_side**0.5  # The entries then have a size near 0.2.
                    weights.append(weight)
                    decays.append(1 - rate * group["weight_decay"])
                    step_sizes.append(-rate * like_adamw)
        if not weights:
            return

        gradients = [weight.grad for weight in weights]
        momenta = [self._momentum_of(weight) for weight in weights]
        torch._foreach_lerp_(momenta, gradients, 1 - _MOMENTUM)
        updates = self._orthogonal(torch._foreach_lerp(gradients, momenta, _MOMENTUM))
        torch._foreach_mul_(updates, step_sizes)
        torch._foreach_mul_(weights, decays)
        torch._foreach_add_(weights, updates)

    def _momentum_of(self, weight: Tensor) -> Tensor:
        memory = self.state[weight]
        if not memory:
            memory["momentum_buffer"] = torch.zeros_like(weight)
        momentum: Tensor = memory["momentum_buffer"]
        return momentum

    def _orthogonal(self, directions: Sequence[Tensor]) -> list[Tensor]:
        """Bring the singular values of each tensor close to 1, as a matrix [outputs, inputs]."""
        places_by_shape = defaultdict[torch.Size, list[int]](list)
        for place, direction in enumerate(directions):
            places_by_shape[direction.shape].append(place)

        # Tensors of one shape form a stack. The steps are cheaper with the shorter side first.
        stacks = {}
        for shape, places in places_by_shape.items():
            stack = torch.stack([directions[place] for place in places]).flatten(2)
            stacks[shape] = stack.mT if _is_tall(shape) else stack

        small = [shape for shape, stack in stacks.items() if _suits_squares(stack)]
        finished = dict(zip(small, _orthogonal_by_squares([stacks[shape] for shape in small])))
        updates = list(directions)
        for shape, places in places_by_shape.items():
            if shape in finished:
                stack = finished[shape]
            else:
                stack = _orthogonal_directly(stacks[shape], self._dtype_for(stacks[shape]))
            stack = stack.mT if _is_tall(shape) else stack
            for place, update in zip(places, stack.reshape(-1, *shape).unbind()):
                updates[place] = update
        return updates

    def _dtype_for(self, stack: Tensor) -> torch.dtype:
        if self._in_float32 or stack.shape[1] < _NARROWEST_FOR_BFLOAT16:
            return torch.float32
        return fastest_dtype(str(stack.device))


# A Newton-Schulz step replaces a matrix X by P X, where P is a polynomial in the square S = X Xᵀ.
# X must first be scaled to a norm of 1. Shapes: N matrices of R rows and C columns, with R <= C.


def _is_tall(shape: torch.Size) -> bool:
    return shape[0] > shape[1:].numel()


def _suits_squares(stack: Tensor) -> bool:
    return stack.is_cpu and stack.dtype == torch.float32 and stack.shape[1] <= _WIDEST_SQUARE


def _polynomial(squares: Any, identity: Any) -> Any:
    """P [N, R, R], for arrays or for tensors."""
    return (_QUINTIC * squares + _CUBIC * identity) @ squares + _LINEAR * identity


def _orthogonal_directly(stack: Tensor, dtype: torch.dtype) -> Tensor:
    """Make the steps on the matrices [N, R, C] themselves, in numbers of this type."""
    x = (stack / stack.norm(dim=(1, 2), keepdim=True).clamp(min=1e-7)).to(dtype)
    identity = torch.eye(x.shape[1], dtype=dtype, device=x.device)
    for _ in range(_NEWTON_SCHULZ_STEPS):
        x = _polynomial(x @ x.mT, identity) @ x
    return x.to(stack.dtype)


def _orthogonal_by_squares(stacks: list[Tensor]) -> list[Tensor]:
    """Make the same steps on the squares alone, which are much smaller than most matrices.

    A step turns the square S into P S P. The product of all the steps' P is applied to X at the
    end. That needs full float32, so it is done in NumPy: a user may have told PyTorch to round
    float32 products more coarsely.
    """
    places_by_side = defaultdict[int, list[int]](list)
    for place, stack in enumerate(stacks):
        places_by_side[math.ceil(stack.shape[1] / _SQUARE_UNIT) * _SQUARE_UNIT].append(place)

    finished = list(stacks)
    for side, places in places_by_side.items():
        squares = np.zeros((sum(len(stacks[place]) for place in places), side, side), np.float32)
        parts = {}  # Where each stack's squares are.
        first = 0
        for place in places:
            count, rows, _ = stacks[place].shape
            parts[place] = np.s_[first : first + count, :rows, :rows]
            squares[parts[place]] = torch.bmm(stacks[place], stacks[place].mT).numpy()
            first += count
        products = _product_of_steps(squares)
        for place in places:
            finished[place] = torch.bmm(torch.from_numpy(products[parts[place]]), stacks[place])
    return finished


@np.errstate(all="ignore")  # A run that diverges is reported by its trainer.
def _product_of_steps(squares: np.ndarray) -> np.ndarray:
    """Given the squares [N, R, R] of some X, return the matrices that make those X orthogonal."""
    identity = np.eye(squares.shape[1], dtype=np.float32)
    squared_norms = squares.trace(axis1=1, axis2=2).clip(min=1e-14)[:, None, None]
    squares = squares / squared_norms
    product = step = _polynomial(squares, identity)
    for _ in range(_NEWTON_SCHULZ_STEPS - 1):
        squares = step @ squares @ step
        step = _polynomial(squares, identity)
        product = step @ product
    return product / np.sqrt(squared_norms)
