"""Checkpoints: safetensors files with one JSON record, so that loading never runs code."""

import json
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch
from torch import Tensor

from boardgym.games import Game
from boardgym.games.registry import describes_game, plays_like
from boardgym.util.checks import BoardgymError, flag, one_of, whole
from boardgym.util.files import StrPath, check_version, damaged, parse_json, write_atomically
from boardgym.util.spec import format_spec
from boardgym_agents.networks.architecture import SIZES, Architecture
from boardgym_agents.networks.base import Net, Tensors
from boardgym_agents.networks.factory import Factory, is_renamed, require_factory, stored_factory
from boardgym_agents.networks.options import EDITION, POLICIES, DivergedError

VERSION = 3  # 2 adds users' networks, and 3 the second edition. Files take the lowest that will do.
FOLDER = "checkpoints"
_LIMITS = {"blocks": (1, 40), "channels": (4, 512), "layers": (1, 16), "width": (1, 8192)}


def save_tensors(path: Path, tensors: Mapping[str, Tensor], record: Mapping[str, Any]) -> None:
    stored = {name: tensor.detach().cpu().contiguous() for name, tensor in tensors.items()}
    if not _finite(stored):
        raise DivergedError
    metadata = {"boardgym": json.dumps({"version": 1, **record})}
    write_atomically(path, safetensors.torch.save(stored, metadata))


def load_tensors(path: Path) -> tuple[Tensors, dict[str, Any]]:
    try:
        with safetensors.safe_open(path, "pt") as file:
            text = (file.metadata() or {}).get("boardgym")
            if text is None:
                raise BoardgymError(f"{path} was not written by boardgym. Check the path.")
            record = parse_json(text, path)
            check_version(record, VERSION, path)
            names = file.keys()
            tensors = {name: file.get_tensor(name).clone() for name in names}
    except FileNotFoundError:
        raise BoardgymError(f"{path} does not exist. Check the path, or restore it.") from None
    except (safetensors.SafetensorError, OSError) as error:
        raise damaged(path, f"cut off, or not a safetensors file: {error}") from None
    if not _finite(tensors):
        raise damaged(path, "it holds numbers that are not finite")
    return tensors, record


def _finite(tensors: Tensors) -> bool:
    return all(torch.isfinite(t).all() for t in tensors.values() if t.is_floating_point())


def with_prefix(prefix: str, tensors: Mapping[str, Tensor]) -> Tensors:
    return {f"{prefix}:{name}": tensor for name, tensor in tensors.items()}


def under_prefix(prefix: str, tensors: Mapping[str, Tensor]) -> Tensors:
    start = f"{prefix}:"
    return {name.removeprefix(start): t for name, t in tensors.items() if name.startswith(start)}


def checkpoints_in(folder: Path) -> list[Path]:
    return sorted((folder / FOLDER).glob("[0-9]*.safetensors"))


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    weights: Tensors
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
        weights, record = load_tensors(path)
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
        return cls(
            path,
            {name: t.float() if t.is_floating_point() else t for name, t in weights.items()},
            record,
        )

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
        """Around code that loads these weights into a network."""
        try:
            yield
        except RuntimeError as error:
            if (stored := stored_factory(self.record["network"], self.path)) is None:
                raise damaged(self.path, "its weights do not fit its network") from None
            reason = " ".join(str(error).split("\n")[1:2]).strip()[:300]
            raise BoardgymError(
                f"The weights in {self.path} do not fit this {stored.kind}. {reason} "
                f"Pass the one that it was trained with, {stored}."
            ) from None

    def fill(self, network: Net, game: Game) -> None:
        """From another board, layers whose shapes depend on its pieces or players start afresh."""
        weights = self.weights
        if not plays_like(game, self.record["game"]["name"], self.record["game"]["options"]):
            own = network.weights()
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
