"""The PPO agent."""

import os
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from boardgym.games import Game
from boardgym.util.checks import BoardgymError, real, require_extra
from boardgym_agents.backends.choice import plays_on_device
from boardgym_agents.backends.evaluator import load_evaluator
from boardgym_agents.networks.factory import FactoryLike, choose_factory
from boardgym_agents.ppo.playing import PolicyAgent
from boardgym_agents.search import Evaluator
from boardgym_agents.weights import Weights

if TYPE_CHECKING:
    from boardgym_agents.ppo.models import Model


class PPOAgent(PolicyAgent):
    """A trained policy, or any Stable-Baselines3 model. It only ever considers legal actions.

    Args:
        path: A run folder, a checkpoint, or a .zip that Stable-Baselines3 saved. A .zip holds
            pickles, which run code when opened: name only files that you trust. By default,
            the weights that ship with boardgym.
        temperature: 0 plays the likeliest action, and 1 samples from the policy.
        model: A MaskablePPO, PPO, A2C or DQN object, in place of `path`.
        statistics: For a model trained under VecNormalize: that object, or the file that it saved,
            which is a pickle too. By default, those of the model's own environment.
        network, tower: The factory that the run at `path` was trained with.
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
        super().__init__(None, real("temperature", temperature), seed)
        self._device, self._precision = device, precision
        self._game: Game | None = None
        self._model: Model | None = None
        self._weights: Weights | None = None
        self._factory = choose_factory(network, tower, needs_path=path is None)
        if model is not None and path is not None:
            raise BoardgymError("Give either model or path, not both.")
        if model is not None or str(path).lower().endswith(".zip"):
            if self._factory:
                raise BoardgymError(
                    f"A saved model brings its network. Leave out {self._factory.kind}."
                )
            require_extra("learn", "torch", "sb3_contrib")
            from boardgym_agents.ppo.models import from_file, from_object

            self._model = (
                from_object(model, statistics)
                if path is None
                else from_file(path, statistics, device)
            )
            if model is not None:
                self.label = type(model).__name__
        elif statistics is not None:
            raise BoardgymError(
                "statistics go with a Stable-Baselines3 model. Name it, or leave them out."
            )
        else:
            _refuse_unnamed_zip(path)
            self._weights = Weights("ppo", path)

    @property
    def weights_identity(self) -> str | None:
        return self._weights.identity if self._weights else None

    @property
    def weights_digest(self) -> str | None:
        return self._weights.named_digest if self._weights else None

    @property
    def holds_device(self) -> bool:
        return plays_on_device(self.evaluator)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "evaluator": None, "_game": None}

    def prepare(self, game: Game) -> None:
        self._choose_all([game.new_state()], [0])

    def _evaluator_for(self, game: Game) -> Evaluator:
        if self.evaluator is None or game is not self._game:
            self.evaluator, self._game = self._load(game), game
        return self.evaluator

    def _load(self, game: Game) -> Evaluator:
        if self._model is not None:
            return self._model.evaluator_for(game)
        assert self._weights is not None
        checkpoint = self._weights.for_game(game)
        return load_evaluator(game, checkpoint, self._factory, self._device, self._precision)


def _refuse_unnamed_zip(path: str | os.PathLike[str] | None) -> None:
    """Stable-Baselines3 adds the suffix by itself, so its users leave it off."""
    if path is None:
        return
    full = os.path.expanduser(path)
    is_left_off = os.path.isfile(f"{full}.zip") and not os.path.isfile(full)
    if is_left_off and not os.path.isdir(os.path.join(full, "checkpoints")):
        remedy = f"Write path={path}.zip"
    elif os.path.isfile(full) and _first_bytes(full) == b"PK\x03\x04":
        remedy = f"Rename {path} to end in .zip"
    else:
        return
    raise BoardgymError(
        "A saved Stable-Baselines3 model runs code when it is opened, so it is opened only if "
        f"you name its .zip in full. {remedy}, if you trust the file."
    )


def _first_bytes(path: str) -> bytes:
    with suppress(OSError), open(path, "rb") as file:
        return file.read(4)
    return b""
