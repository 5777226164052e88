"""A training run: its folder, its clock, and resuming after any interruption.

Writing state.safetensors is what commits an iteration. Everything else is written before it and
made again if the run stops in between, so the folder is usable at every moment.
"""

import dataclasses
import sys
import warnings
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

from boardgym.games import Game, load_game
from boardgym.games.registry import GameLike, describe_game
from boardgym.jit.cache import announcing
from boardgym.player import Player
from boardgym.util.checks import BoardgymError, real, whole
from boardgym.util.files import StrPath, damaged, make_folder
from boardgym.util.folders import claim_folder
from boardgym.util.threads import thread_count
from boardgym_agents.backends.choice import pick_device
from boardgym_agents.networks.architecture import MismatchError
from boardgym_agents.networks.factory import Factory, factory_entry
from boardgym_agents.storage import checkpoint
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.storage.tensors import VERSION, load_tensors, save_tensors
from boardgym_agents.training import shape
from boardgym_agents.training.clock import Allowance, Clock, now, skipping_suspensions
from boardgym_agents.training.load import unclaimed_core_seconds
from boardgym_agents.training.matches import match_score
from boardgym_agents.training.monitor import Monitor
from boardgym_agents.training.settings import (
    RUN,
    S,
    Settings,
    refuse_unread,
    resolve,
    stored_settings,
    unread,
)
from boardgym_agents.training.trainer import STATE, Trainer

_FREE_TO_CHANGE = ("workers", "device", "precision")
_MATCH_SHARE = 0.2  # Checkpoints skip their matches while those have taken more of the time.


def run_training(
    algorithm: str,
    make_trainer: Callable[[Game, S, Path, Factory | None], Trainer],
    game: GameLike,
    out: StrPath,
    settings: S,
    factory: Factory | None,
    show: bool,
    inspect: Callable[[Path, int], None] | None = None,
) -> Path:
    """Start or resume a run. Returns the path of its last checkpoint.

    `inspect` is given each new checkpoint and its number, with the clock stopped.
    """
    game, folder, as_given, start = load_game(game), Path(out).expanduser(), settings, None
    named, settings = (
        factory_entry(folder / RUN, factory, VERSION),
        shape.for_factory(settings, factory),
    )
    stored = stored_settings(folder)
    if settings.start_from and not (folder / STATE).exists():
        start = Checkpoint.load(settings.start_from, algorithm)
        start.check_start(game)
        settings = shape.for_start(settings, game, start, factory)
    elif settings.start_from and stored:
        settings = shape.as_started(settings, stored)
    settings = resolve(settings, game, stored)
    refuse_unread(as_given, unread(settings), stored)
    pick_device(settings.device)
    version = 3 if settings.edition > 1 else 2 if factory else 1
    identity = {"version": version, "algorithm": algorithm, "game": describe_game(game)}
    described = identity | named | {"settings": _fixed(settings, stored, as_given)}
    hint = "" if stored is None else _advice(folder, settings, stored)
    with announcing(show):
        for spec in settings.match_opponents if settings.match_games else ():
            Player(spec, game).close()
        with closing(make_trainer(game, settings, folder, factory)) as trainer:
            if start is not None:
                trainer.adopt(start)
            with claim_folder(folder, RUN, described, hint):
                run = _Run(trainer, game, folder, settings, identity)
                run.finish(show, inspect)
    remarks = trainer.remarks() if trainer.counts["updates"] else [_nothing_learnt(folder)]
    for remark in (*run.failed_matches.values(), *remarks):
        if show:
            print(remark, file=sys.stderr)
        else:
            warnings.warn(remark, stacklevel=3)
    return checkpoint.checkpoints_in(folder)[-1]


def _advice(folder: Path, settings: Settings, stored: dict[str, Any]) -> str:
    if all(stored.get(key) == getattr(settings, key) for key in ("minutes", "steps")):
        return ""
    return (
        "A run's budget is fixed, since its learning rate is fitted to it. To train on, give a "
        f"new --out and --start-from {folder} (start_from in Python)."
    )


