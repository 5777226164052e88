"""Sharing the cores between the learner and self-play.

There is a self-play worker for each core. In an iteration, some of the cores first make the
gradient steps that are due for earlier games. They then join the others in self-play, so that no
core waits.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from boardgym.util.machine import cores
from boardgym_agents.alphazero.games import PlayedGames, join
from boardgym_agents.alphazero.learner import Learnt
from boardgym_agents.alphazero.remote_workers import ProcessWorkers, RayWorkers
from boardgym_agents.alphazero.selfplay import Resignation, SelfPlaySetup, check_trees_fit
from boardgym_agents.alphazero.settings import simulations_at
from boardgym_agents.alphazero.workers import Assignment, ThreadWorkers, WorkerResult
from boardgym_agents.backends.base import Backend
from boardgym_agents.base import HookError
from boardgym_agents.networks.base import Tensors
from boardgym_agents.training.clock import now
from boardgym_agents.training.learner import Learner
from boardgym_agents.training.trainer import Iteration, Metrics

_WARM_UP_SECONDS = 120  # How long a Ray actor on another machine may take to compile.
# With two workers, only one thread of self-play competes with the learner for the GIL.
_MOST_WORKERS_IN_THIS_PROCESS = 2
# If the learner takes every core, it may use at most this share of an iteration's time.
_MOST_SHARE_FOR_LEARNING = 0.8
# Each thread of the learner needs so many positions of a batch. With fewer, threads mostly wait.
_POSITIONS_PER_THREAD = 16
# The learner's load is the threads that it needs, over the threads that it may have. Games end in
# bursts, so the load is a running average, in which the past has this weight.
_WEIGHT_OF_PAST_LOAD = 0.7
# After each iteration the simulations are multiplied by the learner's load, to this power.
_DEEPENING_RATE = 0.3


class LearnersShare(NamedTuple):
    """What the learner gets in one iteration."""

    threads: int
    deadline: float
    metrics: Metrics


class SelfPlayResult(NamedTuple):
    """What all the workers did in one iteration."""

    games: PlayedGames  # Those that ended.
    steps: int
    metrics: Metrics
    error: HookError | None


class Scheduler:
    """Runs self-play on every core that the learner is not using."""

    def __init__(self, setup: SelfPlaySetup, learner: Learner, on_ray: bool) -> None:
        settings = setup.settings
        workers = settings.workers or 1
        self._settings = settings
        self._local = _local_workers(setup, learner.playing, 1 if on_ray else workers)
        check_trees_fit(setup.game, self._local.batch_rows, settings.simulations)
        self._actors = RayWorkers(setup, learner.backend.architecture) if on_ray else None
        if learner.backend.is_gpu:
            learners_cores = 1
        elif on_ray:  # The learner's threads run on this machine, and compete with its actors.
            learners_cores = min(cores(), max(2, workers) // 4)
        else:
            learners_cores = workers
        most_deepening = settings.most_simulations / settings.simulations
        self._balance = Balance(learners_cores, settings.batch_size, most_deepening)
        self._started = 0.0  # When the current iteration's self-play began.
        self.resignation = Resignation(settings.resign_below)

    def warm_up(self, weights: Tensors, rng: np.random.Generator) -> None:
        """Have every worker evaluate one batch."""
        simulations = simulations_at(self._settings, progress=0)
        seed = int(rng.integers(2**63))
        work = Assignment(weights, simulations, resign_below=0.0, deadline=0.0, steps=0, seed=seed)
        results = self._local.finish(work)
        if self._actors:
            self._actors.start(work)
            results += self._actors.collect(_WARM_UP_SECONDS)
        if error := _first_error(results):
            raise error

    def start(self, weights: Tensors, iteration: Iteration, samples_due: float) -> LearnersShare:
        """Start self-play on the cores that the learner does not need for its `samples_due`."""
        balance = self._balance
        limits = iteration.limits
        workers = self._local.count
        self._started = now()
        seconds = max(0.0, limits.deadline - self._started)
        if limits.is_timed:
            balance.plan(samples_due, seconds)
        else:  # The run must repeat exactly, and a gradient's rounding depends on the threads.
            balance.threads = min(balance.most_threads, math.ceil(workers / 2))

        work = self._assignment(weights, iteration)
        free_threads = workers - balance.threads
        if self._actors:
            self._actors.start(work)
        elif free_threads:
            # With a budget of steps each worker has an equal share of them. So all workers must
            # start now, taking turns on the free threads, if they are to end together.
            starting = free_threads if limits.is_timed else workers
            self._local.start(work, starting, free_threads)
        else:
            seconds *= _MOST_SHARE_FOR_LEARNING
        metrics: Metrics = {
            "learner_threads": balance.threads,
            "selfplay/simulations": work.simulations,
        }
        return LearnersShare(balance.threads, self._started + seconds, metrics)

    def finish(self, weights: Tensors, iteration: Iteration, learnt: Learnt) -> SelfPlayResult:
        """Have the learner's threads play too, with these weights, until the iteration ends."""
        limits = iteration.limits
        self._balance.note_learning(learnt.samples, learnt.seconds)
        results = self._local.finish(self._assignment(weights, iteration))
        if self._actors:
            patience = 1 + (limits.deadline - self._started) / 10
            results += self._actors.collect(min(patience, max(0.1, limits.run_end - now())))

        games = join([result.games for result in results])
        counts = sum((result.counts for result in results), Counter[str]())
        metrics = {
            "selfplay/evaluations_per_second": counts["evaluations"] / (now() - self._started),
            "selfplay/workers": len(results),
        }
        if len(games.lengths):
            metrics["selfplay/game_length"] = float(games.lengths.mean())
        metrics |= self.resignation.check(counts)
        return SelfPlayResult(games, counts["steps"], metrics, _first_error(results))

    def _assignment(self, weights: Tensors, iteration: Iteration) -> Assignment:
        return Assignment(
            weights,
            simulations_at(self._settings, iteration.progress, self._balance.deepening),
            self.resignation.threshold,
            iteration.limits.deadline,
            iteration.limits.steps / (self._settings.workers or 1),
            seed=int(iteration.rng.integers(2**63)),
        )

    def close(self) -> None:
        self._local.close()
        if self._actors:
            self._actors.close()


