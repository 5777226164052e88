"""Playing fixtures on Ray.

Each actor runs a local pool of one worker, so hung and crashing agents are judged exactly as on
one machine, and the loss of an actor is never an agent's fault.
"""

import math
import time
from collections import deque
from collections.abc import Generator, Iterator
from itertools import chain, islice
from typing import Any

import cloudpickle
import ray

from boardgym.tournament.pairing.schedule import Fixture
from boardgym.tournament.played import PlayedGame
from boardgym.tournament.playing.pool import Pool, next_chunk_size
from boardgym.tournament.playing.referee import Setup
from boardgym.util.cluster import ActorPool, pack

_REPORT_SECONDS = 0.05


class _Actor:
    def start(self, packed: bytes) -> None:
        setup, width = cloudpickle.loads(packed)
        self._pool = Pool(setup, width, size=1, threads=1)

    def play(self, fixtures: list[Fixture]) -> Iterator[list[PlayedGame]]:
        """Very quick games are reported a few at a time, as a message costs more than they do."""
        games, sent = [], 0.0
        for played in self._pool.play(iter(fixtures), len(fixtures)):
            games.append(played)
            if (
                time.monotonic() > sent + _REPORT_SECONDS
                or sum(played.seconds) > _REPORT_SECONDS / 10
            ):
                yield games
                games, sent = [], time.monotonic()
        yield games


class RayPool:
    def __init__(self, setup: Setup, width: int, size: int, has_gpu: bool) -> None:
        self._actors = ActorPool(_Actor, pack((setup, width)), size, has_gpu)
        self._width, self._size = width, size

    def play(self, fixtures: Iterator[Fixture], count: int) -> Generator[PlayedGame]:
        calls: dict[Any, tuple[Any, dict[int, Fixture], float]] = {}
        again, chunk = deque[Fixture](), 1
        while count:
            for actor in self._actors.idle(timeout=0 if calls else 0.1):
                wanted = min(max(chunk, self._width), math.ceil(count / self._size))
                retries = (again.popleft() for _ in range(len(again)))
                if work := list(islice(chain(retries, fixtures), wanted)):
                    unfinished = {fixture.number: fixture for fixture in work}
                    calls[actor.play.remote(work)] = actor, unfinished, time.monotonic()
                else:
                    self._actors.release(actor)
            for stream in ray.wait(list(calls), timeout=0.1)[0] if calls else ():
                actor, unfinished, since = calls[stream]
                try:
                    games = ray.get(next(stream))
                except StopIteration:
                    chunk = next_chunk_size(chunk, time.monotonic() - since, aim=1.0)
                    self._actors.release(actor)
                except ray.exceptions.RayError as error:
                    self._actors.lose(actor, error)
                else:
                    for played in games:
                        del unfinished[played.index]
                    count -= len(games)
                    yield from games
                    continue
                again.extend(calls.pop(stream)[1].values())

    def close(self) -> None:
        self._actors.close()
