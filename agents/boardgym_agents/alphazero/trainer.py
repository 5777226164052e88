"""The AlphaZero trainer.

Each core is a thread, since both the search and the network release the GIL. In an iteration one
thread first makes the gradient steps owed for the last iteration's games, and then joins the rest
in self-play, so no core waits.
"""

import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import torch

from boardgym._util.checks import cores
from boardgym.agent import Agent
from boardgym.games import Game
from boardgym_agents.alphazero.agent import SearchAgent
from boardgym_agents.alphazero.learner import Learner
from boardgym_agents.alphazero.replay import Games, ReplayWindow, join
from boardgym_agents.alphazero.selfplay import SelfPlay
from boardgym_agents.alphazero.settings import AlphaZeroSettings
from boardgym_agents.learning.checkpoint import Checkpoint, Tensors, under_prefix, with_prefix
from boardgym_agents.learning.encoding import Evaluator
from boardgym_agents.learning.evaluator import make_evaluator
from boardgym_agents.learning.hardware import pick_device, torch_threads
from boardgym_agents.learning.matches import match_score
from boardgym_agents.learning.optimiser import schedule
from boardgym_agents.learning.run import Trainer

MAX_FALSE_RESIGNATIONS = 0.05
_DOUBTS_PER_CHECK = 40


class AlphaZeroTrainer(Trainer):
    def __init__(self, game: Game, settings: AlphaZeroSettings, folder: Path) -> None:
        super().__init__()
        self._game, self._settings = game, settings
        self._device = pick_device(settings.device)
        with torch.random.fork_rng([]):
            torch.manual_seed(settings.seed)
            self._learner = Learner(game, settings, self._device)
        self._best = self._learner.network.folded_weights()
        self._window = ReplayWindow(game, folder / "replay")
        self._books = {"positions": 0, "owed": 0.0, "resign_below": settings.resign_below}
        self._resignations = Counter[str]()
        workers = settings.workers or cores()
        self._learner_threads = max(1, workers // 4)
        self._player_count = workers - self._learner_threads + 1
        self._players: list[SelfPlay] = []
        self._pool = ThreadPoolExecutor(self._player_count)
        self._stop = threading.Event()

    def _evaluator(self, weights: Tensors) -> Evaluator:
        shape, precision = self._learner.network.shape, self._settings.precision
        return make_evaluator(self._game, weights, shape, self._device, precision)

    def iterate(self, iteration: int, seconds: float, progress: float) -> dict[str, float]:
        settings, books, started = self._settings, self._books, time.perf_counter()
        rng = np.random.default_rng([settings.seed, iteration])
        evaluator, deadline = self._evaluator(self._best), started + seconds
        while len(self._players) < self._player_count:
            self._players.append(SelfPlay(self._game, settings, evaluator, rng.integers(2**63)))

        def play(player: SelfPlay, evaluator: Evaluator) -> tuple[Games, dict[str, int]]:
            with torch_threads(1):
                return player.play(evaluator, deadline, books["resign_below"], self._stop)

        with torch_threads(self._learner_threads):
            others = [self._pool.submit(play, player, evaluator) for player in self._players[1:]]
            # A lone core must leave itself time to play.
            metrics = self._learn(rng, deadline if others else started + seconds / 2, progress)
            if settings.recipe != "alphago-zero":
                self._best = self._learner.network.folded_weights()
            elif iteration % settings.arena_interval == 0:
                metrics["arena/score"] = self._arena(iteration)
            results = [play(self._players[0], self._evaluator(self._best))]
            results += [future.result() for future in others]
        games = join([games for games, _ in results])
        work = sum((Counter(work) for _, work in results), Counter[str]())
        self._remember(iteration, games)
        self.counts["games"] += len(games.lengths)
        self.counts["steps"] += work["steps"]
        metrics["selfplay/evaluations_per_second"] = work["evaluations"] / (
            time.perf_counter() - started
        )
        if len(games.lengths):
            metrics["selfplay/game_length"] = float(games.lengths.mean())
        return metrics | {"window": self._window.positions} | self._check_resignations(work)

    def _learn(
        self, rng: np.random.Generator, deadline: float, progress: float
    ) -> dict[str, float]:
        settings, books = self._settings, self._books
        totals: dict[str, float] = {}
        started, steps = time.perf_counter(), 0
        while books["owed"] >= settings.batch_size and (
            not steps or time.perf_counter() < deadline
        ):
            samples = self._window.sample(settings.batch_size, rng, settings.symmetry)
            rate = settings.learning_rate * schedule(progress, self.counts["updates"])
            for name, loss in self._learner.step(samples, rate).items():
                totals[f"loss/{name}"] = totals.get(f"loss/{name}", 0.0) + loss
            books["owed"] -= settings.batch_size
            self.counts["updates"] += 1
            steps += 1
        means = {name: total / steps for name, total in totals.items()}
        return means | {"learning_seconds": time.perf_counter() - started}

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
        if self._resignations["doubts"] < _DOUBTS_PER_CHECK:
            return {}
        share = self._resignations["comebacks"] / self._resignations["doubts"]
        self._resignations.clear()
        threshold = self._books["resign_below"] * (0.5 if share > MAX_FALSE_RESIGNATIONS else 1.25)
        self._books["resign_below"] = min(threshold, self._settings.resign_below)
        return {"resign/false_positives": share, "resign/threshold": self._books["resign_below"]}

    def _agent(self, weights: Tensors, simulations: int) -> Agent:
        search = self._settings._search()._replace(gumbel=False)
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
        self._books = {key: float(record[key]) for key in self._books}
        self._window.restore(record["window"])

    def committed(self) -> None:
        self._window.remove_old_files()

    def close(self) -> None:
        self._stop.set()
        self._pool.shutdown()
