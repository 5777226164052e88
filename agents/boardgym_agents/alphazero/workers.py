"""The self-play workers besides the trainer's own thread: local threads, or Ray actors."""

import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import torch

from boardgym.games import Game
from boardgym.util.cluster import ActorPool, connected, pack
from boardgym_agents.alphazero.games import Games
from boardgym_agents.alphazero.selfplay import SelfPlay, batch_rows
from boardgym_agents.alphazero.settings import AlphaZeroSettings
from boardgym_agents.networks.evaluator import make_evaluator, runs_in_8_bits
from boardgym_agents.networks.hardware import pick_device, torch_threads

Harvest = tuple[Games, dict[str, int]]


class Order(NamedTuple):
    """What a worker needs for one spell of self-play."""

    weights: dict[str, np.ndarray]
    shape: dict[str, Any]
    seconds: float
    resign_below: float


class SelfPlayer:
    """One worker. Its games in progress carry over from order to order."""

    def __init__(self, game: Game, settings: AlphaZeroSettings) -> None:
        self._game, self._settings = game, settings
        self._games: SelfPlay | None = None
        self.stop = threading.Event()

    def play(self, order: Order, seed: int) -> Harvest:
        settings, deadline = self._settings, time.perf_counter() + order.seconds
        weights = {name: torch.tensor(array) for name, array in order.weights.items()}
        with torch_threads(1):
            device = pick_device(settings.device)
            evaluator = make_evaluator(self._game, weights, order.shape, device, settings.precision)
            rows = batch_rows(self._game, settings, runs_in_8_bits(device, settings.precision))
            self._games = self._games or SelfPlay(self._game, settings, evaluator, rows, seed)
            return self._games.play(evaluator, deadline, order.resign_below, self.stop)


class ThreadPlayers:
    def __init__(self, game: Game, settings: AlphaZeroSettings, count: int) -> None:
        self.count = count
        self._players = [SelfPlayer(game, settings) for _ in range(count)]
        self._pool = ThreadPoolExecutor(max(1, count))
        self._calls: list[Future[Harvest]] = []

    def start(self, order: Order, rng: np.random.Generator) -> None:
        seeds = rng.integers(2**63, size=self.count).tolist()
        self._calls = [self._pool.submit(p.play, order, s) for p, s in zip(self._players, seeds)]

    def collect(self) -> list[Harvest]:
        return [call.result() for call in self._calls]

    def close(self) -> None:
        for player in self._players:
            player.stop.set()
        self._pool.shutdown()


class _Actor:
    def start(self, setup: bytes) -> None:
        self._player = SelfPlayer(*cloudpickle.loads(setup))

    def play(self, order: Order, seed: int) -> Harvest:
        return self._player.play(order, seed)


class RayPlayers:
    """The learner never waits long: a late actor's games count in the next iteration."""

    def __init__(self, game: Game, settings: AlphaZeroSettings, address: str | bool) -> None:
        self._exit = ExitStack()
        cpus = self._exit.enter_context(connected(address))
        self.count = max(1, (settings.workers or cpus) - 1)
        self._actors = ActorPool(_Actor, pack((game, settings)), self.count)
        self._exit.callback(self._actors.close)
        self._calls: dict[Any, Any] = {}
        self._patience = 0.0

    def start(self, order: Order, rng: np.random.Generator) -> None:
        import ray

        shared, self._patience = ray.put(order), 1 + order.seconds / 10
        while actors := self._actors.idle():
            for actor in actors:
                self._calls[actor.play.remote(shared, int(rng.integers(2**63)))] = actor

    def collect(self) -> list[Harvest]:
        import ray

        calls, harvests = list(self._calls), []
        for call in (
            ray.wait(calls, num_returns=len(calls), timeout=self._patience)[0] if calls else ()
        ):
            actor = self._calls.pop(call)
            try:
                harvests.append(ray.get(call))
                self._actors.release(actor)
            except ray.exceptions.RayError as error:
                self._actors.lose(actor, error)
        return harvests

    def close(self) -> None:
        self._exit.close()