def _local_workers(
    setup: SelfPlaySetup, backend: Backend, count: int
) -> ThreadWorkers | ProcessWorkers:
    """The workers on this machine. They get processes of their own where that is worth it and safe.

    A user's network or `starts` function stays in this process, because it may share variables
    with the rest of the user's program. A GPU is used by one process, which merges all the batches.
    """
    calls_starts = setup.starts is not None and callable(setup.starts.function)
    if count > _MOST_WORKERS_IN_THIS_PROCESS and backend.name == "int8" and not calls_starts:
        return ProcessWorkers(setup, backend, count)
    return ThreadWorkers(setup, backend, range(count))


def _first_error(results: list[WorkerResult]) -> HookError | None:
    return next((result.error for result in results if result.error), None)


class Balance:
    """Makes the learner keep pace with self-play, in a run with a time limit.

    The learner gets as many threads as it needs. If it needs more than it can use, self-play
    searches deeper instead, and so makes fewer and better positions.

    Attributes:
        threads: The learner's, in the next iteration.
        deepening: The factor by which self-play's simulations are raised.
    """

    def __init__(self, cores: int, batch_size: int, most_deepening: float) -> None:
        self.threads = 1
        self.deepening = 1.0
        self.most_threads = max(1, min(cores, batch_size // _POSITIONS_PER_THREAD))
        self._most_deepening = max(1.0, most_deepening)
        self._samples_per_second = 0.0  # Of one thread.
        self._load = 0.0  # The threads that the learner needs, over `most_threads`.

    def note_learning(self, samples: float, seconds: float) -> None:
        if samples:
            self._samples_per_second = samples / (seconds * self.threads)

    def plan(self, samples_due: float, seconds: float) -> None:
        """Set `threads` and `deepening` for an iteration of so many seconds."""
        if not self._samples_per_second or not seconds:
            return
        threads_needed = samples_due / (self._samples_per_second * seconds)
        self.threads = min(max(1, round(threads_needed)), self.most_threads)
        load = min(threads_needed / self.most_threads, 2.0)
        self._load += (1 - _WEIGHT_OF_PAST_LOAD) * (load - self._load)
        deepening = self.deepening * self._load**_DEEPENING_RATE
        self.deepening = min(max(1.0, deepening), self._most_deepening)
