"""The AlphaZero trainer.

Each core is a thread, since both the search and the network release the GIL. In an iteration some
first make the gradient steps that the last iteration's games are worth, and then join the rest in
self-play, so no core waits.
"""

import math
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from boardgym.games import Game
from boardgym.util.checks import real, whole
from boardgym.util.files import write_json
from boardgym.util.machine import cores, fits_in_memory
from boardgym.util.threads import thread_count
from boardgym_agents.alphazero.arena import delivered_updates, delivery_text
from boardgym_agents.alphazero.balance import Balance
from boardgym_agents.alphazero.defaults import position_bytes
from boardgym_agents.alphazero.games import Games, join, one_move
from boardgym_agents.alphazero.imitation import Demonstrations
from boardgym_agents.alphazero.learner import Learner
from boardgym_agents.alphazero.replay import ReplayWindow
from boardgym_agents.alphazero.resignation import Resignation
from boardgym_agents.alphazero.settings import (
    IMITATION,
    AlphaZeroSettings,
    search_settings,
    simulations_at,
)
from boardgym_agents.alphazero.workers import Assignment, Played, RayWorkers, Setup, ThreadWorkers
from boardgym_agents.backends.choice import training_backends
from boardgym_agents.backends.pytorch import torch_threads
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.base import Tensors
from boardgym_agents.networks.factory import Factory
from boardgym_agents.search import PUCT
from boardgym_agents.search.agent import SearchAgent
from boardgym_agents.search.tree import bytes_for
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.storage.tensors import under_prefix, with_prefix
from boardgym_agents.training.clock import Allowance, Pacer, now
from boardgym_agents.training.matches import match_score
from boardgym_agents.training.optimiser import schedule
from boardgym_agents.training.settings import check_step_fits
from boardgym_agents.training.shape import stored_inputs
from boardgym_agents.training.trainer import STATE, Trainer

_TEST_POSITIONS = 2000
_WARM_UP_SECONDS = 120  # For a Ray actor on another machine to compile.
_MOST_LEARNING = 0.8  # Of an iteration in which nobody else plays.
_MOST_UNUSED = 0.25  # A larger share of samples is worth a word.


def _check_memory(game: Game, settings: AlphaZeroSettings, rows: int) -> None:
    branching = game.new_state().legal_actions().size
    check_step_fits(settings, game, settings.batch_size)
    trees = bytes_for(game, rows * settings.simulations, branching)
    fits_in_memory("Self-play", 2 * trees, "Lower simulations or search_batch.")
    fits_in_memory("The replay window", settings.window * position_bytes(game), "Lower window.")


