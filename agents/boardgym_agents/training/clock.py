"""The time by which a run is measured. It counts only the time in which the run could work."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

_HEARTBEAT_SECONDS = 0.05
_SHORTEST_SUSPENSION = 1.0  # In seconds. A shorter gap may only mean that the machine is busy.


class _AwakeTime:
    """A clock that stands still while the process is suspended, by Ctrl-Z, a scheduler or sleep.

    No signal announces all of those. So during a run, a thread reads this clock twenty times a
    second. A long gap between two readings, in which the process computed nothing, is a suspension.

    In a comparison the clock also stands still for as long as the run has waited for its cores.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._watchers = 0  # How many threads are reading the clock regularly.
        self._skipped = 0.0  # The seconds for which it has stood still.
        self._excused = 0.0  # The seconds for which it has yet to stand still.
        self._last_wall = 0.0
        self._last_cpu = 0.0

    def now(self) -> float:
        with self._lock:
            wall = time.perf_counter()
            cpu = time.process_time()
            elapsed = wall - self._last_wall
            silence = elapsed - (cpu - self._last_cpu)
            if self._watchers and silence > _SHORTEST_SUSPENSION:
                self._skipped += silence
            elif self._excused:
                # The clock creeps on, so that no duration is 0 and a rate can always be computed.
                still = min(self._excused, 0.999 * elapsed)
                self._skipped += still
                self._excused -= still
            self._last_wall = wall
            self._last_cpu = cpu
            return wall - self._skipped

    def excuse(self, seconds: float) -> None:
        """Give back so many seconds. The clock stands still for that long, and never goes back."""
        self.now()
        with self._lock:
            self._excused += seconds

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Within this context, suspensions are noticed and skipped."""
        done = threading.Event()

        def beat() -> None:
            while not done.wait(_HEARTBEAT_SECONDS):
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
now = _awake.now  # Every deadline and duration of a run is measured with this.
skipping_suspensions = _awake.watching
excuse_waiting = _awake.excuse


class Pacer:
    """Decides whether one more piece of work is worth starting before a deadline.

    It expects the work to take as long as the last piece of the same kind did. It agrees if at
    least half of that fits, so that on average a run ends on time.
    """

    def __init__(self) -> None:
        self._last_seconds: dict[str, float] = {}  # By kind of work.
        self._running: tuple[str, float] | None = None  # The kind, and when it started.

    def has_time_for(self, kind: str, deadline: float) -> bool:
        """Call this before every piece of work, since it measures the time between its calls."""
        self.pause()
        started = now()
        if started + self._last_seconds.get(kind, 0) / 2 > deadline:
            return False
        self._running = kind, started
        return True

    def pause(self) -> None:
        """The current piece of work has ended, and no other follows at once."""
        if self._running is not None:
            kind, started = self._running
            self._last_seconds[kind] = now() - started
            self._running = None


def available_core_seconds() -> float:
    """A running total of the time on this process's cores that no other program took.

    That is the time which the process and its children used, plus the time that the cores were
    idle. Its own use alone would not tell a run that was crowded out from one that left cores idle.
    """
    this_process = psutil.Process()
    times_by_core = psutil.cpu_times(percpu=True)
    if hasattr(this_process, "cpu_affinity"):
        allowed = this_process.cpu_affinity()
    else:
        allowed = range(len(times_by_core))
    seconds = 0.0
    for core, times in enumerate(times_by_core):
        if core in allowed:
            seconds += times.idle + getattr(times, "iowait", 0)
    for process in (this_process, *this_process.children(recursive=True)):
        with suppress(psutil.Error):  # A child may have just ended.
            # User and system time: the process's own, and that of its children that have ended.
            seconds += sum(process.cpu_times()[:4])
    return seconds
