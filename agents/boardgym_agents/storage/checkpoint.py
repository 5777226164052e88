"""Checkpoints. Each holds a network's weights, and a record that describes the network."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Required

from annotated_types import Ge, Interval, Len, Predicate
from typing_extensions import TypedDict

from boardgym.games import Game
from boardgym.games.registry import describes_game, plays_like
from boardgym.util.checks import BoardgymError
from boardgym.util.files import StrPath, damaged
from boardgym.util.spec import format_spec
from boardgym.util.validation import validate_stored
from boardgym_agents.networks.architecture import SIZES, Architecture, MismatchError
from boardgym_agents.networks.factory import Factory, FactoryName, require_factory, stored_factory
from boardgym_agents.storage import migrations
from boardgym_agents.storage.tensors import load_arrays, load_tensors, read_record

if TYPE_CHECKING:
    from boardgym_agents.networks.base import Net, Tensors
    from boardgym_agents.networks.network import ResidualNetwork

FOLDER = "checkpoints"  # Within a run's folder.
# These fields of an Architecture are stored as they are, under the same names.
_PLAIN_FIELDS = ("fingerprint", "values", "action_values", "plays_by", "raw_inputs")


class _NetworkDescription(TypedDict, total=False):
    """The entries from `Architecture.describe` and the trainer, apart from a user's factory."""

    policy: Literal["conv", "mlp"]
    blocks: Annotated[int, Interval(ge=1, le=40)]
    channels: Annotated[int, Interval(ge=4, le=512)]
    layers: Annotated[int, Interval(ge=1, le=16)]
    width: Annotated[int, Interval(ge=1, le=8192)]
    pooling: bool
    ownership: bool
    values: Required[Literal["win_shares", "returns", "movers_return"]]
    action_values: bool
    plays_by: Literal["logits", "q"]
    raw_inputs: bool
    score_weight: Annotated[float, Interval(ge=0, le=1e9)]
    endgame: Annotated[int, Ge(0)]
    earlier_steps: Annotated[int, Ge(0)]  # Of the runs that came before the one that wrote it.
    inputs: Annotated[list[Annotated[int, Ge(1)]], Len(2, 2)]
    fingerprint: Annotated[list[Annotated[float, Predicate(math.isfinite)]], Len(1)]


class _CheckpointRecord(TypedDict):
    """The entries that every checkpoint's record has. A trainer adds more."""

    game: Annotated[Any, Predicate(describes_game)]
    seconds: float  # How long the network has trained.
    steps: int  # How many environment steps it has trained for.
    network: _NetworkDescription


class SearchHabits(NamedTuple):
    """The search's options during a network's training. The network plays best with the same.

    Attributes:
        score_weight: How much the search values a lead in points, beside winning.
        endgame: How many positions an exact search may visit at each leaf. With 0 there is none.
    """

    score_weight: float = 0.0
    endgame: int = 0


def checkpoints_in(folder: Path) -> list[Path]:
    """Return the checkpoint files of a run's folder, oldest first."""
    return sorted((folder / FOLDER).glob("[0-9]*.safetensors"))


