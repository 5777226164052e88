"""Sharing the cores between the learner and self-play.

Each core is a thread, since both the search and the network release the GIL. In an iteration some
first make the gradient steps that the last iteration's games are worth, and then join the rest in
self-play, so no core waits.
"""

import math
from collections import Counter

import numpy as np

from boardgym.util.machine import cores
from boardgym_agents.alphazero.games import Games, join
from boardgym_agents.alphazero.selfplay import Resignation, Rules, check_trees_fit
from boardgym_agents.alphazero.settings import simulations_at
from boardgym_agents.alphazero.workers import Assignment, Played, RayWorkers, ThreadWorkers
from boardgym_agents.base import HookError
from boardgym_agents.networks.base import Tensors
from boardgym_agents.training.budget import Iteration, now
from boardgym_agents.training.learner import Learner

_WARM_UP_SECONDS = 120  # For a Ray actor on another machine to compile.
_MOST_LEARNING = 0.8  # Of an iteration in which nobody else plays.
_POSITIONS_PER_THREAD = 16  # Of a batch. With fewer, more threads only wait for each other.
_MEMORY = 0.7  # Games end in bursts, so rates are averaged over a few iterations.
_HASTE = 0.3


class Scheduler:
    """Self-play on every core that the learner is not using."""

    def __init__(self, rules: Rules, learner: Learner, on_ray: bool) -> None:
        game, settings, *_ = rules
        self._settings, workers = settings, settings.workers or 1
        self._threads = ThreadWorkers(rules, learner.playing, 1 if on_ray else workers)
        check_trees_fit(game, self._threads.rows, settings.simulations)
        self._actors = RayWorkers(rules, learner.backend.architecture) if on_ray else None
        spare = min(cores(), max(2, workers) // 4) if on_ray else workers
        self._balance = Balance(
            1 if learner.backend.is_gpu else spare,
            settings.batch_size,
            settings.most_simulations / settings.simulations,
        )
        self.resignation = Resignation(settings.resign_below)

    def warm_up(self, weights: Tensors, rng: np.random.Generator) -> None:
        work = Assignment(weights, simulations_at(self._settings, 0), 0.0, 0.0, 0)
        results = self._threads.finish(work, rng)
        if self._actors:
            self._actors.start(work, rng)
            results += self._actors.collect(_WARM_UP_SECONDS)
        if error := _first_error(results):
            raise error

    def _assignment(self, weights: Tensors, iteration: Iteration) -> Assignment:
        simulations = simulations_at(self._settings, iteration.progress, self._balance.effort)
        limits = iteration.deadline, iteration.steps / self._threads.count
        return Assignment(weights, simulations, self.resignation.threshold, *limits)

    def start(self, weights: Tensors, iteration: Iteration, due: float) -> tuple[int, float]:
        """Returns the threads that are left for learning from `due` samples, and until when."""
        balance, workers, self._started = self._balance, self._threads.count, now()
        seconds = max(0.0, iteration.deadline - self._started)
        if iteration.is_timed:
            balance.plan(due, seconds)
        else:  # A fixed number, since the rounding of a gradient depends on it.
            balance.threads = min(balance.most_threads, math.ceil(workers / 2))
        work, free = self._assignment(weights, iteration), workers - balance.threads
        if self._actors:
            self._actors.start(work, iteration.rng)
        elif free:
            # With equal steps for each worker, all must start now if they are to end together.
            self._threads.start(work, iteration.rng, free if iteration.is_timed else workers, free)
        iteration.metrics["learner_threads"] = balance.threads
        iteration.metrics["selfplay/simulations"] = work.simulations
        share = 1 if self._actors or free else _MOST_LEARNING
        return balance.threads, self._started + share * seconds

    def finish(self, weights: Tensors, iteration: Iteration) -> Games:
        """The learner's threads play too, with these weights. Returns the games that ended."""
        metrics = iteration.metrics
        self._balance.note_learning(metrics["samples"], metrics["learning_seconds"])
        results = self._threads.finish(self._assignment(weights, iteration), iteration.rng)
        if self._actors:
            patience = 1 + (iteration.deadline - self._started) / 10
            results += self._actors.collect(min(patience, max(0.1, iteration.end - now())))
        games = join([played.games for played in results])
        counts = sum((played.counts for played in results), Counter[str]())
        iteration.counts.update(games=len(games.lengths), steps=counts["steps"])
        iteration.error = iteration.error or _first_error(results)
        metrics["selfplay/evaluations_per_second"] = counts["evaluations"] / (now() - self._started)
        metrics["selfplay/workers"] = len(results)
        if len(games.lengths):
            metrics["selfplay/game_length"] = float(games.lengths.mean())
        metrics |= self.resignation.check(counts)
        return games

    def close(self) -> None:
        self._threads.close()
        if self._actors:
            self._actors.close()


def _first_error(results: list[Played]) -> HookError | None:
    return next((played.error for played in results if played.error), None)


class Balance:
    """The learner gets the threads that it needs. When more would not help, self-play searches
    deeper instead, and so makes fewer and better positions.
    """

    def __init__(self, cores: int, batch_size: int, most_effort: float) -> None:
        self.threads, self.effort = 1, 1.0
        self.most_threads = max(1, min(cores, batch_size // _POSITIONS_PER_THREAD))
        self._most_effort = max(1.0, most_effort)
        self._rate = 0.0  # Samples a second, of one thread.
        self._load = 0.0

    def note_learning(self, samples: float, seconds: float) -> None:
        if samples:
            self._rate = samples / (seconds * self.threads)

    def plan(self, due: float, seconds: float) -> None:
        """For an iteration of this length, with so many samples to learn from."""
        if not self._rate or not seconds:
            return
        needed = due / (self._rate * seconds)
        self.threads = min(max(1, round(needed)), self.most_threads)
        self._load += (1 - _MEMORY) * (min(needed / self.most_threads, 2.0) - self._load)
        self.effort = min(max(1.0, self.effort * self._load**_HASTE), self._most_effort)