def _nothing_learnt(folder: Path) -> str:
    return (
        f"The run in {folder} ended before its first gradient step, so its network has learnt "
        "nothing. Give a new run more minutes, or a smaller network or batch."
    )


def _fixed(settings: Settings, stored: dict[str, Any] | None, as_given: Settings) -> dict[str, Any]:
    """The settings that a resumed run must repeat. One newer than the run may keep its default."""
    fixed, free = {}, [*_FREE_TO_CHANGE, *(unread(settings) if stored else ())]
    for field in dataclasses.fields(settings):
        is_newer = stored is not None and field.name not in stored
        is_default = getattr(as_given, field.name) == field.default
        if field.name not in free and not (is_newer and is_default):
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
    match_seconds: float = 0.0
    failed_matches: dict[str, str] = dataclasses.field(default_factory=dict)  # By opponent.

    @property
    def progress(self) -> float:
        by_steps = self.trainer.counts["steps"] / self.settings.steps if self.settings.steps else 0
        by_time = self.seconds / (60 * self.settings.minutes)
        return min(1.0, max(by_time, by_steps, self.trainer.progress))

    def finish(self, show: bool, inspect: Callable[[Path, int], None] | None) -> None:
        self._resume_or_start()
        if self.progress < 1:
            self.trainer.warm_up()
        title = f"{self.identity['algorithm']} on {self.game.name}"
        with Monitor(self.folder, title, self.iteration, show) as monitor, skipping_suspensions():
            clock = Clock(self.seconds)
            while self.progress < 1:
                self.iteration += 1
                metrics = self._iterate(clock)
                if (due := int(self.progress * self.settings.checkpoints)) > self.latest:
                    self._write_checkpoint(due)
                    with clock.stopped():
                        metrics |= {"checkpoint": due, **self._matches()}
                totals = {"seconds": round(self.seconds, 3), **self.trainer.counts}
                monitor.log(self.iteration, self.progress, totals | metrics)
                self._commit()
                if inspect is not None and "checkpoint" in metrics:
                    with clock.stopped():
                        inspect(checkpoint.checkpoints_in(self.folder)[-1], self.latest)

    def _iterate(self, clock: Clock) -> dict[str, float]:
        workers = thread_count("workers", self.settings.workers)
        with clock.stopped():
            unclaimed, started = unclaimed_core_seconds(), clock.seconds
        metrics = self.trainer.iterate(self.iteration, self._allowance(started))
        self.seconds = clock.seconds
        with clock.stopped():
            cores = (unclaimed_core_seconds() - unclaimed) / max(1e-9, self.seconds - started)
            metrics |= {"workers": workers, "cores_available": min(workers, max(0.0, cores))}
            if self.progress >= 1:
                metrics |= self.trainer.conclude(self.iteration, metrics)
        return metrics

    def _allowance(self, spent: float) -> Allowance:
        """Short at first, when the network changes fastest, and never too long to lose."""
        budget = 60 * self.settings.minutes
        usual = min(max(budget / 150, 0.5), 20.0, 0.5 + spent / 10)
        until_checkpoint = budget * (self.latest + 1) / self.settings.checkpoints - spent
        seconds = until_checkpoint if until_checkpoint < 1.25 * usual else usual
        return Allowance(max(0.0, seconds), budget - spent, self.progress)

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
        except (KeyError, TypeError, MismatchError) as error:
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
        games, started = self.settings.match_games, now()
        if not games or (self.progress < 1 and self.match_seconds > _MATCH_SHARE * self.seconds):
            return {}
        scores = {}
        for spec in self.settings.match_opponents:
            agent = self.trainer.agent()
            try:
                scores[f"match/{spec}"] = match_score(self.game, agent, spec, games, self.latest)
            except BoardgymError as error:  # A resumed run would only meet it again.
                remark = f"Checkpoint {self.latest} has no score against {spec}. {error}"
                self.failed_matches[spec] = remark
        self.match_seconds += now() - started
        return scores
