"""`load_network`: a trained network as an ordinary PyTorch module."""

from typing import TYPE_CHECKING

from boardgym.games.registry import GameLike, load_game
from boardgym.util.checks import require_extra
from boardgym.util.files import StrPath
from boardgym_agents.networks.architecture import RETURNS
from boardgym_agents.networks.factory import FactoryLike, choose_factory
from boardgym_agents.weights import named_checkpoint

if TYPE_CHECKING:
    from torch import nn


def load_network(
    game: GameLike,
    source: StrPath = "alphazero",
    *,
    network: FactoryLike = None,
    tower: FactoryLike = None,
) -> "nn.Module":
    """Load a trained network as a PyTorch module, on the CPU and in evaluation mode.

    The module is called as `logits, values = module(observations, masks)`. It returns a logit for
    every action, and each player's expected return with the mover's first.

    Args:
        source: "alphazero" or "ppo" for the weights that ship with boardgym, or else a run folder
            or a checkpoint.
        network: If the run was trained with `network=`, the same class or function again.
        tower: The same for `tower=`, which replaces only the body between the inputs and the heads.
    """
    require_extra("learn", "torch")
    from boardgym_agents.networks.building import trained
    from boardgym_agents.networks.modules import TrainedNetwork, UsersNetwork

    game = load_game(game)
    checkpoint = named_checkpoint(source, game)
    checkpoint.check_game(game)
    architecture = checkpoint.architecture(choose_factory(network, tower))
    with checkpoint.building():
        layers = trained(game, architecture, checkpoint.tensors())
    if isinstance(layers, UsersNetwork) and architecture.values == RETURNS:
        return layers.module  # All of its values were trained, so it needs no wrapper.
    return TrainedNetwork(game, architecture, layers).eval()
