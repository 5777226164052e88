"""The self-play workers: threads of this process, or Ray actors."""

import threading
from collections import Counter, deque
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from boardgym.util.cluster import ActorPool, gpus, pack
from boardgym.util.machine import cores
from boardgym_agents.alphazero.games import PlayedGames
from boardgym_agents.alphazero.selfplay import SelfPlay, SelfPlaySetup
from boardgym_agents.backends.base import Backend, torch_threads
from boardgym_agents.backends.choice import playing_backend, wants_gpu
from boardgym_agents.base import HookError
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.base import Tensors
from boardgym_agents.training.clock import now

_ACTOR_START_SECONDS = 30  # How long to wait for Ray's first actor.
_TURN_SECONDS = 0.05  # How long a worker keeps a thread before the next worker may have it.


class Assignment(NamedTuple):
    """What a worker needs for one iteration's self-play."""

    weights: Tensors
    simulations: int
    resign_below: float
    # A time by `clock.now`. Another machine has another clock, so it is sent the seconds left.
    deadline: float
    steps: float  # The most that this worker takes.


class WorkerResult(NamedTuple):
    games: PlayedGames  # Those that ended.
    counts: Counter[str]  # As `SelfPlay.collect` gives them.
    error: HookError | None


class ThreadWorkers:
    """`count` workers, which take turns on whichever threads are free.

    A worker is a `SelfPlay`. It has its own games and its own seeds, so what it plays in a given
    number of steps does not depend on which thread runs it.
    """

    def __init__(self, setup: SelfPlaySetup, backend: Backend, count: int) -> None:
        self.count = count
        self.batch_rows = setup.settings.search_batch or backend.batch_rows(count)
        self._setup = setup
        self._backend = backend
        self._workers: list[SelfPlay] = []
        self._waiting: deque[tuple[int, Assignment]] = deque()  # Workers that want a thread.
        # This has an entry for each worker that has started in this iteration.
        self._errors: dict[int, HookError | None] = {}
        self._pool = ThreadPoolExecutor(count)
        self._stop = threading.Event()
        self._threads: list[Future[None]] = []
        self._evaluators_weights: Tensors | None = None

    def start(self, work: Assignment, rng: np.random.Generator, workers: int, threads: int) -> None:
        """Set so many more workers to play, and start so many more threads for them."""
        started = len(self._errors)
        for number in range(started, started + workers):
            if number == len(self._workers):
                seed = int(rng.integers(2**63))
                self._workers.append(SelfPlay(self._setup, self.batch_rows, seed))
            if work.weights is not self._evaluators_weights or not self._backend.shares_evaluator:
                self._evaluator = self._backend.evaluator(work.weights)
                self._evaluators_weights = work.weights
            self._workers[number].use(self._evaluator, work.simulations, work.resign_below)
            self._errors[number] = None
            self._waiting.append((number, work))
        self._threads += [self._pool.submit(self._take_turns) for _ in range(threads)]

    def finish(self, work: Assignment, rng: np.random.Generator) -> list[WorkerResult]:
        """Start the remaining workers and threads, play in this thread too, and wait for all."""
        workers_left = self.count - len(self._errors)
        threads_left = self.count - len(self._threads) - 1  # The calling thread is the last.
        self.start(work, rng, workers_left, threads_left)
        self._take_turns()
        while self._threads:
            self._threads.pop().result()
        return [
            WorkerResult(*worker.collect(), self._errors.pop(number))
            for number, worker in enumerate(self._workers)
        ]

    def _take_turns(self) -> None:
        """Run one waiting worker after another, for a short turn each, until none is waiting."""
        with torch_threads(1):
            while not self._stop.is_set():
                try:
                    number, work = self._waiting.popleft()
                except IndexError:
                    return
                worker = self._workers[number]
                try:
                    worker.play(min(work.deadline, now() + _TURN_SECONDS), work.steps)
                except HookError as error:
                    self._errors[number] = error
                    continue
                if now() <= work.deadline and worker.steps < work.steps:
                    self._waiting.append((number, work))

    def close(self) -> None:
        self._stop.set()
        self._pool.shutdown()


class _SelfPlayActor:
    """What runs in each of Ray's processes: `ThreadWorkers` of its own."""

    def start(self, packed: bytes) -> None:
        setup, architecture, threads = cloudpickle.loads(packed)
        settings = setup.settings
        backend = playing_backend(
            setup.game, architecture, settings.device, settings.precision, in_batches=True
        )
        self._workers = ThreadWorkers(setup, backend, min(threads, cores()))

    def play(self, work: Assignment, seed: int) -> list[WorkerResult]:
        on_this_clock = work._replace(deadline=now() + work.deadline)
        return self._workers.finish(on_this_clock, np.random.default_rng(seed))


class RayWorkers:
    """Self-play on Ray's actors. If an actor is late, its games count in the next iteration.

    There is an actor for each core. If the network plays on a GPU, there is instead an actor for
    each GPU, with several threads.
    """

    def __init__(self, setup: SelfPlaySetup, architecture: Architecture) -> None:
        settings = setup.settings
        threads = max(1, (settings.workers or 1) - 1)  # One of the workers is the learner.
        needs_gpu = wants_gpu(setup.game, architecture, settings.device, settings.precision)
        devices = min(gpus(), threads) if needs_gpu else 0
        actors = devices or threads
        packed = pack((setup, architecture, threads // actors))
        self._actors = ActorPool(_SelfPlayActor, packed, actors, has_gpu=devices > 0)
        self._actor_of_call: dict[Any, Any] = {}  # The calls that have not been collected.
        self._has_begun = False

    def start(self, work: Assignment, rng: np.random.Generator) -> None:
        """Give this work to every idle actor."""
        import ray

        shared = ray.put(work._replace(deadline=work.deadline - now()))
        # Only the very first actor is waited for, since until then nobody could do the work.
        while actors := self._actors.idle(timeout=0 if self._has_begun else _ACTOR_START_SECONDS):
            self._has_begun = True
            for actor in actors:
                call = actor.play.remote(shared, int(rng.integers(2**63)))
                self._actor_of_call[call] = actor

    def collect(self, patience: float) -> list[WorkerResult]:
        """The results of the actors that finish within so many seconds."""
        import ray

        calls = list(self._actor_of_call)
        if not calls:
            return []
        finished, _ = ray.wait(calls, num_returns=len(calls), timeout=patience)
        results = []
        for call in finished:
            actor = self._actor_of_call.pop(call)
            try:
                results += ray.get(call)
                self._actors.release(actor)
            except ray.exceptions.RayError as error:
                self._actors.lose(actor, error)
        return results

    def close(self) -> None:
        self._actors.close()
