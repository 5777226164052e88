"""`FrozenNetwork`: a network's weights at one moment, ready to play.

A built-in network plays in the 8-bit kernel, so this module does not import PyTorch.
"""

import hashlib
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from boardgym.games import Game
from boardgym.games.registry import describe_game, plays_like
from boardgym.util.checks import BoardgymError
from boardgym.util.files import StrPath
from boardgym_agents.backends.base import Backend
from boardgym_agents.backends.choice import playing_backend
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.factory import Factory
from boardgym_agents.networks.predictions import (
    Prediction,
    checked_inputs,
    outputs_wanted,
    prediction_of,
)
from boardgym_agents.playing import PolicyAgent
from boardgym_agents.search import Evaluator
from boardgym_agents.storage.checkpoint import Checkpoint, SearchHabits
from boardgym_agents.storage.tensors import save_arrays, save_tensors


class FrozenNetwork(PolicyAgent):
    """The copy that `Network.frozen` returns.

    It is called with the same arguments as the network, and returns the same fields as NumPy
    arrays. It is also an Agent. As one, it plays the action with the highest logit, or the highest
    action value if the network has `plays_by="q"`.

    Args:
        placement: The user's settings `device` and `precision`, either of which may be "auto".
        habits: The search options that the network was trained with, such as `score_weight`. A
            search should use the same.
    """

    def __init__(
        self,
        game: Game,
        architecture: Architecture,
        weights: Mapping[str, Any],
        placement: tuple[str, str],
        habits: SearchHabits,
    ) -> None:
        super().__init__(None, temperature=0.0)  # The evaluator is made at its first use.
        self.game = game
        self.architecture = architecture
        self.habits = habits
        self._weights = weights
        self._placement = placement

    @classmethod
    def of_checkpoint(
        cls, game: Game, checkpoint: Checkpoint, factory: Factory | None, placement: tuple[str, str]
    ) -> Self:
        """Make the network that a checkpoint holds. `factory` makes any layers of the user's."""
        checkpoint.check_game(game)
        architecture = checkpoint.architecture(factory)
        frozen = cls(game, architecture, checkpoint.weights, placement, checkpoint.habits)
        # Making the evaluator now shows whether the weights fit, while the file can still be named.
        with checkpoint.building():
            frozen.evaluator_for(game)
        return frozen

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the back end and the evaluator. Another machine may need different ones."""
        state = {name: value for name, value in vars(self).items() if name != "_backend"}
        return state | {"evaluator": None}

    @cached_property
    def _backend(self) -> Backend:
        return playing_backend(self.game, self.architecture, *self._placement)

    @cached_property
    def weights_digest(self) -> str:
        """A short hash of the weights. A tournament's folder stores it, to notice a change."""
        arrays = (np.asarray(self._weights[name]) for name in sorted(self._weights))
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:8]

    @property
    def holds_device(self) -> bool:
        """Whether the network is loaded on a GPU."""
        return getattr(self.evaluator, "is_on_gpu", False)

    def prepare(self, game: Game) -> None:
        """Choose one move, so that loading and compiling are over before a game is timed."""
        self._choose_all([game.new_state()], [0])

    def evaluator_for(self, game: Game) -> Evaluator:
        """Return the network as an evaluator for the search.

        `game` may differ from the network's game in its scoring options, such as komi.
        """
        if game == self.game:
            if self.evaluator is None:
                self.evaluator = self._backend.evaluator(self._weights)
            return self.evaluator
        if not plays_like(game, self.game.name, self.game.options):
            raise BoardgymError(
                f"This network is for {self.game.spec}, not for {game.spec}. Make a network for "
                "that game."
            )
        return playing_backend(game, self.architecture, *self._placement).evaluator(self._weights)

    _evaluator_for = evaluator_for  # PolicyAgent asks for its evaluator under this name.

    def __call__(self, observations: Any, masks: Any = None, *, actions: Any = None) -> Prediction:
        """Evaluate a batch of positions, as `Network.forward` does."""
        game = self.game
        architecture = self.architecture
        observations, legal = checked_inputs(game, observations, masks, actions)
        wanted = outputs_wanted(game, architecture, legal)
        evaluator = self.evaluator_for(game)
        outputs = self._backend.outputs(evaluator, self._weights, observations, wanted)
        return prediction_of(np, game, architecture, legal, *outputs)

    def save(self, path: StrPath) -> None:
        """Write a checkpoint, as `Network.save` does."""
        record = {
            "game": describe_game(self.game),
            "seconds": 0.0,
            "steps": 0,
            "network": self.habits._asdict() | self.architecture.describe(),
        }
        file = Path(path).expanduser()
        if all(isinstance(weight, np.ndarray) for weight in self._weights.values()):
            save_arrays(file, self._weights, record)
        else:
            save_tensors(file, self._weights, record)
