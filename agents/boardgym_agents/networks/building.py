"""Making the PyTorch module that an `Architecture` describes."""

import copy
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import nn

from boardgym.games import Game
from boardgym.util.checks import BoardgymError, brief
from boardgym_agents.networks.adapter import CheckedEvaluator, probe
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.base import Net, Tensors, inputs_on
from boardgym_agents.networks.factory import ARGUMENTS, Factory
from boardgym_agents.networks.modules import ModuleFunction, UsersNetwork, evaluating
from boardgym_agents.networks.network import DenseNetwork, ResidualNetwork
from boardgym_agents.search import Positions

_SPECIMEN_POSITIONS = 8
_LEVEL_SPREAD = 73  # The standard deviation of whole numbers drawn from -127 to 127.


def build(game: Game, architecture: Architecture) -> Net:
    """Make a network with new weights. A user's layers are tried on a few positions first."""
    encoding = architecture.encoding(game)
    sizes = architecture.sizes
    factory = architecture.factory
    if architecture.kind == "mlp":
        return DenseNetwork(encoding, **sizes)
    if factory is None:
        return ResidualNetwork(encoding, **sizes)
    if architecture.kind == "network":
        module = _call_factory(factory, game)
        # This first call also gives any lazy layers their shapes. Values that are out of range are
        # accepted here, because stored weights may be about to replace the new ones.
        _try_module(game, module, clips=True)
        return UsersNetwork(game, module)
    tower = _call_factory(factory, game, encoding.planes + encoding.scalars, sizes["channels"])
    network = ResidualNetwork(encoding, **sizes, tower=tower)
    probe(game, lambda positions: _try_tower(network, positions), "The tower")
    return network


def build_for_training(game: Game, architecture: Architecture) -> Net:
    """Make a network with new weights in training mode, and check that it can be trained."""
    _require_same_edit(game, architecture)
    network = build(game, architecture)
    if isinstance(network, UsersNetwork):
        _try_module(game, network.module, clips=False)
    if not any(parameter.requires_grad for parameter in network.parameters()):
        raise BoardgymError("The network has nothing to train. Give it some parameters.")
    return network.train()


def trained(game: Game, architecture: Architecture, weights: Tensors) -> Net:
    """Make a network with the given weights, in evaluation mode.

    Raises:
        MismatchError: If the weights do not fit the architecture.
    """
    _require_same_edit(game, architecture)
    if architecture.factory or architecture.fingerprint:
        network = build(game, architecture)
        network.load_weights(weights)
    else:
        # The meta device skips drawing random weights, which would be replaced at once. That is
        # safe only for our unedited layers, since other layers may hold more than their weights.
        with torch.device("meta"):
            network = build(game, architecture)
        network.load_weights(weights, assign=True)
    return network.eval()


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed PyTorch's CPU generator within the context, and restore its state afterwards."""
    with torch.random.fork_rng([]):
        torch.default_generator.manual_seed(seed)
        yield


# Trying a user's layers.


def _call_factory(factory: Factory, *arguments: Any) -> nn.Module:
    """Return a copy, on the CPU, of the module that a user's factory makes.

    It is a copy because a factory may return the same module each time, and two threads must not
    share one.
    """
    call = f"{factory.name}({', '.join(ARGUMENTS[factory.kind])})"
    try:
        module = factory.make if isinstance(factory.make, nn.Module) else factory.make(*arguments)
        # Lazy layers cannot be copied. But a module that still has any has never been used, so it
        # is not shared.
        if isinstance(module, nn.Module) and not any(map(nn.parameter.is_lazy, module.buffers())):
            module = copy.deepcopy(module)
    except BoardgymError:
        raise
    except Exception as error:
        raise BoardgymError(
            f"The {factory.kind} could not be made: {call} raised {type(error).__name__}: {error}"
        ) from error
    if not isinstance(module, nn.Module):
        raise BoardgymError(f"{call} must return a torch.nn.Module, not {brief(module)}.")
    return module.cpu()


def _try_module(game: Game, module: nn.Module, clips: bool) -> None:
    name = "The network"
    probe(game, CheckedEvaluator(game, ModuleFunction(module), name, clips), name)


@torch.no_grad()
def _try_tower(network: ResidualNetwork, positions: Positions) -> Any:
    """Refuse a tower whose output is not finite. The network itself checks the output's shape."""
    observations = positions.observations
    any_action = torch.zeros((len(observations), 1), dtype=torch.long)
    with evaluating(network):
        values = network.predict(observations, any_action).values
    if not values.isfinite().all():
        shape = (len(observations), network.policy.in_features, *observations.shape[1:3])
        raise BoardgymError(
            f"The tower returned a NaN or infinite number. Expected finite numbers of shape "
            f"{shape}. Check its weights and its arithmetic."
        )


# Noticing an edit to network.py.


@torch.no_grad()
def specimen(game: Game, architecture: Architecture) -> tuple[Net, np.ndarray, np.ndarray]:
    """Return a built-in network with fixed test weights, and planes and scalars to give it.

    The weights are chosen so that every layer affects the outputs. They are the same on every
    machine, because NumPy never changes the numbers of a RandomState. Checkpoints store some of the
    specimen's outputs, so this function must keep giving the same numbers.
    """
    with seeded(0):
        network = build(game, architecture)
    for name, weight in network.named_parameters():
        levels = np.random.RandomState(zlib.crc32(name.encode())).randint(-127, 128, weight.shape)
        # With 127 as the largest magnitude in every row, rounding to 8 bits changes nothing.
        levels[..., -1] = np.where(levels[..., -1] < 0, -127, 127)
        # These two divisors keep the activations at about the same size from layer to layer.
        inputs = weight[0].numel() if weight.ndim > 1 else 100
        depth = architecture.sizes["blocks"] if ".second." in name else 1
        weight.copy_(torch.tensor(levels / _LEVEL_SPREAD / math.sqrt(inputs * depth)))
        if weight.ndim == 1 and name.startswith(("stem", "blocks", "value_")):
            # These biases put every fourth unit far below zero, which exposes a leaky ReLU.
            weight[::4] = -30

    encoding = architecture.encoding(game)
    rng = np.random.RandomState(0)
    board = (encoding.rows, encoding.columns, encoding.planes)
    planes = rng.randint(2, size=(_SPECIMEN_POSITIONS, *board))
    scalars = rng.randint(2, size=(_SPECIMEN_POSITIONS, encoding.scalars))
    return network, planes.astype(np.int8), scalars.astype(np.float32)


@torch.no_grad()
def fingerprint(game: Game, architecture: Architecture) -> list[float]:
    """Return a few outputs of the specimen, which tell one edit of network.py from another."""
    network, planes, scalars = specimen(game, architecture)
    policy, values, *_ = network.eval()(*inputs_on("cpu", planes, scalars))
    return torch.cat([policy[:4, :4], values[:4]], 1).flatten().tolist()


def _require_same_edit(game: Game, architecture: Architecture) -> None:
    """Refuse a network that was trained with an edit to network.py which is missing here."""
    stored = architecture.fingerprint
    if stored is None:
        return
    found = fingerprint(game, architecture)
    if len(found) != len(stored) or math.dist(found, stored) > 1e-3 * math.hypot(*stored):
        raise BoardgymError(
            "These weights were trained with an edit to boardgym_agents/networks/network.py, and "
            "that file defines a different network in this installation. Make the same edit here."
        )
