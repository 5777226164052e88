"""Checkpoints: a network's weights, and the record of what it is and how far it has trained."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from boardgym.games import Game
from boardgym.games.registry import describes_game, plays_like
from boardgym.util.checks import BoardgymError, flag, one_of, whole
from boardgym.util.files import StrPath, damaged
from boardgym.util.spec import format_spec
from boardgym_agents.networks.architecture import SIZES, Architecture
from boardgym_agents.networks.encoding import encoding_of
from boardgym_agents.networks.factory import Factory, is_renamed, require_factory, stored_factory
from boardgym_agents.networks.options import EDITION, POLICIES, MismatchError
from boardgym_agents.storage.tensors import load_arrays, load_tensors, read_record

if TYPE_CHECKING:
    from boardgym_agents.networks.base import Net, Tensors

FOLDER = "checkpoints"
_LIMITS = {"blocks": (1, 40), "channels": (4, 512), "layers": (1, 16), "width": (1, 8192)}


def checkpoints_in(folder: Path) -> list[Path]:
    return sorted((folder / FOLDER).glob("[0-9]*.safetensors"))


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    weights: dict[str, Any]  # Arrays, or tensors for a user's layers, which may be of any type.
    record: dict[str, Any]

    @classmethod
    def load(cls, path: StrPath, algorithm: str | None = None) -> "Checkpoint":
        """A checkpoint file, or the latest in a run folder."""
        path = Path(path).expanduser()
        if path.is_dir():
            if not (found := checkpoints_in(path)):
                raise BoardgymError(
                    f"{path} holds no checkpoints. Name the --out of a training run."
                )
            path = found[-1]
        record = read_record(path)
        if not (
            describes_game(record.get("game"))
            and record.get("algorithm") in ("alphazero", "ppo")
            and isinstance(record.get("network"), dict)
            and all(isinstance(record.get(key), (int, float)) for key in ("seconds", "steps"))
        ):
            raise BoardgymError(
                f"{path} is not a checkpoint. Name a file in {FOLDER}/, or its run."
            )
        if algorithm not in (None, record.get("algorithm")):
            raise BoardgymError(
                f"{path} is a checkpoint of {record.get('algorithm')}, not of {algorithm}. "
                "Load it with that agent."
            )
        if stored_factory(record["network"], path) is None:
            arrays = load_arrays(path)[0].items()
            return cls(path, {name: array.astype("f4") for name, array in arrays}, record)
        tensors = load_tensors(path)[0].items()
        return cls(path, {k: t.float() if t.is_floating_point() else t for k, t in tensors}, record)

    def tensors(self) -> "Tensors":
        """A copy of the weights."""
        import torch

        return {name: torch.as_tensor(weight).clone() for name, weight in self.weights.items()}

    def check_game(self, game: Game) -> None:
        name, options = self.record["game"]["name"], self.record["game"]["options"]
        if not plays_like(game, name, options):
            raise BoardgymError(
                f"{self.path} was trained on {format_spec(name, options)}, not on {game.spec}. "
                "Name that game, or train on this one."
            )

    def check_start(self, game: Game) -> None:
        """The built-in convolutions may go on to another board of their game."""
        family = self.record["game"]["name"].partition("-")[0]
        if self.architecture_kind != "conv" or family != game.name.partition("-")[0]:
            self.check_game(game)

    @property
    def architecture_kind(self) -> str:
        stored = stored_factory(self.record["network"], self.path)
        return stored.kind if stored else str(self.record["network"].get("policy", "conv"))

    @contextmanager
    def building(self) -> Iterator[None]:
        """Around code that loads these weights into a network. Other errors are not the file's."""
        try:
            yield
        except MismatchError as error:
            if (stored := stored_factory(self.record["network"], self.path)) is None:
                raise damaged(self.path, "its weights do not fit its network") from None
            reason = " ".join(str(error).split("\n")[1:2]).strip()[:300]
            raise BoardgymError(
                f"The weights in {self.path} do not fit this {stored.kind}. {reason} "
                f"Pass the one that it was trained with, {stored}."
            ) from None

    def fill(self, network: "Net", game: Game) -> None:
        """From another board, layers whose shapes depend on its pieces or players start afresh."""
        from boardgym_agents.networks.growth import idle_blocks, idle_channels, idle_inputs
        from boardgym_agents.networks.network import Network

        weights, own, stored = self.tensors(), network.weights(), self.record["network"]
        if self.architecture_kind == "conv" and isinstance(network, Network):
            earlier = encoding_of(game, stored.get("edition", 1))
            weights |= idle_inputs(weights, earlier, network.encoding)
            if (channels := network.policy.in_features) > stored["channels"]:
                with self.building():
                    weights = idle_channels(weights, own, stored["channels"], channels)
            weights |= idle_blocks(own, stored["blocks"])
        if not plays_like(game, self.record["game"]["name"], self.record["game"]["options"]):
            odd = {
                k.rpartition(".")[0]
                for k in own
                if k not in weights or weights[k].shape != own[k].shape
            }
            weights = {k: own[k] if k.rpartition(".")[0] in odd else weights[k] for k in own}
        with self.building():
            network.load_weights(weights)

    def architecture(self, factory: Factory | None) -> Architecture:
        """Checked before anything is built from it."""
        network, where = self.record["network"], f"In {self.path}, "
        require_factory(stored := stored_factory(network, self.path), factory, self.path)
        if is_renamed(stored, factory):
            warnings.warn(f"{self.path} was trained with {stored}, not {factory}.", stacklevel=2)
        policy = one_of(where + "policy", network.get("policy", "conv"), POLICIES)
        sizes = {
            key: whole(where + key, network.get(key), *_LIMITS[key])
            if key in _LIMITS
            else flag(where + key, network.get(key, False))
            for key in SIZES[factory.kind if factory else policy]
        }
        edition = whole(where + "edition", network.get("edition", 1), 1, EDITION)
        return Architecture.of(policy, factory, edition, **sizes)
