"""Self-play workers that share the threads of one process."""

import threading
from collections import Counter, deque
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from boardgym_agents.alphazero.games import PlayedGames
from boardgym_agents.alphazero.selfplay import SelfPlay, SelfPlaySetup
from boardgym_agents.backends.base import Backend
from boardgym_agents.base import HookError
from boardgym_agents.training.clock import now

_TURN_SECONDS = 0.05  # How long a worker keeps a thread before the next worker may have it.


class Assignment(NamedTuple):
    """What a worker needs for one iteration's self-play."""

    weights: Mapping[str, Any]  # As tensors or as arrays.
    simulations: int
    resign_below: float
    deadline: float  # A time by `clock.now`.
    steps: float  # The most steps that one worker may take.
    seed: int  # A worker that is new takes this, plus its own number, as its seed.


class WorkerResult(NamedTuple):
    games: PlayedGames  # Those that ended.
    counts: Counter[str]  # As `SelfPlay.collect` gives them.
    error: HookError | None


class ThreadWorkers:
    """Workers that take turns on whichever threads are free. There is one for each of `numbers`.

    A worker is a `SelfPlay`. It has its own games and its own seed, so what it plays in a given
    number of steps does not depend on which thread or process runs it.
    """

    def __init__(self, setup: SelfPlaySetup, backend: Backend, numbers: range) -> None:
        self.count = len(numbers)
        self.batch_rows = setup.settings.search_batch or backend.batch_rows(self.count)
        self._setup = setup
        self._backend = backend
        self._numbers = numbers
        self._workers: list[SelfPlay] = []
        self._waiting: deque[tuple[int, Assignment]] = deque()  # Workers that want a thread.
        self._started = 0  # How many workers have started in this iteration.
        self._errors: dict[int, HookError] = {}
        self._pool = ThreadPoolExecutor(self.count)
        self._stop = threading.Event()
        self._threads: list[Future[None]] = []
        self._weights_in_evaluator: Mapping[str, Any] | None = None

    def start(self, work: Assignment, workers: int, threads: int) -> None:
        """Start `workers` more workers, and `threads` more threads for them to take turns on."""
        for index in range(self._started, self._started + workers):
            if index == len(self._workers):
                seed = work.seed + self._numbers[index]
                self._workers.append(SelfPlay(self._setup, self.batch_rows, seed))
            if work.weights is not self._weights_in_evaluator or not self._backend.shares_evaluator:
                self._evaluator = self._backend.evaluator(work.weights)
                self._weights_in_evaluator = work.weights
            self._workers[index].use(self._evaluator, work.simulations, work.resign_below)
            self._waiting.append((index, work))
        self._started += workers
        self._threads += [self._pool.submit(self._take_turns) for _ in range(threads)]

    def finish(self, work: Assignment) -> list[WorkerResult]:
        """Start the remaining workers and threads, play in this thread too, and wait for all."""
        workers_left = self.count - self._started
        threads_left = self.count - len(self._threads) - 1  # The calling thread is the last.
        self.start(work, workers_left, threads_left)
        self._take_turns()
        while self._threads:
            self._threads.pop().result()
        self._started = 0
        return [
            WorkerResult(*worker.collect(), self._errors.pop(index, None))
            for index, worker in enumerate(self._workers)
        ]

    def _take_turns(self) -> None:
        """Run one waiting worker after another, for a short turn each, until none is waiting."""
        with self._backend.playing_on_one_core():
            while not self._stop.is_set():
                try:
                    index, work = self._waiting.popleft()
                except IndexError:
                    return
                worker = self._workers[index]
                try:
                    worker.play(min(work.deadline, now() + _TURN_SECONDS), work.steps)
                except HookError as error:
                    self._errors[index] = error
                    continue
                if now() <= work.deadline and worker.steps < work.steps:
                    self._waiting.append((index, work))

    def close(self) -> None:
        self._stop.set()
        self._pool.shutdown()
