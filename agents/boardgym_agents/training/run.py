"""A training run: its folder, its clock, and resuming after any interruption.

Writing state.safetensors is what commits an iteration. Everything else is written before it and
made again if the run stops in between, so the folder is usable at every moment.
"""

import dataclasses
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from numba.core.event import install_timer

from boardgym.agent import Agent
from boardgym.games import Game, load_game
from boardgym.games.registry import GameLike, describe_game
from boardgym.player import Player
from boardgym.util.checks import BoardgymError, real, whole
from boardgym.util.files import StrPath, damaged, make_folder, read_json
from boardgym.util.folders import claim_folder
from boardgym_agents.networks import checkpoint
from boardgym_agents.networks.checkpoint import Checkpoint, Tensors, load_tensors, save_tensors
from boardgym_agents.networks.hardware import pick_device
from boardgym_agents.training.matches import match_score
from boardgym_agents.training.monitor import Monitor
from boardgym_agents.training.settings import Settings, resolve

VERSION = 1
RUN, STATE = "run.json", "state.safetensors"
S = TypeVar("S", bound=Settings)
_FREE_TO_CHANGE = ("workers", "device", "precision")


class Trainer(ABC):
    """One algorithm, as a run drives it."""

    def __init__(self) -> None:
        self.counts = {"games": 0, "steps": 0, "updates": 0}
        self.progress = 0.0  # For a trainer that can finish ahead of the clock.

    @abstractmethod
    def iterate(self, iteration: int, seconds: float, progress: float) -> dict[str, float]:
        """Train for about `seconds`, with `progress` of the budget spent. Returns metrics."""

    @abstractmethod
    def snapshot(self) -> tuple[Tensors, dict[str, Any]]:
        """The weights to play with, and a description of their network."""

    @abstractmethod
    def adopt(self, start: Checkpoint) -> None:
        """Begin from trained weights."""

    @abstractmethod
    def agent(self) -> Agent:
        """The bare network as it stands."""

    @abstractmethod
    def state(self) -> tuple[Tensors, dict[str, Any]]:
        """All that resuming needs, besides `counts`."""

    @abstractmethod
    def restore(self, tensors: Tensors, record: dict[str, Any]) -> None:
        """The inverse of `state`."""

    def committed(self) -> None:  # noqa: B027
        """The state is on disk: files that only older states needed may go."""

    def close(self) -> None:  # noqa: B027
        """Release threads and environments."""


def run_training(
    algorithm: str,
    make_trainer: Callable[[Game, S, Path], Trainer],
    game: GameLike,
    out: StrPath,
    settings: S,
    show: bool,
    inspect: Callable[[Path, int], None] | None = None,
) -> Path:
    """Start or resume a run. Returns the path of its last checkpoint.

    `inspect` is given each new checkpoint and its number, with the clock stopped.
    """
    game, folder = load_game(game), Path(out).expanduser()
    stored = read_json(folder / RUN, VERSION).get("settings") if (folder / RUN).exists() else None
    stored = stored if isinstance(stored, dict) else None
    as_given, settings = settings, resolve(settings, game, stored)
    pick_device(settings.device)
    for spec in settings.match_opponents if settings.match_games else ():
        Player(spec, game).close()
    fixed = _fixed(settings, stored, as_given)
    identity = {"algorithm": algorithm, "game": describe_game(game)}
    trainer = make_trainer(game, settings, folder)
    try:
        if settings.start_from and not (folder / STATE).exists():
            start = Checkpoint.load(settings.start_from, algorithm)
            start.check_game(game)
            trainer.adopt(start)
        with claim_folder(folder, RUN, {"version": VERSION, **identity, "settings": fixed}):
            _Run(trainer, game, folder, settings, identity).finish(show, inspect)
    finally:
        trainer.close()
    return checkpoint.checkpoints_in(folder)[-1]


def _fixed(settings: Settings, stored: dict[str, Any] | None, as_given: Settings) -> dict[str, Any]:
    """The settings that a resumed run must repeat. One newer than the run may keep its default."""
    fixed = {}
    for field in dataclasses.fields(settings):
        is_newer = stored is not None and field.name not in stored
        is_default = getattr(as_given, field.name) == field.default
        if field.name not in _FREE_TO_CHANGE and not (is_newer and is_default):
            fixed[field.name] = getattr(settings, field.name)
    return fixed


