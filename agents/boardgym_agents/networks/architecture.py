"""Which network to build: the built-in one, PPO's dense one, or either kind of a user's."""

from dataclasses import dataclass
from typing import Any

from boardgym.games import Game
from boardgym_agents.networks.encoding import Encoding, Inputs, encoding_of
from boardgym_agents.networks.factory import Factory

_SMALL = 10**8  # Multiplications.
POLICIES = ("conv", "mlp")
SIZES = {
    "conv": ("blocks", "channels", "pooling", "ownership"),
    "mlp": ("layers", "width"),
    "tower": ("channels", "ownership"),
    "network": (),
}


class MismatchError(RuntimeError):
    """Stored tensors are those of another network. A device's errors are never of this kind."""


@dataclass(frozen=True)
class Architecture:
    """`inputs` are given if the network takes only the first of the game's features.

    It has a `fingerprint` if it was trained with edits to network.py: a few outputs by which
    those edits are known again.
    """

    kind: str
    sizes: dict[str, Any]
    factory: Factory | None = None
    inputs: Inputs | None = None
    fingerprint: list[float] | None = None

    @classmethod
    def of(cls, policy: str, factory: Factory | None, **sizes: Any) -> "Architecture":
        kind = factory.kind if factory else policy
        return cls(kind, {key: sizes[key] for key in SIZES[kind] if key in sizes}, factory)

    def describe(self) -> dict[str, Any]:
        rare = {"inputs": list(self.inputs or ()), "fingerprint": self.fingerprint}
        named = self.factory.describe() if self.factory else {}
        return self.sizes | {key: value for key, value in rare.items() if value} | named

    def encoding(self, game: Game) -> Encoding:
        return encoding_of(game, self.inputs)

    @property
    def fits_int8(self) -> bool:
        return self.kind == "conv" and self.fingerprint is None

    def is_small(self, game: Game) -> bool:
        """Whether a core evaluates a position in under a millisecond, and so needs no GPU."""
        if self.kind != "conv":
            return self.kind == "mlp"
        rows, columns, _ = game.observation_shape
        return 18 * rows * columns * self.sizes["blocks"] * self.sizes["channels"] ** 2 < _SMALL