@dataclass(frozen=True)
class Checkpoint:
    """The content of a checkpoint file.

    Attributes:
        weights: The weights by name. A built-in network's are NumPy arrays, so that no PyTorch is
            needed. A network with a user's layers has tensors, which may have types NumPy lacks.
        record: The file's JSON record, in today's format.
    """

    path: Path
    weights: dict[str, Any]
    record: dict[str, Any]

    @classmethod
    def load(cls, path: StrPath) -> "Checkpoint":
        """Read a checkpoint file, or the latest checkpoint in a run's folder."""
        path = Path(path).expanduser()
        if path.is_dir():
            files = checkpoints_in(path)
            if not files:
                raise BoardgymError(
                    f"{path} holds no checkpoints. Name the --out of a training run."
                )
            path = files[-1]
        record = read_record(path)
        if "network" not in record:
            raise BoardgymError(
                f"{path} is not a checkpoint. Name a run's folder, or a file in its {FOLDER}/."
            )
        record = migrations.checkpoint_record(record, path)
        validate_stored(_CheckpointRecord, record, path)

        # A file may hold half-precision weights, but all back ends take float32.
        weights: dict[str, Any] = {}
        if stored_factory(record["network"], path) is None:
            for name, array in load_arrays(path)[0].items():
                weights[name] = array.astype("float32")
        else:
            for name, tensor in load_tensors(path)[0].items():
                weights[name] = tensor.float() if tensor.is_floating_point() else tensor
        return cls(path, weights, record)

    @property
    def habits(self) -> SearchHabits:
        """The options that a search should use with this network."""
        network = self.record["network"]
        return SearchHabits(**{key: network[key] for key in SearchHabits._fields if key in network})

    def tensors(self) -> "Tensors":
        """Return a copy of the weights, as PyTorch tensors."""
        import torch

        return {name: torch.as_tensor(weight).clone() for name, weight in self.weights.items()}

    # Which games the weights suit.

    def _plays(self, game: Game) -> bool:
        """Whether `game` is the one that was trained on, apart from its scoring options."""
        return plays_like(game, self.record["game"]["name"], self.record["game"]["options"])

    def steps_in(self, game: Game) -> int:
        """The steps that the network has trained for in `game`, over all its runs.

        Steps on another board do not count, because the network has much to learn on this one.
        """
        if not self._plays(game):
            return 0
        return int(self.record["steps"] + self.record["network"].get("earlier_steps", 0))

    def check_game(self, game: Game) -> None:
        """Refuse a game that this network cannot play."""
        if not self._plays(game):
            trained_on = format_spec(self.record["game"]["name"], self.record["game"]["options"])
            raise BoardgymError(
                f"{self.path} was trained on {trained_on}, not on {game.spec}. "
                "Name that game, or train on this one."
            )

    def check_start(self, game: Game) -> None:
        """Refuse a game in which a new run cannot start from these weights.

        The residual network may move to another board of its game, as from Go-9x9 to Go-13x13.
        """
        trained_family = self.record["game"]["name"].partition("-")[0]
        is_same_family = trained_family == game.name.partition("-")[0]
        if self.architecture_kind != "conv" or not is_same_family:
            self.check_game(game)

    # Which network the weights belong to.

    def _stored_factory(self) -> FactoryName | None:
        return stored_factory(self.record["network"], self.path)

    @property
    def architecture_kind(self) -> str:
        """The `kind` of the Architecture. Unlike `architecture`, this needs no user's factory."""
        stored = self._stored_factory()
        return stored.kind if stored else str(self.record["network"].get("policy", "conv"))

    def architecture(self, factory: Factory | None) -> Architecture:
        """Return the network's description. A user's layers need their `factory` again."""
        self._check_factory(factory)
        kind = self.architecture_kind
        stored = {"pooling": False, "ownership": False} | self.record["network"]
        for name in SIZES[kind]:
            if name not in stored:
                raise damaged(self.path, f"network.{name} is missing")
        if stored.get("plays_by") == "q" and not stored.get("action_values"):
            raise damaged(self.path, "it plays by action values that it does not have")
        sizes = {name: stored[name] for name in SIZES[kind]}
        inputs = tuple(stored["inputs"]) if "inputs" in stored else None
        fields = {name: stored[name] for name in _PLAIN_FIELDS if name in stored}
        return Architecture(kind, sizes, factory, inputs, **fields)

    def _check_factory(self, factory: Factory | None) -> None:
        stored = self._stored_factory()
        require_factory(stored, factory, self.path)
        if stored is None or factory is None:
            return
        # Changed code gives only a warning. An error would let a harmless edit lock users out of
        # their own weights.
        changes = factory.changes_since(stored)
        if changes:
            warnings.warn(
                f"{self.path} was trained with {stored}, and may play differently with this "
                f"{factory.kind}: {changes}.",
                stacklevel=3,
            )

    # Putting the weights into a network.

    @contextmanager
    def building(self) -> Iterator[None]:
        """Within this context, weights that do not fit give an error that names this file."""
        try:
            yield
        except MismatchError as error:
            stored = self._stored_factory()
            if stored is None:
                raise damaged(self.path, "its weights do not fit its network") from None
            # The first line of PyTorch's message is a heading, and the second is the first misfit.
            details = str(error).split("\n")[1:]
            reason = details[0].strip()[:300] if details else ""
            raise BoardgymError(
                f"The weights in {self.path} do not fit this {stored.kind}. {reason} "
                f"Pass the one that it was trained with, {stored}."
            ) from None

    def fill(self, network: "Net", game: Game) -> None:
        """Load these weights into a new network for `game`.

        A residual network may be larger than the stored one, or be for another board of the game.
        """
        from boardgym_agents.networks.growth import with_fresh_misfits
        from boardgym_agents.networks.network import ResidualNetwork

        weights = self.tensors()
        fresh = network.weights()
        if self.architecture_kind == "conv" and isinstance(network, ResidualNetwork):
            weights = self._grown(weights, fresh, network, game)
        if not self._plays(game):
            weights = with_fresh_misfits(weights, fresh)
        with self.building():
            network.load_weights(weights)

    def _grown(
        self, weights: "Tensors", fresh: "Tensors", network: "ResidualNetwork", game: Game
    ) -> "Tensors":
        """Add the inputs, channels and blocks that `network` has and the stored weights lack."""
        from boardgym_agents.networks.growth import idle_blocks, idle_channels, idle_inputs

        stored = self.record["network"]
        stored_encoding = self.architecture(None).encoding(game)
        weights = weights | idle_inputs(weights, stored_encoding, network.encoding)
        channels = network.policy.in_features
        if channels > stored["channels"]:
            with self.building():
                weights = idle_channels(weights, fresh, stored["channels"], channels)
        return weights | idle_blocks(fresh, stored["blocks"])
