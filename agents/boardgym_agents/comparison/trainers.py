"""Our two trainers, and functions that are called as they are, as learners of a comparison."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from boardgym.agent import Agent, make_agent
from boardgym.games import Game
from boardgym.util.checks import BoardgymError
from boardgym_agents.comparison.runs import (
    WITH_SEARCH,
    WITHOUT_SEARCH,
    Budget,
    Point,
    Run,
    Trained,
    run_name,
)
from boardgym_agents.loading import load_network
from boardgym_agents.networks.factory import Factory, choose_factory
from boardgym_agents.storage.checkpoint import Checkpoint, checkpoints_in
from boardgym_agents.storage.run import RunFolder
from boardgym_agents.training.settings import Settings, architecture_of, resolve, unread, without


@dataclass
class TrainerLearner:
    """`function(game, out, settings)` makes a run folder, which resumes by itself."""

    name: str
    function: partial[Any]
    settings: Settings
    budget: Budget
    simulations: int

    @property
    def _network(self) -> dict[str, Any]:
        return {kind: self.function.keywords.get(kind) for kind in ("network", "tower")}

    @property
    def _factory(self) -> Factory | None:
        return choose_factory(**self._network)

    def check(self, game: Game, folder: Path) -> None:
        """Find what mistakes we can before anything trains."""
        if not self.settings.start_from:  # Else the checkpoint decides, and the run checks it.
            settings = resolve(self.settings, game, self._folder(folder).settings(), self._factory)
            if self._factory:
                from boardgym_agents.networks.building import build_for_training

                build_for_training(game, architecture_of(settings, self._factory))

    def _folder(self, folder: Path, seed: int = 0) -> RunFolder:
        return RunFolder(folder / run_name(self.name, seed))

    def has_ended(self, folder: Path, seed: int) -> bool:
        log = self._folder(folder, seed).metrics()
        return bool(log) and log[-1].get("checkpoint") == self.budget.checkpoints

    def workers_so_far(self, folder: Path, seed: int) -> int | None:
        return next((line.get("workers") for line in self._folder(folder, seed).metrics()), None)

    def train(self, game: Game, folder: Path, seed: int, progress: bool) -> None:
        run, settings = self._folder(folder, seed), replace(self.settings, seed=seed)
        if not run.settings() and (first := self._folder(folder).settings()):
            settings = self._like(first, settings, game)
        shows = "progress" in inspect.signature(self.function).parameters
        call = partial(self.function, progress=progress) if shows else self.function
        if "settings" in self.function.keywords:
            call(game, run.path, settings=settings)
        else:
            call(game, run.path, settings)
        used = run.settings()
        if any(used.get(key) != vars(settings)[key] for key in ("seed", "minutes", "steps")):
            raise BoardgymError(
                f"{run.path} holds no run with the seed and budget that {self.name} was given. "
                "It must pass its folder and those settings on to alphazero.train or ppo.train."
            )

    def _like(self, first: Mapping[str, Any], settings: Settings, game: Game) -> Settings:
        """As the first seed was, though the defaults or the cores have changed since."""
        then, now = (resolve(settings, game, stored, self._factory) for stored in (first, None))
        changed = {key: value for key, value in vars(then).items() if value != vars(now)[key]}
        return without(replace(settings, **changed), changed.keys() & unread(then, self._factory))

    def trained(self, game: Game, folder: Path, seed: int) -> Trained:
        run, points, agents = self._folder(folder, seed), [], {}
        for series, make in self._ways_to_play(game, run).items():
            for path in checkpoints_in(run.path)[1:]:
                points.append(point_of(path, series, f"{series}, seed {seed}", seed))
                agents[points[-1].agent] = make(path=path)
        cores = None if self.function.keywords.get("ray") else _cores(run)
        return Run(self.name, seed, points, self.workers_so_far(folder, seed), cores), agents

    def _ways_to_play(self, game: Game, run: RunFolder) -> dict[str, Callable[..., Agent]]:
        """By series: first as it is meant to play."""
        described, selection = run.description(), self.function.keywords.get("selection")
        make = partial(make_agent, described["algorithm"], **self._network)
        if described["algorithm"] == "ppo":
            return {self.name: make, self.name + WITH_SEARCH: partial(self._searching, game)}
        if "selection" in described["hooks"] and selection is None:
            raise BoardgymError(
                f"{self.name} trained with a selection that its agents need too. "
                "Give it as functools.partial(alphazero.train, selection=...)."
            )
        return {
            self.name: partial(make, simulations=self.simulations, selection=selection),
            self.name + WITHOUT_SEARCH: partial(make, simulations=0),
        }

    def _searching(self, game: Game, path: Path) -> Agent:
        from boardgym_agents.backends.modules import fastest_precision

        module = load_network(game, path, **self._network)
        options = {"simulations": self.simulations, "precision": fastest_precision(module)}
        return make_agent("alphazero", None, evaluator=module, **options)


def point_of(checkpoint: Path, series: str, prefix: str, seed: int = 0) -> Point:
    record = Checkpoint.load(checkpoint).record
    name = f"{prefix} #{checkpoint.stem.lstrip('0') or 0}"
    return Point(name, series, seed, record["seconds"], record["steps"])


def _cores(run: RunFolder) -> float | None:
    """The mean over its time. A run that did not measure them is taken to have had its workers."""
    log = run.metrics()
    cores: list[Any] = [line.get("cores_available", line.get("workers")) for line in log]
    if not log or None in cores:
        return None
    seconds = np.diff([0, *(line["seconds"] for line in log)])
    return round(float(np.average(cores, weights=seconds + 1e-9)), 3)
