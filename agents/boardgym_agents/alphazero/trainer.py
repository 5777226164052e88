"""The AlphaZero trainer.

Each core is a thread, since both the search and the network release the GIL. In an iteration one
thread first makes the gradient steps owed for the last iteration's games, and then joins the rest
in self-play, so no core waits.
"""

import math
import time
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import torch

from boardgym.agent import Agent
from boardgym.games import Game
from boardgym.util.checks import real, whole
from boardgym.util.files import write_json
from boardgym.util.machine import cores, fits_in_memory
from boardgym_agents.alphazero.agent import SearchAgent
from boardgym_agents.alphazero.games import Games, join
from boardgym_agents.alphazero.imitation import Demonstrations
from boardgym_agents.alphazero.learner import Learner
from boardgym_agents.alphazero.replay import ReplayWindow
from boardgym_agents.alphazero.settings import IMITATION, AlphaZeroSettings, search_settings
from boardgym_agents.alphazero.workers import Order, RayPlayers, SelfPlayer, ThreadPlayers
from boardgym_agents.networks.checkpoint import Checkpoint, Tensors, under_prefix, with_prefix
from boardgym_agents.networks.evaluator import make_evaluator
from boardgym_agents.networks.hardware import pick_device, torch_threads
from boardgym_agents.search import Evaluator
from boardgym_agents.search.tree import bytes_for
from boardgym_agents.training.matches import match_score
from boardgym_agents.training.optimiser import schedule
from boardgym_agents.training.run import STATE, Trainer
from boardgym_agents.training.settings import check_step_fits

MAX_FALSE_RESIGNATIONS = 0.05
_DOUBTS_PER_CHECK = 40
_TEST_POSITIONS = 2000


def _check_memory(game: Game, settings: AlphaZeroSettings) -> None:
    branching = game.new_state().legal_actions().size
    check_step_fits(settings, game, settings.batch_size)
    trees = bytes_for(game, (settings.search_batch or 48) * settings.simulations, branching)
    fits_in_memory("Self-play", 2 * trees, "Lower simulations or search_batch.")
    fits_in_memory("The replay window", settings.window * (60 + 10 * branching), "Lower window.")


