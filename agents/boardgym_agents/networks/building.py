"""Making the PyTorch module that an `Architecture` describes."""

import copy
from typing import Any

import torch
from torch import nn

from boardgym.games import Game
from boardgym.util.checks import BoardgymError, brief
from boardgym_agents.backends.int8.quantised import QuantisedNetwork
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.base import Net, Tensors
from boardgym_agents.networks.dense import DenseNetwork
from boardgym_agents.networks.encoding import encoding_of
from boardgym_agents.networks.factory import ARGUMENTS, Factory
from boardgym_agents.networks.modules import ModuleFunction, UsersNetwork, evaluating
from boardgym_agents.networks.network import Network
from boardgym_agents.search import Positions
from boardgym_agents.search.contract import CheckedEvaluator, probe


def build(
    game: Game, architecture: Architecture, norm: bool = False, is_8_bit: bool = False
) -> Net:
    """With new weights. The built-in convolutions may have batch norm, or train in 8 bits."""
    encoding, sizes = encoding_of(game, architecture.edition), architecture.sizes
    if architecture.kind == "mlp":
        return DenseNetwork(encoding, **sizes)
    if (factory := architecture.factory) is None:
        kind = QuantisedNetwork if is_8_bit and not norm else Network
        return kind(encoding, **sizes, norm=norm)
    if architecture.kind == "network":
        module = _made(factory, game)
        # Whether values start in range matters only for training. This settles lazy layers too.
        _try_module(game, module, clips=True)
        return UsersNetwork(game, module)
    tower = _made(factory, game, encoding.planes + encoding.scalars, sizes["channels"])
    network = Network(encoding, **sizes, tower=tower)
    probe(game, lambda positions: _try_tower(network, positions), "The tower")
    return network


def build_for_training(
    game: Game, architecture: Architecture, norm: bool = False, is_8_bit: bool = False
) -> Net:
    network = build(game, architecture, norm, is_8_bit)
    if isinstance(network, UsersNetwork):
        _try_module(game, network.module, clips=False)
    if not any(parameter.requires_grad for parameter in network.parameters()):
        raise BoardgymError("The network has nothing to train. Give it some parameters.")
    return network.train()


def trained(game: Game, architecture: Architecture, weights: Tensors) -> Net:
    """Raises MismatchError if the weights are not those of such a network."""
    if architecture.factory:
        network = build(game, architecture)
        network.load_weights(weights)
    else:
        with torch.device("meta"):  # Skips drawing weights that would be replaced at once.
            network = build(game, architecture)
        network.load_weights(weights, assign=True)
    return network.eval()


def _try_module(game: Game, module: nn.Module, clips: bool) -> None:
    name = "The network"
    probe(game, CheckedEvaluator(game, ModuleFunction(module), name, clips), name)


def _made(factory: Factory, *arguments: Any) -> nn.Module:
    """A copy: a factory may hand out one module, and each thread needs its own."""
    call = f"{factory.name}({', '.join(ARGUMENTS[factory.kind])})"
    try:
        module = factory.make if isinstance(factory.make, nn.Module) else factory.make(*arguments)
        # Lazy layers cannot be copied, but a module that has any is new.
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


@torch.no_grad()
def _try_tower(network: Network, positions: Positions) -> Any:
    observations = positions.observations
    with evaluating(network):
        values = network.predict(
            observations, torch.zeros((len(observations), 1), dtype=torch.long)
        ).values
    if not values.isfinite().all():
        shape = (len(observations), network.policy.in_features, *observations.shape[1:3])
        raise BoardgymError(
            f"The tower returned a NaN or infinite number. Expected finite numbers of shape "
            f"{shape}. Check its weights and its arithmetic."
        )
