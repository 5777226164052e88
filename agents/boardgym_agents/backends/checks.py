"""Comparing a GPU, or the 8-bit kernel, with PyTorch on the CPU.

A GPU needs checking because PyTorch may offer a device that it has no code for, and because some
backward passes give wrong numbers without an error. The 8-bit kernel needs checking because it is a
copy of networks/network.py, which the user may have edited.

Each function named `..._fault` returns a few words on what went wrong, or "" if nothing did.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from boardgym.games import Game
from boardgym_agents.backends.base import Backend
from boardgym_agents.backends.gpu import CPU, on_device
from boardgym_agents.backends.int8 import Int8Backend
from boardgym_agents.backends.pytorch import TorchBackend, legal_outputs
from boardgym_agents.networks.architecture import Architecture, MismatchError
from boardgym_agents.networks.base import EncodedNet, Net, Tensors
from boardgym_agents.networks.building import build_for_training, seeded, specimen

_TRIAL_POSITIONS = 4
_TRIAL_ACTIONS = 8
# How far a gradient may be off, as a share of its norm. The limit is generous because rounding,
# such as CUDA's to TF32, can switch a ReLU on or off, or move a maximum to another cell.
_GRADIENT_TOLERANCE = 0.3
# How far the 8-bit kernel's outputs may be off. Rounding alone causes up to half of this.
_INT8_TOLERANCE = 0.06
# The devices that passed `arithmetic_fault`. One that failed is tried again, because its memory may
# only have been full.
_passed: set[str] = set()


def int8_fault(game: Game, architecture: Architecture) -> str:
    """Compare the 8-bit kernel's logits and values with PyTorch's, on fixed test weights."""
    network, planes, scalars = specimen(game, architecture)
    assert isinstance(network, EncodedNet)
    try:
        int8_forward = Int8Backend(game, architecture).evaluator(network.weights()).forward
    except MismatchError:
        return "their layers differ"
    every_action = np.arange(len(network.encoding.policy_index), dtype=np.int32)
    actions = np.tile(every_action, len(planes))
    starts = every_action.size * np.arange(len(planes) + 1)

    def errors(gain: int) -> tuple[float, float]:
        """Return the errors of the logits and of the values, with the planes times `gain`."""
        inputs = (gain * planes, scalars, actions, starts)
        with seeded(0):
            exact_logits, exact_values = legal_outputs(network, CPU, False, *inputs)
        logits, values = int8_forward(*inputs)
        return _relative_error(logits, exact_logits), _relative_error(values, exact_values)

    logit_error, value_error = errors(gain=1)
    # Large inputs expose an activation function that levels off, such as ReLU6.
    large_logit_error, _ = errors(gain=20)
    error = max(logit_error, value_error, large_logit_error)
    return "" if error <= _INT8_TOLERANCE else f"their outputs differ by {error:.0%}"


def _relative_error(found: np.ndarray, exact: torch.Tensor) -> float:
    """Return the root mean square of the difference, relative to that of `exact`."""
    expected = exact.numpy()
    # Outputs near zero must not make a small error look large.
    size = np.mean(expected**2) + 0.2
    return math.sqrt(np.mean((found - expected) ** 2) / size)


def int8_gradient_fault(game: Game, architecture: Architecture) -> str:
    """Compare the 8-bit kernel's gradients with PyTorch's.

    The comparison always uses 2 blocks of 32 channels. In a much narrower or deeper network, the
    rounding errors are large enough to hide a real difference.
    """
    usual_size = replace(architecture, sizes=architecture.sizes | {"blocks": 2, "channels": 32})
    return gradient_fault(Int8Backend(game, usual_size), 2 * _GRADIENT_TOLERANCE)


def arithmetic_fault(device: str) -> str:
    """Compare a tiny convolution and matrix product on the device with the same on the CPU."""

    def compute(where: str) -> float:
        ones = torch.ones(1, 1, 3, 3).to(where)
        sums = functional.conv2d(ones, ones, padding=1).relu()[0, 0]
        return (sums @ sums).sum().item()

    def compare() -> str:
        if not math.isclose(on_device(device, compute, device), compute(CPU), rel_tol=0.01):
            return "its sums are wrong"
        _passed.add(device)
        return ""

    return "" if device in _passed else _fault_or_error(compare)


def gradient_fault(backend: Backend, tolerance: float = _GRADIENT_TOLERANCE) -> str:
    """Compare each weight's gradient on a back end with its gradient in float32 on the CPU."""
    game = backend.game
    network = _trial_network(game, backend.architecture)
    observations, legal = _trial_positions(game)
    tried = replace(backend, precision="float32")
    exact = TorchBackend(game, backend.architecture, "float32")

    def compare() -> str:
        found = tried.run(_gradients, tried, network, observations, legal)
        wrong = _names_that_differ(expected, found, tolerance)
        if not wrong:
            return ""
        # A network that draws random numbers differs even from itself, so it cannot be judged.
        with seeded(1):
            repeated = _gradients(exact, network, observations, legal)
        if _names_that_differ(expected, repeated, 1e-3):
            return ""
        return f"its gradient for {wrong[-1]} differs"

    with seeded(0):
        expected = _gradients(exact, network, observations, legal)
        return _fault_or_error(compare)


