"""The agent `ppo`, which plays a trained policy without search."""

import os
import zipfile
from typing import Any

from boardgym.games import Game
from boardgym.util.checks import BoardgymError, real, require_extra
from boardgym_agents.networks.factory import FactoryLike, choose_factory
from boardgym_agents.playing import PolicyAgent
from boardgym_agents.trained import TrainedAgent


class PPOAgent(TrainedAgent, PolicyAgent):
    """Plays a trained policy or a Stable-Baselines3 model, and chooses only among legal actions.

    Args:
        path: A run folder, a checkpoint, or a .zip that Stable-Baselines3 saved. Opening a .zip
            runs code from it, so name only files that you trust. Without a path, the agent uses
            the weights that ship with boardgym.
        temperature: With 0 the agent plays the likeliest action. With 1 it samples from the policy.
        model: A MaskablePPO, PPO, A2C or DQN object, in place of `path`.
        statistics: The VecNormalize object that a model was trained under, or the file that the
            object saved. Opening that file runs code too. By default, a `model` uses the
            VecNormalize of its own environment.
        network: If the run at `path` was trained with `network=`, the same class or function again.
        tower: If the run at `path` was trained with `tower=`, the same class or function again. A
            tower is a network's body, between the built-in inputs and heads.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None = None,
        temperature: float = 0.0,
        device: str = "auto",
        precision: str = "auto",
        seed: int | None = None,
        *,
        model: Any = None,
        statistics: str | os.PathLike[str] | Any = None,
        network: FactoryLike = None,
        tower: FactoryLike = None,
    ) -> None:
        PolicyAgent.__init__(self, None, real("temperature", temperature), seed)
        factory = choose_factory(network, tower, needs_path=path is None)
        if model is not None and path is not None:
            raise BoardgymError("Give either model or path, not both.")
        _refuse_pytorch_file(path)

        make_evaluator = None  # With None, TrainedAgent loads a checkpoint.
        if model is not None or str(path).lower().endswith(".zip"):
            if factory:
                raise BoardgymError(
                    f"A Stable-Baselines3 model includes its network. Leave out {factory.kind}."
                )
            require_extra("learn", "torch", "sb3_contrib")
            from boardgym_agents.ppo.models import from_file, from_object

            if path is None:
                make_evaluator = from_object(model, statistics).evaluator_for
                self.label = type(model).__name__
            else:
                make_evaluator = from_file(path, statistics, device).evaluator_for
                path = None  # The file is not one of our checkpoints.
        elif statistics is not None:
            raise BoardgymError(
                "statistics go with a Stable-Baselines3 model, but none was given. Give one as "
                "model or path, or leave out statistics."
            )
        _refuse_unnamed_zip(path)
        TrainedAgent.__init__(self, "ppo", path, factory, device, precision, make_evaluator)

    def prepare(self, game: Game) -> None:
        """Choose one move, so that loading and compiling are over before a game is timed."""
        self._choose_all([game.new_state()], [0])


def _refuse_unnamed_zip(path: str | os.PathLike[str] | None) -> None:
    """Explain the mistake if `path` means a Stable-Baselines3 model but does not end in .zip.

    That library adds the suffix by itself, so its users often leave it off. We require the suffix,
    so that nobody runs a file's code in the belief that the file is a harmless checkpoint.
    """
    if path is None:
        return
    expanded = os.path.expanduser(path)
    lacks_suffix = os.path.isfile(f"{expanded}.zip") and not os.path.isfile(expanded)
    is_run_folder = os.path.isdir(os.path.join(expanded, "checkpoints"))
    if lacks_suffix and not is_run_folder:
        remedy = f"Write path={path}.zip"
    elif "policy.pth" in _names_in_zip(expanded):
        remedy = f"Rename {path} to end in .zip"
    else:
        return
    raise BoardgymError(
        "A saved Stable-Baselines3 model runs code when it is opened, so it is opened only if "
        f"you name its .zip in full. {remedy}, if you trust the file."
    )


def _refuse_pytorch_file(path: str | os.PathLike[str] | None) -> None:
    """Explain the mistake if `path` was written by `torch.save`, whose files are zips too."""
    names = [] if path is None else _names_in_zip(os.path.expanduser(path))
    if any(name.endswith("/data.pkl") for name in names):
        raise BoardgymError(
            f"{path} is a PyTorch file, as from torch.save or policy.save, and not a whole model. "
            'Save a Stable-Baselines3 model with model.save("model.zip"), and name that file. Load '
            "any other network yourself, and wrap it in an agent whose act(state) calls it."
        )


def _names_in_zip(path: str) -> list[str]:
    """Return the names in a zip archive, or [] if `path` is not one."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return []
