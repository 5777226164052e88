"""AlphaZero: self-play training, and the agent that plays with the result."""

from functools import partial
from pathlib import Path

from boardgym.games.registry import GameLike
from boardgym.util.checks import require_extra
from boardgym.util.files import StrPath
from boardgym_agents.alphazero.settings import AlphaZeroSettings
from boardgym_agents.training.settings import settings_of

__all__ = ["AlphaZeroSettings", "train"]


def train(
    game: GameLike,
    out: StrPath,
    settings: AlphaZeroSettings | None = None,
    *,
    ray: str | bool | None = None,
    progress: bool = False,
) -> Path:
    """Train in the folder `out`, or resume the run there. Returns the last checkpoint's path.

    With `ray`, True for this machine or a cluster's address, self-play runs on Ray actors.
    """
    require_extra("learn", "torch", "safetensors", "tensorboard")
    from boardgym_agents.alphazero.trainer import AlphaZeroTrainer
    from boardgym_agents.training.run import run_training

    settings = settings_of(AlphaZeroSettings, settings)
    return run_training(
        "alphazero", partial(AlphaZeroTrainer, ray=ray), game, out, settings, progress
    )
