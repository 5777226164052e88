"""Running training jobs, as many at once as the cores, the memory and the GPUs allow.

A job is one run to train. `SideBySide` decides when each job starts. A job trains in this process
(`train_here`), in a process of its own (`JobProcess`), or on a node of a Ray cluster (`RayJob`).
"""

import os
import pickle
import sys
import tempfile
import time
import traceback
import uuid
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from boardgym.fingerprint import Fingerprint
from boardgym.games import Game
from boardgym.util import cluster, machine, processes
from boardgym.util.checks import BoardgymError
from boardgym.util.files import MEGABYTE, write_atomically
from boardgym.util.pickling import dumps_by_value
from boardgym.util.tracebacks import describe_error
from boardgym_agents.backends.choice import accelerators
from boardgym_agents.comparison.cores import keeping_to
from boardgym_agents.comparison.runs import ComparedLearner, TrainedRun, run_name
from boardgym_agents.storage.run import STATE

_KILLED = -9  # The exit code after SIGKILL, with which Linux ends a process if memory runs out.

_LEAST_MEMORY = 700 * MEGABYTE  # Each run is assumed to need this, until some run needs more.
_POLL_SECONDS = 0.05


class Job(NamedTuple):
    learner: ComparedLearner
    seed: int
    game: Game
    folder: Path
    cores: int

    @property
    def name(self) -> str:
        return run_name(self.learner.name, self.seed)


@dataclass
class JobOutcome:
    """How a job ended. The job failed if `trained` is None.

    Attributes:
        error: The failure in a sentence.
        details: The failure's traceback.
        exception: The exception itself, if it was raised in this process.
        fingerprint: The learner's fingerprint after the run.
        warnings: The warnings that were raised in the job's own process.
        can_run_elsewhere: False if the learner could not be unpickled in another process.
    """

    trained: TrainedRun | None = None
    error: str = ""
    details: str = ""
    exception: Exception | None = None
    fingerprint: Fingerprint | None = None
    warnings: list[str] = field(default_factory=list)
    used_gpu: bool = False
    was_killed: bool = False
    can_run_elsewhere: bool = True


def train_here(job: Job) -> JobOutcome:
    try:
        with keeping_to(job.cores):
            outcome = JobOutcome(job.learner.train(job.game, job.folder, job.seed))
    except Exception as error:
        outcome = failed_with(error)
    outcome.fingerprint = job.learner.fingerprint()
    outcome.used_gpu = _has_used_gpu()
    return outcome


def failed_with(error: Exception) -> JobOutcome:
    message = str(error) if isinstance(error, BoardgymError) else describe_error(error)
    details = "".join(traceback.format_exception(error))
    return JobOutcome(error=message, details=details, exception=error)


def _has_used_gpu() -> bool:
    torch = sys.modules.get("torch")
    if not torch:
        return False
    uses_mps = torch.backends.mps.is_available() and torch.mps.driver_allocated_memory() > 0
    return bool(torch.cuda.is_initialized() or uses_mps)


class JobProcess:
    """A job in a process of its own. `pickled` is the job, and `variables` join its environment."""

    def __init__(
        self, pickled: bytes, folder: Path, cores: int, variables: Mapping[str, str]
    ) -> None:
        # Where a process cannot be pinned to cores, loky's variable tells it how many it has.
        limits = processes.thread_variables(cores) | {"LOKY_MAX_CPU_COUNT": str(cores)}
        arguments = pickled, folder, os.getpid()
        self._process, self._pipe = processes.start(_serve, arguments, limits | dict(variables))
        self._tree = processes.ProcessTree(self._process.pid)

    def outcome(self) -> JobOutcome | None:
        """Return the job's outcome, or None while it is running."""
        is_alive = self._process.is_alive()
        with suppress(EOFError, OSError):
            if self._pipe.poll():
                return self._pipe.recv()
        if is_alive:
            return None
        code = self._process.exitcode
        cause = ", as when memory runs out" if code == _KILLED else ""
        error = f"The run's process ended with exit code {code}{cause}."
        return JobOutcome(error=error, details=error, was_killed=code == _KILLED)

    def memory(self) -> int:
        """Return the bytes of memory that the process holds now."""
        with suppress(psutil.Error):
            return int(psutil.Process(self._process.pid).memory_info().rss)
        return 0

    def close(self) -> None:
        self._tree.kill()
        self._process.join()
        self._pipe.close()


