"""Keeping to a budget of time."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

_HEARTBEAT = 0.05
_SHORTEST_SUSPENSION = 1.0  # A shorter silence may be a busy machine's.


class _AwakeTime:
    """Time that stands still while the process is suspended, by Ctrl-Z, a scheduler or sleep.

    No signal announces all of those. But during a run a thread reads the time every heartbeat, so
    a long gap between readings in which the process computed nothing is a suspension.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._watchers = 0
        self._suspended = self._last_wall = self._last_cpu = 0.0

    def now(self) -> float:
        with self._lock:
            wall, cpu = time.perf_counter(), time.process_time()
            silence = (wall - self._last_wall) - (cpu - self._last_cpu)
            if self._watchers and silence > _SHORTEST_SUSPENSION:
                self._suspended += silence
            self._last_wall, self._last_cpu = wall, cpu
            return wall - self._suspended

    @contextmanager
    def watching(self) -> Iterator[None]:
        done = threading.Event()

        def beat() -> None:
            while not done.wait(_HEARTBEAT):
                self.now()

        heart = threading.Thread(target=beat, daemon=True)
        self.now()
        heart.start()
        self._watchers += 1
        try:
            yield
        finally:
            self._watchers -= 1
            done.set()
            heart.join()


_awake = _AwakeTime()
now = _awake.now  # Every deadline and duration of a run is by this.
skipping_suspensions = _awake.watching


class Clock:
    """The seconds that a run has trained for."""

    def __init__(self, seconds: float) -> None:
        self._origin = now() - seconds

    @property
    def seconds(self) -> float:
        return now() - self._origin

    @contextmanager
    def stopped(self) -> Iterator[None]:
        before = self.seconds
        yield
        self._origin = now() - before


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
        started = now()
        if started + self._costs.get(kind, 0) / 2 > deadline:
            return False
        self._running = kind, started
        return True

    def pause(self) -> None:
        if self._running is not None:
            kind, since = self._running
            self._costs[kind], self._running = now() - since, None
