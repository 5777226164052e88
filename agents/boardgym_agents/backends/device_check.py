"""Trying a device against the CPU. PyTorch offers devices that it has no kernels for, and some
backward passes give wrong numbers without an error.

Each check returns what went wrong, or "".
"""

import copy
import math
from collections.abc import Callable

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from boardgym.games import Game
from boardgym_agents.backends.choice import CPU
from boardgym_agents.backends.hardware import seeded
from boardgym_agents.backends.owner import on_device
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.base import Net, Tensors
from boardgym_agents.networks.building import build_for_training

_POSITIONS = 4
# Of a gradient's length. Rounding, as CUDA's convolutions do to TF32, moves ReLUs and maxima.
_TOLERANCE = 0.3
_passed: set[str] = set()  # A device that fails is tried again, as it may only have been full.


def arithmetic_fault(place: str) -> str:
    def compute(where: str) -> float:
        ones = torch.ones(1, 1, 3, 3).to(where)
        sums = functional.conv2d(ones, ones, padding=1).relu()[0, 0]
        return (sums @ sums).sum().item()

    def compare() -> str:
        if not math.isclose(on_device(place, compute, place), compute(CPU), rel_tol=0.01):
            return "its sums are wrong"
        _passed.add(place)
        return ""

    return "" if place in _passed else _or_error(compare)


def gradient_fault(game: Game, architecture: Architecture, place: str) -> str:
    network, (observations, legal) = _trial_network(game, architecture), _positions(game)

    def gradient(where: str) -> Tensors:
        own, rng = copy.deepcopy(network).to(where), np.random.default_rng(0)
        outputs = own.predict(observations, torch.from_numpy(legal).to(where))
        terms = []
        for output in (output for output in outputs if output is not None):
            slopes = torch.from_numpy(rng.standard_normal(output.shape, np.float32))
            terms.append((output * (slopes / slopes.norm()).to(where)).sum())
        torch.stack(terms).sum().backward()
        return {name: w.grad.cpu() for name, w in own.named_parameters() if w.grad is not None}

    def compare() -> str:
        if wrong := _differing(expected, on_device(place, gradient, place)):
            with seeded(1):  # A layer that draws random numbers differs from itself.
                if _differing(expected, gradient(CPU), 1e-3):
                    return ""
        return f"its gradient for {wrong[-1]} differs from the CPU's" if wrong else ""

    with seeded(0):
        expected = gradient(CPU)
        return _or_error(compare)


def _or_error(check: Callable[[], str]) -> str:
    try:
        return check()
    except Exception as error:
        return str(error.__cause__ or error).strip().partition("\n")[0][:300] or repr(error)


def _trial_network(game: Game, architecture: Architecture) -> Net:
    with seeded(0):
        network = build_for_training(game, architecture, architecture.has_batch_norm).eval()
        for weight in network.parameters():
            if weight.is_floating_point() and not weight.any():  # These let no gradient through.
                nn.init.normal_(weight, std=0.1)
    for layer in network.modules():  # As in training, but with no dropout.
        if isinstance(layer, nn.RNNBase):  # cuDNN has a backward pass only in that mode.
            layer.train().dropout = 0.0
        elif isinstance(layer, (nn.BatchNorm1d, nn.BatchNorm2d, nn.BatchNorm3d)):
            layer.train()
    return network


def _positions(game: Game) -> tuple[np.ndarray, np.ndarray]:
    """Observations from across a random game, and as many legal actions for each."""
    rng, state, seen = np.random.default_rng(0), game.new_state(), []
    while not state.is_terminal:
        seen.append((state.observation(), rng.choice(state.legal_actions(), 8)))
        state.play(seen[-1][1][0])
    chosen = [seen[len(seen) * (n + 1) // (_POSITIONS + 1)] for n in range(_POSITIONS)]
    observations, legal = zip(*chosen)
    return np.stack(observations), np.stack(legal).astype(np.int64)


def _differing(expected: Tensors, found: Tensors, tolerance: float = _TOLERANCE) -> list[str]:
    # A gradient that should be zero, as for a bias before batch norm, is all rounding.
    floor = 1e-3 * max((float(own.norm()) for own in expected.values()), default=0)
    return [
        name
        for name, own in expected.items()
        if not (found[name] - own).norm() <= tolerance * (own.norm() + floor)
    ]
