"""What the agents that play a trained network share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from boardgym.games import Game
from boardgym.tournament.entrants import SHIPPED
from boardgym.util.checks import one_of
from boardgym.util.files import StrPath
from boardgym_agents.backends.base import DEVICES, PRECISIONS
from boardgym_agents.frozen import FrozenNetwork
from boardgym_agents.networks.factory import Factory
from boardgym_agents.search import Evaluator
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.weights import digest_of, pinned, shipped_checkpoint


class TrainedAgent:
    """Finds and loads an agent's network, when the agent first sees a game.

    The network is the checkpoint at `path`, or else the one that ships for the game. If
    `make_evaluator` is given, it is called with the game instead.

    Attributes:
        weights_identity, weights_digest: A tournament stores these, to notice when the same spec
            has come to mean other weights. For shipped weights, `prepare` must be called first.
    """

    def __init__(
        self,
        algorithm: str,
        path: StrPath | None,
        factory: Factory | None,
        device: str,
        precision: str,
        make_evaluator: Callable[[Game], Evaluator] | None = None,
    ) -> None:
        self._algorithm = algorithm
        self._make_evaluator = make_evaluator
        device = one_of("device", device, DEVICES)
        self._placement = factory, device, one_of("precision", precision, PRECISIONS)
        self._named = None if path is None else Checkpoint.load(pinned(path))
        self._loaded: tuple[Game, Evaluator] | None = None
        self.weights_identity: str | None = None
        self.weights_digest: str | None = None
        if self._named:
            self.weights_identity = f"after {self._named.record['steps']:,} steps"
            # The steps alone would not tell two runs of the same length apart.
            self.weights_digest = digest_of(self._named.path)

    @property
    def given_code(self) -> dict[str, Any]:
        """The user's own functions and models that it plays with, for its fingerprint."""
        factory = self._placement[0]
        # The evaluator of a Stable-Baselines3 model is made by a method of that model's wrapper.
        wrapper = getattr(self._make_evaluator, "__self__", None)
        given = {"network": factory and factory.make, "model": getattr(wrapper, "policy", None)}
        return {name: code for name, code in given.items() if code is not None}

    def checkpoint_path(self, game: Game) -> Path | None:
        """The file whose network it plays in this game, or None if no file holds it."""
        return None if self._make_evaluator else self._checkpoint_for(game).path

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_loaded": None}  # type: ignore[dict-item]

    @property
    def holds_device(self) -> bool:
        return self._loaded is not None and getattr(self._loaded[1], "is_on_gpu", False)

    def _evaluator_for(self, game: Game) -> Evaluator:
        if self._loaded is None or self._loaded[0] is not game:
            self._loaded = game, (self._make_evaluator or self._load)(game)
        return self._loaded[1]

    def _load(self, game: Game) -> Evaluator:
        factory, device, precision = self._placement
        checkpoint = self._checkpoint_for(game)
        frozen = FrozenNetwork.of_checkpoint(game, checkpoint, factory, (device, precision))
        return frozen.evaluator_for(game)

    def _checkpoint_for(self, game: Game) -> Checkpoint:
        checkpoint = self._named or shipped_checkpoint(self._algorithm, game)
        checkpoint.check_game(game)
        if self._named is None:
            self.weights_identity = SHIPPED + digest_of(checkpoint.path)
        return checkpoint
