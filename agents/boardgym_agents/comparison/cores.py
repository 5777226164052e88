"""Keeping a run to its cores, and not charging it for the time that it waits for them."""

import os
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
from filelock import FileLock

from boardgym_agents.backends.base import torch_threads
from boardgym_agents.training.clock import excuse_waiting

_SAMPLE_SECONDS = 0.1
_SAMPLES_PER_SEARCH = 10  # Searching for child processes takes longer than reading their times.


@contextmanager
def keeping_to(cores: int) -> Iterator[None]:
    """Confine this process, and any children that it starts, to this many cores.

    Meanwhile the training clock stands still whenever other programs keep the process off its
    cores.
    """
    with ExitStack() as stack:
        if hasattr(psutil.Process, "cpu_affinity"):  # macOS lets no process choose its cores.
            allowed = psutil.Process().cpu_affinity()
            stack.callback(_pin, allowed)
            _pin(_claim(cores, allowed, stack))
        if "torch" in sys.modules:
            stack.enter_context(torch_threads(cores))
        stack.enter_context(_excusing_waits(cores))
        yield


def _claim(count: int, allowed: list[int], stack: ExitStack) -> list[int]:
    """Choose `count` cores, and lock them against other runs until `stack` closes.

    The idlest free cores come first. If too few are free, cores that other runs hold fill the list.
    """
    loads = psutil.cpu_percent(_SAMPLE_SECONDS, percpu=True)
    idlest = sorted(allowed, key=lambda core: loads[core] if core < len(loads) else 0)
    claimed: list[int] = []
    for core in idlest:
        name = f"boardgym-{psutil.Process().username()}-{socket.gethostname()}-core{core}.lock"
        with suppress(OSError):  # The lock raises an OSError if another run holds the core.
            lock = FileLock(Path(tempfile.gettempdir(), name.replace("\\", "-")), timeout=0)
            stack.enter_context(lock)
            claimed.append(core)
        if len(claimed) == count:
            break
    return list(dict.fromkeys([*claimed, *idlest]))[:count]


def _pin(cores: list[int]) -> None:
    process = psutil.Process()
    process.cpu_affinity(cores)
    if hasattr(os, "sched_setaffinity"):  # On Linux, each existing thread must be pinned too.
        for thread in process.threads():
            with suppress(OSError):
                os.sched_setaffinity(thread.id, cores)


@contextmanager
def _excusing_waits(cores: int) -> Iterator[None]:
    """Measure in a background thread how long the run waits, and take that off its clock."""
    done = threading.Event()

    def sample() -> None:
        meter = _SchedulerMeter() if Path("/proc/self/schedstat").exists() else _IdleMeter(cores)
        last = time.perf_counter()
        carried_over = 0.0
        while not done.wait(_SAMPLE_SECONDS):
            ran, waited = meter.read()
            elapsed = time.perf_counter() - last
            last += elapsed
            excuse_waiting(seconds_lost(ran, waited + carried_over, elapsed, cores))
            # A wait is reported only when it ends, so a sample may hold more seconds than fit
            # into it. The excess is carried over to the next sample.
            carried_over = min(
                max(0.0, ran + waited + carried_over - cores * elapsed), _SAMPLE_SECONDS
            )

    sampler = threading.Thread(target=sample, daemon=True)
    sampler.start()
    try:
        yield
    finally:
        done.set()
        sampler.join()


def seconds_lost(ran: float, waited: float, elapsed: float, cores: int) -> float:
    """Return how much sooner a stretch of a run would have ended with its cores to itself.

    Args:
        ran: The seconds that the run's threads spent on a core, added up.
        waited: The seconds that they spent queueing for a core, added up.
        elapsed: The length of the stretch.
    """
    # If the threads want more than the run's own cores, they are only waiting for each other.
    wanted = min(ran + waited, cores * elapsed)
    busy_threads = max(1.0, wanted / elapsed)
    return max(0.0, wanted - ran) / busy_threads


class _Meter:
    """Reads how long the threads of this process and its children have run and waited."""

    def __init__(self) -> None:
        self._processes: list[psutil.Process] = []
        self._readings = 0
        self._last = self._totals()

    def read(self) -> tuple[float, float]:
        """Return the seconds spent running and the seconds spent waiting since the last call."""
        totals = self._totals()
        ran = 0.0
        waited = 0.0
        for key in totals.keys() & self._last.keys():
            ran += totals[key][0] - self._last[key][0]
            waited += totals[key][1] - self._last[key][1]
        self._last = totals
        return ran, waited

    def _totals(self) -> dict[object, tuple[float, float]]:
        if self._readings % _SAMPLES_PER_SEARCH == 0:
            self._processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        self._readings += 1
        totals: dict[object, tuple[float, float]] = {}
        for process in self._processes:
            with suppress(psutil.Error, OSError):  # The process may have just ended.
                totals |= self._totals_of(process)
        return totals

    def _totals_of(self, process: psutil.Process) -> dict[object, tuple[float, float]]:
        raise NotImplementedError


class _SchedulerMeter(_Meter):
    """The meter for Linux, which counts both times for each thread."""

    def _totals_of(self, process: psutil.Process) -> dict[object, tuple[float, float]]:
        totals: dict[object, tuple[float, float]] = {}
        tasks = f"/proc/{process.pid}/task"
        for thread in os.listdir(tasks):
            with suppress(OSError, ValueError), open(f"{tasks}/{thread}/schedstat") as file:
                ran, waited, _ = map(int, file.read().split())
                totals[thread] = ran / 1e9, waited / 1e9
        return totals


class _IdleMeter(_Meter):
    """The meter for other systems. It assumes that the run waits whenever no core is idle."""

    def __init__(self, cores: int) -> None:
        super().__init__()
        self._cores = cores
        self._idle = psutil.cpu_times().idle
        self._time = time.perf_counter()

    def read(self) -> tuple[float, float]:
        ran, _ = super().read()
        idle = psutil.cpu_times().idle - self._idle
        elapsed = time.perf_counter() - self._time
        self._idle += idle
        self._time += elapsed
        return ran, max(0.0, self._cores * elapsed - ran - idle)

    def _totals_of(self, process: psutil.Process) -> dict[object, tuple[float, float]]:
        return {process.pid: (sum(process.cpu_times()[:2]), 0.0)}