class AlphaZeroTrainer(Trainer):
    def __init__(
        self, game: Game, settings: AlphaZeroSettings, folder: Path, ray: str | bool | None = None
    ) -> None:
        super().__init__()
        self._game, self._settings, self._folder = game, settings, folder
        self._device = pick_device(settings.device)
        _check_memory(game, settings)
        with torch.random.fork_rng([]):
            torch.manual_seed(settings.seed)
            self._learner = Learner(game, settings, self._device)
        self._best = self._learner.network.folded_weights()
        self._evaluator(self._best)  # Fail now if the precision cannot be had.
        self._window = ReplayWindow(game, folder / "replay")
        self._books = {
            "positions": 0.0,
            "owed": 0.0,
            "resign_below": settings.resign_below,
            "imitated": 0.0 if settings.imitate else 1.0,
        }
        self._resignations = Counter[str]()
        self._demonstrations: Demonstrations | None = None
        if settings.imitate and not (folder / STATE).exists():
            self._demonstrations = Demonstrations(game, settings.imitate, settings.seed)
        self._own = SelfPlayer(game, settings)
        workers = settings.workers or cores()
        self._others: ThreadPlayers | RayPlayers
        if ray:
            self._others = RayPlayers(game, settings, ray)
            self._learner_threads = max(1, min(cores(), (self._others.count + 1) // 4))
        else:
            self._learner_threads = max(1, workers // 4)
            self._others = ThreadPlayers(game, settings, workers - self._learner_threads)

    def _evaluator(self, weights: Tensors) -> Evaluator:
        shape, precision = self._learner.network.shape, self._settings.precision
        return make_evaluator(self._game, weights, shape, self._device, precision)

    def _order(self, deadline: float) -> Order:
        weights = {name: weight.numpy() for name, weight in self._best.items()}
        seconds, shape = deadline - time.perf_counter(), self._learner.network.shape
        return Order(weights, shape, seconds, self._books["resign_below"])

    def iterate(self, iteration: int, seconds: float, progress: float) -> dict[str, float]:
        settings, books, started = self._settings, self._books, time.perf_counter()
        rng, deadline = np.random.default_rng([settings.seed, iteration]), started + seconds
        if books["imitated"] < 1:
            return self._imitate(rng, deadline, progress)
        self._others.start(self._order(deadline), rng)
        # A lone core must leave itself time to play.
        limit = deadline if self._others.count else started + seconds / 2
        owed = int(books["owed"] // settings.batch_size)
        with torch_threads(self._learner_threads):
            metrics = self._learn(self._window, owed, rng, limit, progress)
            books["owed"] -= metrics["samples"]
            if settings.recipe != "alphago-zero":
                self._best = self._learner.network.folded_weights()
            elif iteration % settings.arena_interval == 0:
                paused = time.perf_counter()
                metrics["arena/score"] = self._arena(iteration)
                deadline += time.perf_counter() - paused  # Else a lone core might never play.
        results = [self._own.play(self._order(deadline), int(rng.integers(2**63)))]
        results += self._others.collect()
        games = join([games for games, _ in results])
        work = sum((Counter(work) for _, work in results), Counter[str]())
        self._remember(iteration, games)
        self.counts["games"] += len(games.lengths)
        self.counts["steps"] += work["steps"]
        elapsed = time.perf_counter() - started
        metrics["selfplay/evaluations_per_second"] = work["evaluations"] / elapsed
        metrics["selfplay/workers"] = len(results)
        if len(games.lengths):
            metrics["selfplay/game_length"] = float(games.lengths.mean())
        return metrics | {"window": self._window.positions} | self._check_resignations(work)

    def _learn(
        self,
        window: ReplayWindow,
        most: int,
        rng: np.random.Generator,
        deadline: float,
        progress: float,
    ) -> dict[str, float]:
        """Make up to `most` gradient steps, and at least one of them."""
        settings, totals = self._settings, defaultdict[str, float](float)
        started, steps = time.perf_counter(), 0
        while steps < most and (not steps or time.perf_counter() < deadline):
            samples = window.sample(settings.batch_size, rng, settings.symmetry)
            rate = settings.learning_rate * schedule(progress, self.counts["updates"])
            for name, loss in self._learner.step(samples, rate).items():
                totals[f"loss/{name}"] += loss
            self.counts["updates"] += 1
            steps += 1
        effort = {
            "samples": steps * settings.batch_size,
            "learning_seconds": time.perf_counter() - started,
        }
        return {name: total / steps for name, total in totals.items()} | effort

    def _imitate(
        self, rng: np.random.Generator, deadline: float, progress: float
    ) -> dict[str, float]:
        """Fit the records, for their epochs or, if self-play follows, at most half of the time."""
        settings, books = self._settings, self._books
        demonstrations = self._demonstrations = self._demonstrations or Demonstrations(
            self._game, settings.imitate, settings.seed
        )
        needed = math.ceil(
            settings.imitate_epochs * demonstrations.training.positions / settings.batch_size
        )
        left, size = max(1, needed - self.counts["updates"]), settings.batch_size
        with torch_threads(settings.workers or cores()):
            metrics = self._learn(
                demonstrations.training,
                min(left, 1 + needed // 20),
                rng,
                deadline,
                books["imitated"],
            )
            by_time = progress * (2 if settings.self_play else 1)
            books["imitated"] = max(by_time, self.counts["updates"] / needed)
            same = np.random.default_rng(0)
            batches = (
                demonstrations.held_out.sample(size, same)
                for _ in range(1 + _TEST_POSITIONS // size)
            )
            metrics["imitate/accuracy"] = accuracy = self._learner.accuracy(batches)
        self._best = self._learner.network.folded_weights()
        self.progress = 0.0 if settings.self_play else books["imitated"]
        report = {
            "version": 1,
            "games": demonstrations.games,
            "held_out_games": demonstrations.held_out_games,
        }
        write_json(
            self._folder / IMITATION,
            report | {"accuracy": accuracy, "unusable": demonstrations.unusable},
        )
        return metrics

    def _remember(self, iteration: int, games: Games) -> None:
        settings, books = self._settings, self._books
        books["positions"] += games.positions
        # The window grows with the run, so that the first, poor games leave it early.
        capacity = min(settings.window, 16 * settings.batch_size + int(books["positions"]) // 3)
        self._window.add(iteration, games, capacity)
        owed = books["owed"] + settings.reuse * games.positions
        books["owed"] = min(owed, max(settings.batch_size, settings.reuse * self._window.positions))

    def _arena(self, iteration: int) -> float:
        settings, candidate = self._settings, self._learner.network.folded_weights()
        challenger, holder = (self._agent(w, settings.simulations) for w in (candidate, self._best))
        score = match_score(self._game, challenger, holder, settings.arena_games, iteration)
        if score >= settings.arena_threshold:
            self._best = candidate
        return score

    def _check_resignations(self, work: Counter[str]) -> dict[str, float]:
        """One game in ten is played out. If too many of those recover, resign later."""
        self._resignations += work
        if self._resignations["resignation_checks"] < _DOUBTS_PER_CHECK:
            return {}
        share = self._resignations["false_resignations"] / self._resignations["resignation_checks"]
        self._resignations.clear()
        threshold = self._books["resign_below"] * (0.5 if share > MAX_FALSE_RESIGNATIONS else 1.25)
        self._books["resign_below"] = min(threshold, self._settings.resign_below)
        return {"resign/false_positives": share, "resign/threshold": self._books["resign_below"]}

    def _agent(self, weights: Tensors, simulations: int) -> Agent:
        search = search_settings(self._settings)._replace(gumbel=False, prior_temperature=1.0)
        return SearchAgent(self._evaluator(weights), search, simulations)

    def agent(self) -> Agent:
        return self._agent(self._best, 0)

    def snapshot(self) -> tuple[Tensors, dict[str, Any]]:
        shape = self._learner.network.shape
        return self._best, {**shape, "score_weight": self._settings.score_weight}

    def adopt(self, start: Checkpoint) -> None:
        rng, state, seen = np.random.default_rng(0), self._game.new_state(), []
        for _ in range(1024):
            state = self._game.new_state() if state.is_terminal else state
            seen.append(state.observation())
            state.play(rng.choice(state.legal_actions()))
        self._learner.adopt(start, np.array(seen))
        self._best = start.weights

    def state(self) -> tuple[Tensors, dict[str, Any]]:
        tensors = (
            with_prefix("learner", self._learner.state_dict())
            | with_prefix("optimiser", self._learner.optimiser.tensors())
            | with_prefix("best", self._best)
        )
        return tensors, {**self._books, "window": self._window.iterations}

    def restore(self, tensors: Tensors, record: dict[str, Any]) -> None:
        self._learner.load_state_dict(under_prefix("learner", tensors))
        self._learner.optimiser.restore(under_prefix("optimiser", tensors))
        self._best = under_prefix("best", tensors)
        self._evaluator(self._best)
        where = f"In {self._folder / STATE}, "
        self._books = {key: real(where + key, record[key], 0, 1e18) for key in self._books}
        self._window.restore(
            [whole(where + "window", number, 0, 10**18) for number in record["window"]]
        )
        self.progress = 0.0 if self._settings.self_play else self._books["imitated"]

    def committed(self) -> None:
        self._window.remove_old_files()

    def close(self) -> None:
        self._others.close()