def _serve(pipe: Connection, pickled: bytes, folder: Path, parent: int) -> None:
    processes.serve_parent(parent)
    try:
        job: Job = pickle.loads(pickled)
    except Exception as error:
        outcome = replace(failed_with(error), can_run_elsewhere=False)
    else:
        with warnings.catch_warnings(record=True) as caught:
            outcome = train_here(job._replace(folder=folder))
        outcome.warnings = list(dict.fromkeys(str(warning.message) for warning in caught))
    sys.stdout.flush()
    pipe.send(replace(outcome, exception=None))
    os._exit(0)  # A normal exit would take a second to unload PyTorch and Numba.


class RayJob:
    """A job on some node of a Ray cluster.

    If that node cannot see the run's folder, the folder's files travel there and back.
    """

    def __init__(self, pickled: bytes, folder: Path, cores: int, gpus: int) -> None:
        import ray

        self._folder = folder.absolute()
        # A node that finds this file shares the folder's file system.
        self._mark = self._folder.with_name(f".{uuid.uuid4().hex}.partial")
        write_atomically(self._mark, "")
        task = ray.remote(num_cpus=cores, num_gpus=gpus)(_train_on_node)
        self._result = task.remote(pickled, self._folder, cores, self._mark, _read_files(folder))

    def outcome(self) -> JobOutcome | None:
        import ray

        if not ray.wait([self._result], timeout=0)[0]:
            return None
        try:
            outcome, files = ray.get(self._result)
        except ray.exceptions.RayError as error:
            return failed_with(error)
        _write_files(self._folder, files)
        return outcome

    def memory(self) -> int:
        return 0  # Ray itself starts a task again if its node runs out of memory.

    def close(self) -> None:
        import ray

        ray.cancel(self._result, force=True)
        self._mark.unlink(missing_ok=True)


def _train_on_node(
    pickled: bytes, folder: Path, cores: int, mark: Path, files: dict[str, bytes]
) -> tuple[JobOutcome, dict[str, bytes]]:
    """Return the outcome, and also the run's files if this node could not see the run's folder."""
    with tempfile.TemporaryDirectory(prefix="boardgym-") as scratch:
        is_shared = mark.exists()
        if not is_shared:
            folder = Path(scratch, folder.name)
            _write_files(folder, files)
        with closing(JobProcess(pickled, folder, cores, {})) as process:
            while (outcome := process.outcome()) is None:
                time.sleep(0.1)
        return outcome, {} if is_shared else _read_files(folder)


def _read_files(folder: Path) -> dict[str, Any]:
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    # A trainer's state file declares its other files complete, so it is written last.
    for name in sorted(files, key=lambda name: name == STATE):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(folder / name, files[name])


class _Running(NamedTuple):
    job: Job
    process: JobProcess | RayJob
    gpu: str | None


