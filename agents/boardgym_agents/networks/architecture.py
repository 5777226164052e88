"""Which network to build: the built-in one, PPO's dense one, or either kind of a user's."""

import copy
from dataclasses import dataclass
from typing import Any

import torch
from torch import nn

from boardgym.games import Game
from boardgym.util.checks import BoardgymError, brief
from boardgym_agents.networks.base import Net
from boardgym_agents.networks.dense import DenseNetwork
from boardgym_agents.networks.encoding import encoding_of
from boardgym_agents.networks.factory import ARGUMENTS, Factory
from boardgym_agents.networks.modules import ModuleFunction, UsersNetwork, evaluating
from boardgym_agents.networks.network import Network
from boardgym_agents.networks.options import EDITION
from boardgym_agents.networks.quantised import QuantisedNetwork
from boardgym_agents.search import Positions
from boardgym_agents.search.contract import CheckedEvaluator, probe

SIZES = {
    "conv": ("blocks", "channels", "pooling", "ownership"),
    "mlp": ("layers", "width"),
    "tower": ("channels", "ownership"),
    "network": (),
}


@dataclass(frozen=True)
class Architecture:
    kind: str
    sizes: dict[str, Any]
    factory: Factory | None = None
    edition: int = EDITION

    @classmethod
    def of(
        cls, policy: str, factory: Factory | None, edition: int = EDITION, **sizes: Any
    ) -> "Architecture":
        kind = factory.kind if factory else policy
        return cls(kind, {key: sizes[key] for key in SIZES[kind] if key in sizes}, factory, edition)

    def describe(self) -> dict[str, Any]:
        return (
            self.sizes
            | {"edition": self.edition}
            | (self.factory.describe() if self.factory else {})
        )

    def build(self, game: Game, norm: bool = False, is_8_bit: bool = False) -> Net:
        """With new weights. The built-in convolutions may have batch norm, or train in 8 bits."""
        encoding = encoding_of(game, self.edition)
        if self.kind == "mlp":
            return DenseNetwork(encoding, **self.sizes)
        if self.factory is None:
            kind = QuantisedNetwork if is_8_bit and not norm else Network
            return kind(encoding, **self.sizes, norm=norm)
        if self.kind == "network":
            module = _made(self.factory, game)
            # Whether values start in range matters only for training. This settles lazy layers too.
            probe(
                game,
                CheckedEvaluator(game, ModuleFunction(module), "The network", True),
                "The network",
            )
            return UsersNetwork(game, module)
        planes, channels = encoding.planes + encoding.scalars, self.sizes["channels"]
        network = Network(encoding, **self.sizes, tower=_made(self.factory, game, planes, channels))
        probe(game, lambda positions: _try_tower(network, positions), "The tower")
        return network

    def build_for_training(self, game: Game, norm: bool = False, is_8_bit: bool = False) -> Net:
        network = self.build(game, norm, is_8_bit)
        if isinstance(network, UsersNetwork):
            function = ModuleFunction(network.module)
            probe(game, CheckedEvaluator(game, function, "The network"), "The network")
        if not any(parameter.requires_grad for parameter in network.parameters()):
            raise BoardgymError("The network has nothing to train. Give it some parameters.")
        return network.train()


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
