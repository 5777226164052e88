"""AlphaZero: self-play training, and the agent that plays with the result."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

from boardgym.games.registry import GameLike
from boardgym.util.checks import require_extra
from boardgym.util.cluster import connected
from boardgym.util.files import StrPath
from boardgym_agents.alphazero.dataset import SelfPlayData, self_play
from boardgym_agents.alphazero.settings import AlphaZeroSettings
from boardgym_agents.networks.factory import FactoryLike, choose_factory
from boardgym_agents.training.settings import settings_of

__all__ = ["AlphaZeroSettings", "SelfPlayData", "self_play", "train"]


def train(
    game: GameLike,
    out: StrPath,
    settings: AlphaZeroSettings | None = None,
    *,
    network: FactoryLike = None,
    tower: FactoryLike = None,
    ray: str | bool | None = None,
    progress: bool = False,
) -> Path:
    """Train in the folder `out`, or resume the run there. Returns the last checkpoint's path.

    Args:
        network: `network(game)` makes a module to train instead of the built-in one.
        tower: `tower(game, planes, channels)` makes a body for the built-in inputs and heads.
        ray: True for this machine or a cluster's address, to run self-play on Ray actors.
    """
    require_extra("learn", "torch", "tensorboard")
    from boardgym_agents.alphazero.trainer import AlphaZeroTrainer
    from boardgym_agents.training.run import run_training

    trainer, settings = partial(AlphaZeroTrainer, ray=ray), settings_of(AlphaZeroSettings, settings)
    factory = choose_factory(network, tower)
    with connected(ray) if ray else nullcontext() as cpus:
        settings = replace(settings, workers=settings.workers or cpus)  # Defaults depend on them.
        return run_training("alphazero", trainer, game, out, settings, factory, progress)