class AlphaZeroTrainer(Trainer):
    def __init__(
        self,
        game: Game,
        settings: AlphaZeroSettings,
        folder: Path,
        factory: Factory | None = None,
        ray: str | bool | None = None,
    ) -> None:
        super().__init__()
        self._game, self._settings, self._folder = game, settings, folder
        self._cores = thread_count("workers", settings.workers)
        sizes = {key: getattr(settings, key) for key in ("blocks", "channels", "pooling")}
        architecture = Architecture.of(
            "conv",
            factory,
            stored_inputs(folder, settings, factory),
            **sizes,
            ownership=settings.ownership_loss > 0,
        )
        backend, _ = training_backends(game, architecture, settings.device, settings.precision)
        self._architecture = architecture = backend.architecture
        self._setup = Setup(game, settings, architecture)
        self._threads = ThreadWorkers(self._setup, 1 if ray else self._cores)
        _check_memory(game, settings, self._threads.rows)
        self.learner = Learner(game, settings, backend)
        self._best = self.learner.playing_weights()
        self._window = ReplayWindow(game, folder / "replay")
        self._positions = 0.0  # All that self-play has produced.
        self._samples_due = 0.0  # What `reuse` allows the learner, less what it has drawn.
        self._samples_dropped = 0.0  # What it could not keep up with, since this run last resumed.
        self._imitated = 0.0 if settings.imitate else 1.0  # The share of imitation that is done.
        self._resignation, self._pacer = Resignation(settings.resign_below), Pacer()
        self._demonstrations: Demonstrations | None = None
        if settings.imitate and not (folder / STATE).exists():  # Refuse bad records at once.
            self._demonstrations = Demonstrations(game, settings.imitate, settings.seed)
        self._actors = RayWorkers(self._setup, ray) if ray else None
        spare = min(cores(), (self._actors.count + 1) // 4) if self._actors else self._cores
        self._balance = Balance(
            1 if backend.is_gpu else spare,
            settings.batch_size,
            settings.most_simulations / settings.simulations,
        )

    def warm_up(self) -> None:
        # A seed that no iteration has, and that differs each time the run resumes.
        rng = np.random.default_rng([self._settings.seed, self.counts["steps"], 1])
        example = ReplayWindow.holding(self._game, one_move(self._game))
        self.learner.warm_up(example.sample(2, rng))
        if self._imitated < 1:
            self._read_demonstrations()
        if self._settings.self_play:
            self._threads.finish(self._assignment(0), rng)
            if self._actors:
                self._actors.start(self._assignment(0), rng)
                self._actors.collect(_WARM_UP_SECONDS)
        if self._settings.recipe == "alphago-zero":
            agent = self._agent(self._best, 1)
            match_score(self._game, agent, "random", 1, 0)

    def _assignment(self, deadline: float, progress: float = 0.0) -> Assignment:
        simulations = simulations_at(self._settings, progress, self._balance.effort)
        return Assignment(self._best, deadline, self._resignation.threshold, simulations)

    def iterate(self, iteration: int, allowance: Allowance) -> dict[str, float]:
        settings, started = self._settings, now()
        rng = np.random.default_rng([settings.seed, iteration])
        deadline, end = started + allowance.seconds, started + allowance.most
        if self._imitated < 1:
            return self._imitate(rng, deadline, end, allowance.progress)
        balance = self._balance
        balance.plan(self._samples_due, allowance.seconds)
        assignment = self._assignment(deadline, allowance.progress)
        if self._actors:
            self._actors.start(assignment, rng)
        else:
            self._threads.start(assignment, rng, self._cores - balance.threads)
        others_play = self._actors or self._cores > balance.threads
        limit = deadline if others_play else started + _MOST_LEARNING * allowance.seconds
        due = int(self._samples_due // settings.batch_size)
        with torch_threads(balance.threads):
            metrics = self._learn(self._window, due, rng, limit, end, allowance.progress)
            self._samples_due -= metrics["samples"]
            balance.note_learning(metrics["samples"], metrics["learning_seconds"])
            if settings.recipe != "alphago-zero":
                self._best = self.learner.playing_weights()
            elif iteration % settings.arena_interval == 0 and self._arena_fits(allowance):
                paused = now()
                metrics["arena/score"] = self._arena(iteration)
                # Else a lone core might never play.
                deadline = min(end, deadline + now() - paused)
        results = self._threads.finish(self._assignment(deadline, allowance.progress), rng)
        if self._actors:
            patience = min(1 + allowance.seconds / 10, max(0.1, end - now()))
            results += self._actors.collect(patience)
        metrics |= {
            "learner_threads": balance.threads,
            "selfplay/simulations": assignment.simulations,
        }
        return metrics | self._take_in(iteration, results, now() - started)

    def _take_in(self, iteration: int, results: list[Played], seconds: float) -> dict[str, float]:
        games = join([games for games, _ in results])
        work = sum((work for _, work in results), Counter[str]())
        self._remember(iteration, games)
        self.counts["games"] += len(games.lengths)
        self.counts["steps"] += work["steps"]
        metrics = {
            "selfplay/evaluations_per_second": work["evaluations"] / seconds,
            "selfplay/workers": len(results),
            "window": self._window.positions,
            "samples_unused": self._unused_share(),
        }
        if len(games.lengths):
            metrics["selfplay/game_length"] = float(games.lengths.mean())
        return metrics | self._resignation.check(work)

    def _remember(self, iteration: int, games: Games) -> None:
        settings = self._settings
        self._positions += games.positions
        # The window grows with the run, so that the first, poor games leave it early.
        capacity = min(
            settings.window, 16 * settings.batch_size + int(self._positions * settings.window_share)
        )
        self._window.add(iteration, games, capacity)
        most = max(settings.batch_size, settings.reuse * self._window.positions)
        due = self._samples_due + settings.reuse * games.positions
        self._samples_due = min(most, due)
        self._samples_dropped += due - self._samples_due

    def _unused_share(self) -> float:
        return self._samples_dropped / max(1.0, self._settings.reuse * self._positions)

    def remarks(self) -> list[str]:
        settings, updates, remarks = self._settings, self.counts["updates"], []
        if (share := self._unused_share()) > _MOST_UNUSED:
            remarks.append(
                f"The learner could not keep up with self-play, and {share:.0%} of the samples "
                "that reuse asks for went unused. Raise simulations, most_simulations or "
                "batch_size."
            )
        is_gated = settings.recipe == "alphago-zero"
        if is_gated and (delivered := delivered_updates(self._folder, settings)) < updates:
            remarks.append(delivery_text(delivered, updates, settings))
        return remarks

    def _learn(
        self,
        window: ReplayWindow,
        most: int,
        rng: np.random.Generator,
        deadline: float,
        end: float,
        progress: float,
    ) -> dict[str, float]:
        """Up to `most` gradient steps. Only the first may pass the deadline, and none the end."""
        settings, totals = self._settings, defaultdict[str, float](float)
        started, steps = now(), 0
        while steps < most and self._pacer.has_time_for("update", deadline if steps else end):
            samples = window.sample(settings.batch_size, rng, settings.symmetry)
            rate = settings.learning_rate * schedule(progress, self.counts["updates"])
            for name, loss in self.learner.step(samples, rate).items():
                totals[f"loss/{name}"] += loss
            self.counts["updates"] += 1
            steps += 1
        self._pacer.pause()
        effort = {
            "samples": steps * settings.batch_size,
            "learning_seconds": now() - started,
        }
        return {name: total / steps for name, total in totals.items()} | effort

    def _read_demonstrations(self) -> Demonstrations:
        if self._demonstrations is None:
            settings = self._settings
            self._demonstrations = Demonstrations(self._game, settings.imitate, settings.seed)
        return self._demonstrations

    def _imitate(
        self, rng: np.random.Generator, deadline: float, end: float, progress: float
    ) -> dict[str, float]:
        """Fit the records, for their epochs or, if self-play follows, at most half of the time."""
        settings, records, size = (
            self._settings,
            self._read_demonstrations(),
            self._settings.batch_size,
        )
        needed = math.ceil(settings.imitate_epochs * records.training.positions / size)
        most = min(max(1, needed - self.counts["updates"]), 1 + needed // 20)
        with torch_threads(self._cores):
            metrics = self._learn(records.training, most, rng, deadline, end, self._imitated)
            by_time = progress * (2 if settings.self_play else 1)
            self._imitated = max(by_time, self.counts["updates"] / needed)
            same = np.random.default_rng(0)
            batches = (
                records.held_out.sample(size, same) for _ in range(1 + _TEST_POSITIONS // size)
            )
            metrics["imitate/accuracy"] = accuracy = self.learner.accuracy(batches)
        self._best = self.learner.playing_weights()
        self.progress = 0.0 if settings.self_play else self._imitated
        report = {"version": 1, "games": records.games, "held_out_games": records.held_out_games}
        write_json(
            self._folder / IMITATION, report | {"accuracy": accuracy, "unusable": records.unusable}
        )
        return metrics

    def conclude(self, iteration: int, metrics: dict[str, float]) -> dict[str, float]:
        """A last arena, lest all that was learnt since the one before be thrown away."""
        is_settled = metrics.keys() & {"arena/score", "imitate/accuracy"}
        if self._settings.recipe != "alphago-zero" or is_settled or not self.counts["updates"]:
            return {}
        return {"arena/score": self._arena(iteration)}

    def _arena_fits(self, allowance: Allowance) -> bool:
        """Whether there is time for it, if its games take as long as self-play's have."""
        spent = 60 * self._settings.minutes - allowance.most
        workers = self._actors.count + 1 if self._actors else self._cores
        per_game = spent * workers / max(1, self.counts["games"])
        return self._settings.arena_games * per_game < allowance.most

    def _arena(self, iteration: int) -> float:
        settings, candidate = self._settings, self.learner.playing_weights()
        challenger, holder = (self._agent(w, settings.simulations) for w in (candidate, self._best))
        score = match_score(self._game, challenger, holder, settings.arena_games, iteration)
        if score >= settings.arena_threshold:
            self._best = candidate
        return score

    def _agent(self, weights: Tensors, simulations: int) -> SearchAgent:
        search = search_settings(self._settings)._replace(rule=PUCT, prior_temperature=1.0)
        return SearchAgent(self._threads.backend.evaluator(weights), search, simulations)

    def agent(self) -> SearchAgent:
        return self._agent(self._best, 0)

    def snapshot(self) -> tuple[Tensors, dict[str, Any]]:
        return self._best, self._architecture.describe() | {
            "score_weight": self._settings.score_weight
        }

    def adopt(self, start: Checkpoint) -> None:
        self.learner.adopt(start)
        self._best = self.learner.playing_weights()

    def state(self) -> tuple[Tensors, dict[str, Any]]:
        tensors = self.learner.state() | with_prefix("best", self._best)
        return tensors, {  # The keys are those of the released format.
            "positions": self._positions,
            "owed": self._samples_due,
            "resign_below": self._resignation.threshold,
            "imitated": self._imitated,
            "window": self._window.iterations,
        }

    def restore(self, tensors: Tensors, record: dict[str, Any]) -> None:
        self.learner.restore(tensors)
        self._best = under_prefix("best", tensors)
        for weights in (self._best, self.learner.playing_weights()):
            self._threads.backend.evaluator(weights)
        where = f"In {self._folder / STATE}, "
        self._positions, self._samples_due, self._resignation.threshold, self._imitated = (
            real(where + key, record[key], 0, 1e18)
            for key in ("positions", "owed", "resign_below", "imitated")
        )
        self._window.restore(
            [whole(where + "window", number, 0, 10**18) for number in record["window"]]
        )
        self.progress = 0.0 if self._settings.self_play else self._imitated

    def committed(self) -> None:
        self._window.remove_old_files()

    def close(self) -> None:
        self._threads.close()
        if self._actors:
            self._actors.close()
