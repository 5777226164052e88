"""The self-play workers: local threads, or Ray actors."""

import threading
from collections import Counter, deque
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from boardgym.util.cluster import ActorPool, gpus, pack
from boardgym.util.machine import cores
from boardgym_agents.alphazero.games import Games
from boardgym_agents.alphazero.selfplay import Rules, SelfPlay
from boardgym_agents.backends.base import Backend, torch_threads
from boardgym_agents.backends.choice import playing_backend, wants_gpu
from boardgym_agents.base import HookError
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.base import Tensors
from boardgym_agents.training.budget import now

_START_SECONDS = 30
_TURN_SECONDS = 0.05


class Assignment(NamedTuple):
    """What a worker needs for one iteration's self-play."""

    weights: Tensors
    simulations: int
    resign_below: float
    deadline: float  # By `budget.now`; on its way to another machine, from now.
    steps: float


class Played(NamedTuple):
    games: Games
    counts: Counter[str]
    error: HookError | None


class ThreadWorkers:
    """Workers take turns on the threads that are free, of which the caller's is the last.

    Each has its own games and seeds, so what it plays in so many steps is the same on any thread.
    """

    def __init__(self, rules: Rules, backend: Backend, count: int) -> None:
        self._rules, self._backend, self.count = rules, backend, count
        self.rows = rules.settings.search_batch or backend.batch_rows(count)
        self._workers: list[SelfPlay] = []
        self._queue: deque[tuple[int, Assignment]] = deque()
        self._errors: dict[int, HookError | None] = {}  # By each worker that is under way.
        self._pool, self._stop = ThreadPoolExecutor(count), threading.Event()
        self._threads: list[Future[None]] = []
        self._weights: Tensors | None = None

    def start(self, work: Assignment, rng: np.random.Generator, workers: int, threads: int) -> None:
        """Set so many more workers to play, and give them so many more threads."""
        for number in range(len(self._errors), len(self._errors) + workers):
            if number == len(self._workers):
                self._workers.append(SelfPlay(self._rules, self.rows, int(rng.integers(2**63))))
            if work.weights is not self._weights or not self._backend.shares_evaluator:
                self._weights, self._evaluator = work.weights, self._backend.evaluator(work.weights)
            self._workers[number].use(self._evaluator, work.simulations, work.resign_below)
            self._errors[number] = None
            self._queue.append((number, work))
        self._threads += [self._pool.submit(self._take_turns) for _ in range(threads)]

    def finish(self, work: Assignment, rng: np.random.Generator) -> list[Played]:
        """Start the rest, play in this thread too, and wait for all."""
        self.start(work, rng, self.count - len(self._errors), self.count - 1 - len(self._threads))
        self._take_turns()
        while self._threads:
            self._threads.pop().result()
        return [Played(*own.collect(), self._errors.pop(n)) for n, own in enumerate(self._workers)]

    def _take_turns(self) -> None:
        with torch_threads(1):
            while not self._stop.is_set():
                try:
                    number, work = self._queue.popleft()
                except IndexError:
                    return
                worker = self._workers[number]
                try:
                    worker.play(min(work.deadline, now() + _TURN_SECONDS), work.steps)
                except HookError as error:
                    self._errors[number] = error
                    continue
                if now() <= work.deadline and worker.steps < work.steps:
                    self._queue.append((number, work))

    def close(self) -> None:
        self._stop.set()
        self._pool.shutdown()


class _Actor:
    def start(self, packed: bytes) -> None:
        rules, architecture, threads = cloudpickle.loads(packed)
        hardware = rules.settings.device, rules.settings.precision
        backend = playing_backend(rules.game, architecture, *hardware, in_batches=True)
        self._workers = ThreadWorkers(rules, backend, min(threads, cores()))

    def play(self, work: Assignment, seed: int) -> list[Played]:
        here = work._replace(deadline=now() + work.deadline)
        return self._workers.finish(here, np.random.default_rng(seed))


class RayWorkers:
    """The learner never waits long: a late actor's games count in the next iteration.

    Where the network needs a GPU, each GPU has one actor, whose threads share it.
    """

    def __init__(self, rules: Rules, architecture: Architecture) -> None:
        game, settings, *_ = rules
        threads = max(1, (settings.workers or 1) - 1)
        is_wanted = wants_gpu(game, architecture, settings.device, settings.precision)
        devices = min(gpus(), threads) if is_wanted else 0
        actors = devices or threads
        packed = pack((rules, architecture, threads // actors))
        self._actors = ActorPool(_Actor, packed, actors, has_gpu=devices > 0)
        self._calls: dict[Any, Any] = {}
        self._has_begun = False

    def start(self, work: Assignment, rng: np.random.Generator) -> None:
        import ray

        shared = ray.put(work._replace(deadline=work.deadline - now()))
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
        self._actors.close()
