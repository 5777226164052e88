"""Keeping to a budget of time."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple


class Clock:
    """The seconds that a run has trained for."""

    def __init__(self, seconds: float) -> None:
        self._origin = time.perf_counter() - seconds

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._origin

    @contextmanager
    def stopped(self) -> Iterator[None]:
        before = self.seconds
        yield
        self._origin = time.perf_counter() - before


class Allowance(NamedTuple):
    """The time of one iteration. It should last `seconds`, and must not last beyond `most`."""

    seconds: float
    most: float
    progress: float  # The share of the budget that is spent.


class Pacer:
    """Whether one more step is worth starting, judging by how long the last of its kind took."""

    def __init__(self) -> None:
        self._costs: dict[str, float] = {}
        self._running: tuple[str, float] | None = None

    def has_time_for(self, kind: str, deadline: float) -> bool:
        """Call it before every step, as the time between calls is what it measures."""
        self.pause()
        now = time.perf_counter()
        if now + self._costs.get(kind, 0) / 2 > deadline:
            return False
        self._running = kind, now
        return True

    def pause(self) -> None:
        if self._running is not None:
            kind, since = self._running
            self._costs[kind], self._running = time.perf_counter() - since, None
