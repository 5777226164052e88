"""Which network to build: the built-in one, PPO's dense one, or either kind of a user's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from boardgym.games import Game
from boardgym_agents.networks.encoding import Encoding, encoding_of
from boardgym_agents.networks.factory import Factory
from boardgym_agents.networks.options import EDITION, MismatchError

_SMALL = 10**8  # Multiplications.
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

    @property
    def has_batch_norm(self) -> bool:
        """In AlphaZero's training."""
        return self.edition == 1 and not self.factory

    def is_small(self, game: Game) -> bool:
        """Whether a core evaluates a position in under a millisecond, and so needs no GPU."""
        if self.kind != "conv":
            return self.kind == "mlp"
        rows, columns, _ = game.observation_shape
        return 18 * rows * columns * self.sizes["blocks"] * self.sizes["channels"] ** 2 < _SMALL

    def check_weights(self, game: Game, weights: Mapping[str, Any]) -> None:
        """Of the built-in convolutions, for the kernel. Raises MismatchError."""
        layers = _layers(encoding_of(game, self.edition), **self.sizes)
        shapes: dict[str, Any] = {f"{name}.weight": shape for name, shape in layers.items()}
        shapes |= {f"{name}.bias": shape[:1] for name, shape in layers.items()}
        if {name: tuple(weight.shape) for name, weight in weights.items()} != shapes:
            raise MismatchError("These are the weights of another network.")


def _layers(
    encoding: Encoding, blocks: int, channels: int, pooling: bool = False, ownership: bool = False
) -> dict[str, tuple[int, int]]:
    """The outputs and inputs of each layer of `Network`."""
    players = encoding.game.num_players
    layers = {
        "stem": (channels, 9 * encoding.planes),
        "policy": (encoding.policy_planes, channels),
        "value_cells": (channels, channels),
        "value_hidden": (2 * channels, 2 * channels + players * ownership),
        "value": (2 * players + encoding.cell_free_actions, 2 * channels),
    }
    if encoding.scalars:
        layers["scalars"] = channels, encoding.scalars
    if ownership:
        layers |= {"owners": (players + 1, channels), "tally": (2 * players, players)}
    for block in range(blocks):
        for half in ("first", "second"):
            layers[f"blocks.{block}.{half}"] = channels, 9 * channels
        if pooling and block % 2:
            layers[f"blocks.{block}.summary"] = channels, 2 * channels
    return layers