def _gradients(
    backend: Backend, network: Net, observations: np.ndarray, legal: np.ndarray
) -> Tensors:
    """Return each weight's gradient, for a loss that is a fixed random mixture of all outputs."""
    network = copy.deepcopy(network).to(backend.device)
    rng = np.random.default_rng(0)
    terms = []
    for output in backend.predict(network, observations, backend.tensors(legal)[0]):
        if output is not None:
            slopes = torch.from_numpy(rng.standard_normal(output.shape, np.float32))
            terms.append((output * (slopes / slopes.norm()).to(backend.device)).sum())
    torch.stack(terms).sum().backward()
    return {
        name: weight.grad.cpu()
        for name, weight in network.named_parameters()
        if weight.grad is not None
    }


def _fault_or_error(check: Callable[[], str]) -> str:
    """Return the check's result, or the first line of any error that it raises."""
    try:
        return check()
    except Exception as error:
        first_line = str(error.__cause__ or error).strip().partition("\n")[0]
        return first_line[:300] or repr(error)


def _trial_network(game: Game, architecture: Architecture) -> Net:
    """Make a network in which every weight gets a gradient, and in which dropout is off."""
    with seeded(0):
        network = build_for_training(game, architecture).eval()
        for weight in network.parameters():
            # A layer of zeros would pass no gradient back to the layers before it.
            if weight.is_floating_point() and not weight.any():
                nn.init.normal_(weight, std=0.1)
    for layer in network.modules():
        if isinstance(layer, nn.RNNBase):  # cuDNN has a backward pass only in training mode.
            layer.train()
            layer.dropout = 0.0
        elif isinstance(layer, (nn.BatchNorm1d, nn.BatchNorm2d, nn.BatchNorm3d)):
            layer.train()  # Its backward pass in training is the one that must be right.
    return network


def _trial_positions(game: Game) -> tuple[np.ndarray, np.ndarray]:
    """Return observations from evenly spaced points of a random game, and legal actions in each."""
    rng = np.random.default_rng(0)
    state = game.new_state()
    observations = []
    legal = []
    while not state.is_terminal:
        actions = rng.choice(state.legal_actions(), _TRIAL_ACTIONS)
        observations.append(state.observation())
        legal.append(actions)
        state.play(actions[0])
    chosen = len(observations) * np.arange(1, _TRIAL_POSITIONS + 1) // (_TRIAL_POSITIONS + 1)
    return np.stack(observations)[chosen], np.stack(legal)[chosen].astype(np.int64)


def _names_that_differ(expected: Tensors, found: Tensors, tolerance: float) -> list[str]:
    """Return the names of the gradients whose error is over `tolerance` times their norm."""
    # Some gradients should be zero, such as that of a bias before batch norm. They consist of
    # rounding errors alone, so every gradient is allowed a small absolute error too.
    floor = 1e-3 * max((float(gradient.norm()) for gradient in expected.values()), default=0)
    return [
        name
        for name, gradient in expected.items()
        # Written with "not", the test also catches NaN.
        if not (found[name] - gradient).norm() <= tolerance * (gradient.norm() + floor)
    ]