@dataclasses.dataclass
class _Run:
    trainer: Trainer
    game: Game
    folder: Path
    settings: Settings
    identity: dict[str, Any]
    iteration: int = 0
    seconds: float = 0.0
    latest: int = 0

    @property
    def progress(self) -> float:
        by_steps = self.trainer.counts["steps"] / self.settings.steps if self.settings.steps else 0
        by_time = self.seconds / (60 * self.settings.minutes)
        return min(1.0, max(by_time, by_steps, self.trainer.progress))

    def finish(self, show: bool, inspect: Callable[[Path, int], None] | None) -> None:
        self._resume_or_start()
        budget = 60 * self.settings.minutes
        # Short at first, when the network changes fastest, and never too long to lose.
        longest = min(max(budget / 150, 0.5), 20.0, budget / self.settings.checkpoints)
        title = f"{self.identity['algorithm']} on {self.game.name}"
        with Monitor(self.folder, title, self.iteration, show) as monitor:
            origin = time.perf_counter() - self.seconds
            while self.progress < 1:
                self.iteration += 1
                seconds = min(longest, 0.5 + self.seconds / 10, budget - self.seconds)
                compiling: list[float] = []  # Paid once per install, so not training time.
                with install_timer("numba:compiler_lock", compiling.append):
                    metrics = self.trainer.iterate(self.iteration, seconds, self.progress)
                origin += sum(compiling)
                self.seconds = time.perf_counter() - origin
                if (due := int(self.progress * self.settings.checkpoints)) > self.latest:
                    self._write_checkpoint(due)
                    metrics |= {"checkpoint": due, **self._matches()}
                totals = {"seconds": round(self.seconds, 3), **self.trainer.counts}
                monitor.log(self.iteration, self.progress, totals | metrics)
                self._commit()
                if inspect is not None and "checkpoint" in metrics:
                    inspect(checkpoint.checkpoints_in(self.folder)[-1], self.latest)
                    origin = time.perf_counter() - self.seconds

    def _resume_or_start(self) -> None:
        path = self.folder / STATE
        if not path.exists():
            if len(checkpoint.checkpoints_in(self.folder)) > 1:
                raise BoardgymError(
                    f"{path} is missing, so this run cannot resume. Its checkpoints still play: "
                    "train on in a new folder, with start_from set to this one."
                )
            make_folder(self.folder / checkpoint.FOLDER)
            self._write_checkpoint(0)
            self._commit()
            return
        tensors, record = load_tensors(path)

        def count(key: str, most: int = 10**18) -> int:
            return whole(f"In {path}, {key}", record.get(key), 0, most)

        self.iteration = count("iteration")
        self.latest = count("checkpoint", self.settings.checkpoints)
        self.seconds = real(f"In {path}, seconds", record.get("seconds"))
        self.trainer.counts = {key: count(key) for key in self.trainer.counts}
        try:
            self.trainer.restore(tensors, record["trainer"])
        except (KeyError, TypeError, RuntimeError) as error:
            raise damaged(path, f"it does not fit this run: {error!r:.100}") from None
        self._drop_uncommitted_checkpoint()

    def _drop_uncommitted_checkpoint(self) -> None:
        """The iteration that wrote it will be run again, and may give it another number."""
        for path in checkpoint.checkpoints_in(self.folder)[-1:]:
            is_ahead = path.name > self._checkpoint_path(self.latest).name
            if is_ahead and Checkpoint.load(path).record.get("iteration") == self.iteration + 1:
                path.unlink()

    def _checkpoint_path(self, number: int) -> Path:
        return self.folder / checkpoint.FOLDER / f"{number:04}.safetensors"

    def _record(self) -> dict[str, Any]:
        clock = {"iteration": self.iteration, "seconds": self.seconds, "checkpoint": self.latest}
        return {**self.identity, **clock, **self.trainer.counts}

    def _write_checkpoint(self, number: int) -> None:
        self.latest = number
        weights, network = self.trainer.snapshot()
        save_tensors(self._checkpoint_path(number), weights, {**self._record(), "network": network})

    def _commit(self) -> None:
        tensors, record = self.trainer.state()
        save_tensors(self.folder / STATE, tensors, {**self._record(), "trainer": record})
        self.trainer.committed()

    def _matches(self) -> dict[str, float]:
        games = self.settings.match_games
        return {
            f"match/{spec}": match_score(self.game, self.trainer.agent(), spec, games, self.latest)
            for spec in (self.settings.match_opponents if games else ())
        }
