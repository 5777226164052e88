"""The self-play workers: local threads, or Ray actors."""

import threading
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from boardgym.games import Game
from boardgym.util.cluster import ActorPool, connected, gpus, pack
from boardgym.util.machine import cores
from boardgym_agents.alphazero.games import Games
from boardgym_agents.alphazero.selfplay import SelfPlay
from boardgym_agents.alphazero.settings import AlphaZeroSettings
from boardgym_agents.backends.base import Backend
from boardgym_agents.backends.choice import playing_backend, wants_gpu
from boardgym_agents.backends.pytorch import torch_threads
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.base import Tensors
from boardgym_agents.training.clock import now

_START_SECONDS = 30
Played = tuple[Games, Counter[str]]


class Assignment(NamedTuple):
    """What a worker needs for one iteration's self-play."""

    weights: Tensors
    deadline: float  # By `clock.now`; on its way to another machine, from now.
    resign_below: float
    simulations: int


class Setup(NamedTuple):
    game: Game
    settings: AlphaZeroSettings
    architecture: Architecture

    def backend(self) -> Backend:
        """Where self-play's network runs on this machine."""
        device, precision = self.settings.device, self.settings.precision
        return playing_backend(self.game, self.architecture, device, precision, in_batches=True)


class ThreadWorkers:
    """The caller's thread is one of them. Games in progress carry over between assignments."""

    def __init__(self, setup: Setup, count: int) -> None:
        self._setup, self.backend = setup, setup.backend()
        self.rows = setup.settings.search_batch or self.backend.batch_rows(count)
        self._games: list[SelfPlay | None] = [None] * count
        self._pool, self._stop = ThreadPoolExecutor(count), threading.Event()
        self._calls: list[Future[Played]] = []
        self._weights: Tensors | None = None

    def start(self, assignment: Assignment, rng: np.random.Generator, count: int) -> None:
        """Set so many more threads to play."""
        for _ in range(count):
            job = self._job(1 + len(self._calls), assignment, rng)
            self._calls.append(self._pool.submit(job))

    def finish(self, assignment: Assignment, rng: np.random.Generator) -> list[Played]:
        """Play in this thread and in all that have not started, and wait for the rest."""
        job = self._job(0, assignment, rng)
        self.start(assignment, rng, len(self._games) - 1 - len(self._calls))
        own, calls, self._calls = job(), self._calls, []
        return [own, *(call.result() for call in calls)]

    def _job(self, number: int, work: Assignment, rng: np.random.Generator) -> Callable[[], Played]:
        game, settings, _ = self._setup
        seed = int(rng.integers(2**63))
        # A user's module need not be safe for threads. On a device, one thread runs it anyway.
        if work.weights is not self._weights or not self.backend.shares_evaluator:
            self._weights = work.weights
            self._evaluator = self.backend.evaluator(work.weights)
        evaluator = self._evaluator

        def play() -> Played:
            games = self._games[number] or SelfPlay(game, settings, evaluator, self.rows, seed)
            self._games[number] = games
            with torch_threads(1):
                return games.play(
                    evaluator, work.deadline, work.resign_below, self._stop, work.simulations
                )

        return play

    def close(self) -> None:
        self._stop.set()
        self._pool.shutdown()


class _Actor:
    def start(self, packed: bytes) -> None:
        setup, threads = cloudpickle.loads(packed)
        self._workers = ThreadWorkers(setup, min(threads, cores()))

    def play(self, assignment: Assignment, seed: int) -> list[Played]:
        here = assignment._replace(deadline=now() + assignment.deadline)
        return self._workers.finish(here, np.random.default_rng(seed))


class RayWorkers:
    """The learner never waits long: a late actor's games count in the next iteration.

    Where the network needs a GPU, each GPU has one actor, whose threads share it.
    """

    def __init__(self, setup: Setup, address: str | bool) -> None:
        game, settings, architecture = setup
        self._exit = ExitStack()
        cpus = self._exit.enter_context(connected(address))
        self.count = max(1, (settings.workers or cpus) - 1)
        needs_gpu = wants_gpu(game, architecture, settings.device, settings.precision)
        devices = min(gpus(), self.count) if needs_gpu else 0
        actors = devices or self.count
        packed = pack((setup, self.count // actors))
        self._actors = ActorPool(_Actor, packed, actors, has_gpu=devices > 0)
        self._exit.callback(self._actors.close)
        self._calls: dict[Any, Any] = {}
        self._has_begun = False

    def start(self, assignment: Assignment, rng: np.random.Generator) -> None:
        import ray

        shared = ray.put(assignment._replace(deadline=assignment.deadline - now()))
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
                results += ray.get(call)
                self._actors.release(actor)
            except ray.exceptions.RayError as error:
                self._actors.lose(actor, error)
        return results

    def close(self) -> None:
        self._exit.close()
