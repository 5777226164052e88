"""PPO with action masks, built on sb3-contrib's MaskablePPO.

Our trainer. Start reading at `trainer.PPOTrainer.iterate`, which is the algorithm.
    settings   The settings, and the automatic values that suit a game and a budget.
    rollouts   Playing the games, and working out advantages and targets.
    policy     Our network, as the policy that MaskablePPO expects.
    updates    The loss and the gradient steps.
For users who train with Stable-Baselines3 themselves.
    vec_env    Our vector environment, behind that library's interface.
    extractor  A convolutional features extractor for small boards.
    models     Playing with that library's saved models.
The `agent` plays what either has trained.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from boardgym.games.registry import GameLike
from boardgym.util.checks import require_extra
from boardgym.util.files import StrPath
from boardgym_agents.networks.factory import FactoryLike, choose_factory
from boardgym_agents.ppo.settings import PPOSettings
from boardgym_agents.training.hooks import HookLike, hooks_of
from boardgym_agents.training.settings import settings_of

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

    from boardgym_agents.ppo.extractor import BoardCnn

__all__ = ["BoardCnn", "PPOSettings", "make_vec_env", "train"]


def __getattr__(name: str) -> Any:
    """`BoardCnn` needs PyTorch, so it is imported only when it is asked for."""
    if name != "BoardCnn":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_extra("learn", "torch", "stable_baselines3")
    from boardgym_agents.ppo.extractor import BoardCnn

    return BoardCnn


def train(
    game: GameLike,
    out: StrPath,
    settings: PPOSettings | None = None,
    *,
    network: FactoryLike = None,
    tower: FactoryLike = None,
    callback: HookLike = None,
    progress: bool = False,
) -> Path:
    """Train in the folder `out`, or resume the run there. Returns the last checkpoint's path.

    Args:
        network: `network(game)` makes a module to train instead of the built-in one.
        tower: `tower(game, planes, channels)` makes a body for the built-in inputs and heads.
        callback: `callback(metrics, agent)` follows each iteration. False ends the run.
    """
    require_extra("learn", "torch", "tensorboard", "sb3_contrib")
    from boardgym_agents.ppo.trainer import PPOTrainer
    from boardgym_agents.training.runner import run_training

    settings = settings_of(PPOSettings, settings)
    factory = choose_factory(network, tower)
    hooks = hooks_of(callback=callback)
    return run_training("ppo", PPOTrainer, game, out, settings, factory, hooks, progress)


def make_vec_env(
    game: GameLike, num_envs: int = 1, seed: int | None = None, **options: Any
) -> "VecEnv":
    """The native vector environment as a Stable-Baselines3 VecEnv, with the same options."""
    require_extra("learn", "stable_baselines3")
    from boardgym_agents.ppo.vec_env import NativeVecEnv

    env = NativeVecEnv(game, num_envs, **options)
    if seed is not None:
        env.seed(seed)
    return env
