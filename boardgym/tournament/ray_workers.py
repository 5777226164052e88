"""Playing fixtures on Ray.

Each Ray actor runs a `WorkerPool` with one worker. An agent that hangs or crashes is therefore
judged exactly as on one machine, and the loss of an actor is never an agent's fault.
"""

import math
import time
from collections import deque
from collections.abc import Generator, Iterator
from itertools import islice
from typing import Any, NamedTuple

import cloudpickle
import ray

from boardgym.tournament.played import PlayedGame
from boardgym.tournament.referee import RefereeSetup
from boardgym.tournament.schedule import Fixture
from boardgym.tournament.workers import WorkerPool, next_chunk_size
from boardgym.util.cluster import ActorPool, pack

_REPORT_SECONDS = 0.05


class _PlayingActor:
    def start(self, packed: bytes) -> None:
        setup, games_at_once = cloudpickle.loads(packed)
        self._pool = WorkerPool(setup, games_at_once, size=1, threads=1)

    def play(self, fixtures: list[Fixture]) -> Iterator[list[PlayedGame]]:
        """Yield the games. Very quick games go in groups, since a message takes longer."""
        games = []
        sent_at = 0.0
        for played in self._pool.play(iter(fixtures), len(fixtures)):
            games.append(played)
            is_slow_game = sum(played.seconds) > _REPORT_SECONDS / 10
            if is_slow_game or time.monotonic() > sent_at + _REPORT_SECONDS:
                yield games
                games = []
                sent_at = time.monotonic()
        yield games


class _Chunk(NamedTuple):
    """The fixtures that one actor is playing. `unfinished` holds them by number."""

    actor: Any
    unfinished: dict[int, Fixture]
    sent_at: float


class RayWorkerPool:
    """Spreads fixtures over `size` actors. The games of a lost actor are played again."""

    def __init__(self, setup: RefereeSetup, games_at_once: int, size: int, has_gpu: bool) -> None:
        self._actors = ActorPool(_PlayingActor, pack((setup, games_at_once)), size, has_gpu)
        self._games_at_once = games_at_once
        self._size = size

    def play(self, fixtures: Iterator[Fixture], count: int) -> Generator[PlayedGame]:
        """Play `count` fixtures, and yield the games in the order in which they end."""
        chunks: dict[Any, _Chunk] = {}  # The key is the stream on which the actor sends its games.
        retries = deque[Fixture]()
        chunk_size = 1
        while count:
            for actor in self._actors.idle(timeout=0 if chunks else 0.1):
                wanted = min(max(chunk_size, self._games_at_once), math.ceil(count / self._size))
                work = [retries.popleft() for _ in range(min(wanted, len(retries)))]
                work += islice(fixtures, wanted - len(work))
                if work:
                    unfinished = {fixture.number: fixture for fixture in work}
                    chunks[actor.play.remote(work)] = _Chunk(actor, unfinished, time.monotonic())
                else:
                    self._actors.release(actor)
            if not chunks:
                continue
            ready, _ = ray.wait(list(chunks), timeout=0.1)
            for stream in ready:
                chunk = chunks[stream]
                try:
                    games = ray.get(next(stream))
                except StopIteration:
                    took = time.monotonic() - chunk.sent_at
                    chunk_size = next_chunk_size(chunk_size, took, aim=1.0)
                    self._actors.release(chunk.actor)
                    retries.extend(chunks.pop(stream).unfinished.values())
                except ray.exceptions.RayError as error:
                    self._actors.lose(chunk.actor, error)
                    retries.extend(chunks.pop(stream).unfinished.values())
                else:
                    for played in games:
                        del chunk.unfinished[played.index]
                    count -= len(games)
                    yield from games

    def close(self) -> None:
        self._actors.close()