class SideBySide:
    """Trains jobs side by side.

    Args:
        at_once: The most jobs that train at one time. With 0, they train in this process.
        is_timed: Whether the budget is in minutes. Timed runs do not share a GPU, because they
            would slow each other down.
        on_start: A function that is called as each job starts. Its second argument says whether the
            job has a process of its own.
    """

    def __init__(
        self, at_once: int, is_timed: bool, on_ray: bool, on_start: Callable[[Job, bool], None]
    ) -> None:
        self._at_once = at_once
        self._is_timed = is_timed
        self._on_ray = on_ray
        self._on_start = on_start
        self._running: list[_Running] = []
        self._memory_of_a_run = _LEAST_MEMORY
        self._uses_gpu: dict[str, bool] = {}  # By learner, once one of its runs has shown it.
        self._gpus: list[str] = []

    def train(self, jobs: Sequence[Job]) -> Generator[tuple[Job, JobOutcome]]:
        """Yield each job as it ends. Jobs that cannot go to another process train last."""
        here = list(jobs)
        if self._at_once and jobs:
            here = []
            if self._is_timed and any(job.learner.may_use_gpu for job in jobs):
                self._gpus = _gpu_names(self._on_ray)
            try:
                yield from self._in_processes(list(jobs), here)
            finally:
                for running in self._running:
                    running.process.close()
        for job in here:
            self._on_start(job, False)
            yield job, train_here(job)

    def _in_processes(
        self, waiting: list[Job], here: list[Job]
    ) -> Iterator[tuple[Job, JobOutcome]]:
        """Train the `waiting` jobs. Move any job that must train in this process to `here`."""
        while waiting or self._running:
            while job := next(filter(self._can_start, waiting), None):
                waiting.remove(job)
                if not self._start(job):
                    here.append(job)
            time.sleep(_POLL_SECONDS)
            for running in list(self._running):
                self._memory_of_a_run = max(self._memory_of_a_run, running.process.memory())
                outcome = running.process.outcome()
                if outcome is None:
                    continue
                running.process.close()
                self._running.remove(running)
                if not outcome.can_run_elsewhere:
                    here.append(running.job)
                elif outcome.was_killed and self._at_once > 1:
                    # Memory probably ran out, so train the job again with fewer jobs beside it.
                    self._at_once = max(1, len(self._running))
                    waiting.insert(0, running.job)
                else:
                    if outcome.trained:
                        self._uses_gpu[running.job.learner.name] = outcome.used_gpu
                    yield running.job, outcome

    def _can_start(self, job: Job) -> bool:
        if not self._running:
            return True
        has_gpu = not self._needs_gpu(job) or self._free_gpu() is not None
        return len(self._running) < self._at_once and has_gpu and self._has_memory()

    def _needs_gpu(self, job: Job) -> bool:
        """A learner that may use a GPU is assumed to, until one of its runs ends without one."""
        return bool(self._gpus) and self._uses_gpu.get(job.learner.name, job.learner.may_use_gpu)

    def _free_gpu(self) -> str | None:
        taken = {running.gpu for running in self._running}
        return next((gpu for gpu in self._gpus if gpu not in taken), None)

    def _has_memory(self) -> bool:
        """Return whether one more run fits, if every run grows as large as the largest so far."""
        if self._on_ray:
            return True
        held = sum(running.process.memory() for running in self._running)
        room = min(psutil.virtual_memory().available + held, machine.memory())
        return (len(self._running) + 1) * self._memory_of_a_run <= room

    def _start(self, job: Job) -> bool:
        """Start the job in another process. Return False if it cannot be pickled."""
        try:
            # Pickle by value, so that the job sees any changes that a script made to its modules.
            pickled = dumps_by_value(job, shared=() if self._on_ray else (Game,))
        except Exception:
            return False
        gpu = self._free_gpu() if self._needs_gpu(job) else None
        process: JobProcess | RayJob
        if self._on_ray:
            process = RayJob(pickled, job.folder, job.cores, gpus=int(gpu is not None))
        else:
            variables = {} if gpu is None else {"CUDA_VISIBLE_DEVICES": gpu}
            process = JobProcess(pickled, job.folder, job.cores, variables)
        self._running.append(_Running(job, process, gpu))
        self._on_start(job, True)
        return True


def _gpu_names(on_ray: bool) -> list[str]:
    """Return the GPUs, under the names that CUDA_VISIBLE_DEVICES takes."""
    if on_ray:
        return [str(number) for number in range(cluster.gpus())]
    found = accelerators()
    if "cuda" not in found:
        return list(found)
    import torch

    count = torch.cuda.device_count()
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return visible.split(",")[:count] if visible else [str(number) for number in range(count)]
