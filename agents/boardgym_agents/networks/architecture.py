"""The description of a network: its kind, its sizes, and what its outputs mean."""

from dataclasses import dataclass
from typing import Any

from boardgym.games import Game
from boardgym_agents.networks.encoding import Encoding, Inputs, encoding_of
from boardgym_agents.networks.factory import Factory

# The kinds of network, each with the names of the settings that shape it.
SIZES = {
    "conv": ("blocks", "channels", "pooling", "ownership"),  # The built-in residual network.
    "mlp": ("layers", "width"),  # PPO's dense network.
    "tower": ("channels", "ownership"),  # A user's body between our inputs and our heads.
    "network": (),  # A user's whole module.
}
POLICIES = ("conv", "mlp")  # The built-in kinds, between which PPO's setting `policy` chooses.
HEADS_THAT_PLAY = ("logits", "q")

# What a network's value outputs can mean.
WIN_SHARES = "win_shares"  # Logits of each player's share of the win, and then each player's lead.
RETURNS = "returns"  # Each player's expected return.
MOVERS_RETURN = "movers_return"  # Expected returns, of which only the mover's can be relied on.

_SMALL_NETWORK_MULTIPLICATIONS = 10**8


class MismatchError(RuntimeError):
    """Weights do not fit the network that they were given to. A failing device never raises it."""


@dataclass(frozen=True)
class Architecture:
    """All that is needed to build a network and to read its outputs, apart from the game.

    Attributes:
        kind: One of the keys of SIZES.
        sizes: The values of the settings that SIZES lists for that kind.
        factory: The user's code that makes the module, for the kinds "tower" and "network".
        inputs: How many planes and scalars the network takes, if it was trained before the game
            gained its later features. With None, the network takes all of them.
        fingerprint: None, unless the network was trained with an edited networks/network.py. It
            then holds a few outputs of the edited layers, by which the same edit is recognised.
        values: What the value outputs mean: WIN_SHARES, RETURNS or MOVERS_RETURN.
        action_values: Whether the network also estimates the mover's return after each action.
        plays_by: The head, "logits" or "q", whose best move the network plays without search.
        raw_inputs: Whether the network takes the observation itself instead of the game's features.
    """

    kind: str
    sizes: dict[str, Any]
    factory: Factory | None = None
    inputs: Inputs | None = None
    fingerprint: list[float] | None = None
    values: str = WIN_SHARES
    action_values: bool = False
    plays_by: str = "logits"
    raw_inputs: bool = False

    @classmethod
    def of(
        cls, policy: str, factory: Factory | None, values: str = WIN_SHARES, **sizes: Any
    ) -> "Architecture":
        """Describe the factory's network, or else the built-in kind that `policy` names.

        Any of the `sizes` that do not apply to that kind are ignored.
        """
        kind = factory.kind if factory else policy
        if kind == "network" and values == WIN_SHARES:  # A user's module always gives returns.
            values = RETURNS
        sizes = {name: sizes[name] for name in SIZES[kind] if name in sizes}
        return cls(kind, sizes, factory, values=values)

    def describe(self) -> dict[str, Any]:
        """Return the entry "network" of a checkpoint's record. Unused features are left out."""
        description = self.sizes | {"values": self.values}
        if self.kind == "mlp":
            description["policy"] = "mlp"
        if self.inputs:
            description["inputs"] = list(self.inputs)
        if self.fingerprint:
            description["fingerprint"] = self.fingerprint
        if self.action_values:
            description["action_values"] = True
            description["plays_by"] = self.plays_by
        if self.raw_inputs:
            description["raw_inputs"] = True
        if self.factory:
            description |= self.factory.describe()
        return description

    def encoding(self, game: Game) -> Encoding:
        """Return the layout of this network's inputs and policy output in a game."""
        return encoding_of(game, self.inputs, self.action_values, self.raw_inputs)

    @property
    def fits_int8(self) -> bool:
        """Whether the 8-bit kernel can run it. The kernel copies the unedited residual network."""
        return self.kind == "conv" and self.fingerprint is None

    def is_small(self, game: Game) -> bool:
        """Whether one CPU core evaluates a position in under a millisecond, so no GPU is needed.

        The cost of a user's layers is unknown, so they never count as small.
        """
        if self.kind != "conv":
            return self.kind == "mlp"
        rows, columns, _ = game.observation_shape
        per_convolution = 9 * rows * columns * self.sizes["channels"] ** 2
        return 2 * self.sizes["blocks"] * per_convolution < _SMALL_NETWORK_MULTIPLICATIONS
