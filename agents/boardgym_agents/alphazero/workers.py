"""The self-play workers besides the trainer's own thread: local threads, or Ray actors."""

import threading
import time
from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from boardgym.games import Game
from boardgym.util.cluster import ActorPool, connected, pack
from boardgym_agents.alphazero.games import Games
from boardgym_agents.alphazero.selfplay import SelfPlay, batch_rows
from boardgym_agents.alphazero.settings import AlphaZeroSettings
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.base import Tensors
from boardgym_agents.networks.evaluator import make_evaluator, runs_in_8_bits
from boardgym_agents.networks.hardware import pick_device, torch_threads

_START_SECONDS = 30
Played = tuple[Games, Counter[str]]


class Assignment(NamedTuple):
    """What a worker needs for one iteration's self-play."""

    weights: Tensors
    seconds: float
    resign_below: float
    progress: float


class Worker:
    """Its games in progress carry over from one assignment to the next."""

    def __init__(self, game: Game, settings: AlphaZeroSettings, architecture: Architecture) -> None:
        self._game, self._settings, self._architecture = game, settings, architecture
        self._games: SelfPlay | None = None
        self.stop = threading.Event()

    def play(self, assignment: Assignment, seed: int) -> Played:
        game, settings, architecture = self._game, self._settings, self._architecture
        deadline, device = time.perf_counter() + assignment.seconds, pick_device(settings.device)
        with torch_threads(1):
            evaluator = make_evaluator(
                game, architecture, assignment.weights, device, settings.precision
            )
            if self._games is None:
                rows = batch_rows(
                    game, settings, runs_in_8_bits(architecture.kind, device, settings.precision)
                )
                self._games = SelfPlay(game, settings, evaluator, rows, seed)
            return self._games.play(
                evaluator, deadline, assignment.resign_below, self.stop, assignment.progress
            )


Setup = tuple[Game, AlphaZeroSettings, Architecture]


class ThreadWorkers:
    def __init__(self, setup: Setup, count: int) -> None:
        self.count = count
        self._workers = [Worker(*setup) for _ in range(count)]
        self._pool = ThreadPoolExecutor(max(1, count))
        self._calls: list[Future[Played]] = []

    def start(self, assignment: Assignment, rng: np.random.Generator) -> None:
        seeds = rng.integers(2**63, size=self.count).tolist()
        self._calls = [
            self._pool.submit(w.play, assignment, s) for w, s in zip(self._workers, seeds)
        ]

    def collect(self, patience: float) -> list[Played]:
        return [call.result() for call in self._calls]

    def close(self) -> None:
        for worker in self._workers:
            worker.stop.set()
        self._pool.shutdown()


class _Actor:
    def start(self, setup: bytes) -> None:
        self._worker = Worker(*cloudpickle.loads(setup))

    def play(self, assignment: Assignment, seed: int) -> Played:
        return self._worker.play(assignment, seed)


class RayWorkers:
    """The learner never waits long: a late actor's games count in the next iteration."""

    def __init__(self, setup: Setup, workers: int | None, address: str | bool) -> None:
        self._exit = ExitStack()
        cpus = self._exit.enter_context(connected(address))
        self.count = max(1, (workers or cpus) - 1)
        self._actors = ActorPool(_Actor, pack(setup), self.count)
        self._exit.callback(self._actors.close)
        self._calls: dict[Any, Any] = {}
        self._has_begun = False

    def start(self, assignment: Assignment, rng: np.random.Generator) -> None:
        import ray

        shared = ray.put(assignment)
        # Until the first actor has started, there is nobody to do the work.
        while actors := self._actors.idle(timeout=0 if self._has_begun else _START_SECONDS):
            self._has_begun = True
            for actor in actors:
                self._calls[actor.play.remote(shared, int(rng.integers(2**63)))] = actor

    def collect(self, patience: float) -> list[Played]:
        import ray

        calls, results = list(self._calls), []
        for call in ray.wait(calls, num_returns=len(calls), timeout=patience)[0] if calls else ():
            actor = self._calls.pop(call)
            try:
                results.append(ray.get(call))
                self._actors.release(actor)
            except ray.exceptions.RayError as error:
                self._actors.lose(actor, error)
        return results

    def close(self) -> None:
        self._exit.close()
