"""Self-play in other processes: children of this one, or Ray's actors.

A thread of self-play holds Python's GIL between its batches, and a gradient step needs the GIL
hundreds of times. So beside many such threads, the learner would spend most of its time waiting.
Each process has a GIL of its own.

Both kinds of process run a `_Host`, which has `ThreadWorkers` of its own.
"""

import math
import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
import numpy as np

from boardgym.util import processes
from boardgym.util.checks import BoardgymError
from boardgym.util.cluster import ActorPool, gpus, pack
from boardgym.util.machine import cores
from boardgym_agents.alphazero.selfplay import SelfPlaySetup
from boardgym_agents.alphazero.workers import Assignment, ThreadWorkers, WorkerResult
from boardgym_agents.backends.base import Backend
from boardgym_agents.backends.choice import playing_backend, wants_gpu
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.training.clock import now

_ACTOR_START_SECONDS = 30  # How long to wait for Ray's first actor.
# Four threads seldom wait for each other's GIL, and they use less memory than four processes.
_THREADS_PER_PROCESS = 4


def _for_sending(work: Assignment) -> Assignment:
    """Another process has another clock, so the deadline is sent as the seconds that are left."""
    return work._replace(deadline=work.deadline - now())


def _as_received(work: Assignment) -> Assignment:
    return work._replace(deadline=now() + work.deadline)


class _Host:
    """The workers of one process. Its methods take assignments that `_for_sending` made."""

    def set_up(self, setup: SelfPlaySetup, backend: Backend, numbers: range) -> None:
        self._workers = ThreadWorkers(setup, backend, numbers)

    def start_playing(self, work: Assignment, workers: int, threads: int) -> None:
        self._workers.start(_as_received(work), workers, threads)

    def finish_playing(self, work: Assignment) -> list[WorkerResult]:
        return self._workers.finish(_as_received(work))


# Children of this process.


class ProcessWorkers:
    """Does what `ThreadWorkers` does, but in child processes.

    The workers are dealt out to the processes in turn, and so are the threads.
    """

    def __init__(self, setup: SelfPlaySetup, backend: Backend, count: int) -> None:
        self.count = count
        self.batch_rows = setup.settings.search_batch or backend.batch_rows(_THREADS_PER_PROCESS)
        self._setup = setup
        self._backend = backend
        self._children: list[_Child] = []

    def _dealt_out(self, count: int) -> list[range]:
        """Deal the numbers below `count` to the processes in turn."""
        process_count = math.ceil(self.count / _THREADS_PER_PROCESS)
        return [range(first, count, process_count) for first in range(process_count)]

    def _started_children(self) -> list["_Child"]:
        """The processes start at their first use, so a run with nothing to do starts none."""
        if not self._children:
            shares = self._dealt_out(self.count)
            self._children.extend(_Child() for _ in shares)
            for child, numbers in zip(self._children, shares):
                child.call("set_up", self._setup, self._backend, numbers)
        return self._children

    def start(self, work: Assignment, workers: int, threads: int) -> None:
        work = _with_arrays(work)
        shares = zip(self._started_children(), self._dealt_out(workers), self._dealt_out(threads))
        for child, its_workers, its_threads in shares:
            child.call("start_playing", _for_sending(work), len(its_workers), len(its_threads))

    def finish(self, work: Assignment) -> list[WorkerResult]:
        work = _with_arrays(work)
        for child in self._started_children():
            child.call("finish_playing", _for_sending(work))
        by_number: dict[int, WorkerResult] = {}
        for child, numbers in zip(self._children, self._dealt_out(self.count)):
            by_number.update(zip(numbers, child.last_result()))
        return [by_number[number] for number in range(self.count)]

    def close(self) -> None:
        for child in self._children:
            child.close()


def _with_arrays(work: Assignment) -> Assignment:
    """With arrays in place of tensors, a process that receives the weights needs no PyTorch."""
    return work._replace(weights={name: np.asarray(work.weights[name]) for name in work.weights})


class _Child:
    """A child process with a `_Host`, whose methods can be called without waiting for them."""

    def __init__(self) -> None:
        variables = processes.thread_variables(1)
        self._process, self._pipe = processes.start(_serve, (os.getpid(),), variables)
        self._tree = processes.ProcessTree(self._process.pid)
        self._unanswered_calls = 0

    def call(self, method: str, *arguments: Any) -> None:
        with _explaining_a_lost_process():
            self._pipe.send_bytes(cloudpickle.dumps((method, arguments)))
        self._unanswered_calls += 1

    def last_result(self) -> Any:
        """Wait for all the calls so far. If one of them raised an error, raise it here."""
        result = None
        while self._unanswered_calls:
            with _explaining_a_lost_process():
                answer = self._pipe.recv_bytes()
            self._unanswered_calls -= 1
            result = cloudpickle.loads(answer)
            if isinstance(result, Exception):
                raise result
        return result

    def close(self) -> None:
        self._tree.kill()
        self._process.join()
        self._pipe.close()


@contextmanager
def _explaining_a_lost_process() -> Iterator[None]:
    try:
        yield
    except (EOFError, OSError):
        raise BoardgymError(
            "A process of self-play has died. If the memory ran out, lower workers. The same "
            "command resumes the run."
        ) from None


def _serve(pipe: Any, parent: int) -> None:
    """The main function of a `_Child`. It answers each call with its result, or with its error."""
    processes.serve_parent(parent)
    host = _Host()
    with suppress(EOFError, OSError):  # The parent has ended.
        while True:
            call = pipe.recv_bytes()
            try:
                method, arguments = cloudpickle.loads(call)
                result = getattr(host, method)(*arguments)
            except BoardgymError as error:
                result = error
            except Exception:  # Another error might not pickle, and would lose its traceback.
                result = RuntimeError(f"Self-play failed:\n{traceback.format_exc()}")
            pipe.send_bytes(cloudpickle.dumps(result))


# Ray's actors.


class _Actor(_Host):
    """A `_Host` that may be on another machine, and so chooses where its network plays."""

    def start(self, packed: bytes) -> None:
        setup, architecture, threads = cloudpickle.loads(packed)
        settings = setup.settings
        backend = playing_backend(
            setup.game, architecture, settings.device, settings.precision, in_batches=True
        )
        self.set_up(setup, backend, range(min(threads, cores())))

    def play(self, work: Assignment, seed: int) -> list[WorkerResult]:
        """All actors share one assignment, so each actor's seed is a separate argument."""
        return self.finish_playing(work._replace(seed=seed))


class RayWorkers:
    """Self-play on Ray's actors. If an actor is late, its games count in the next iteration.

    There is an actor for each core but the learner's. If the network plays on a GPU, there is
    instead an actor for each GPU, with several threads.
    """

    def __init__(self, setup: SelfPlaySetup, architecture: Architecture) -> None:
        settings = setup.settings
        threads = max(1, (settings.workers or 1) - 1)  # One of the workers is the learner.
        needs_gpu = wants_gpu(setup.game, architecture, settings.device, settings.precision)
        devices = min(gpus(), threads) if needs_gpu else 0
        actors = devices or threads
        packed = pack((setup, architecture, threads // actors))
        self._actors = ActorPool(_Actor, packed, actors, has_gpu=devices > 0)
        self._actor_of_call: dict[Any, Any] = {}  # The calls that have not been collected.
        self._has_begun = False

    def start(self, work: Assignment) -> None:
        """Give this work to every idle actor."""
        import ray

        rng = np.random.default_rng(work.seed)
        shared = ray.put(_for_sending(work))
        # Wait for the first actor only. Later actors join when they are ready.
        while actors := self._actors.idle(timeout=0 if self._has_begun else _ACTOR_START_SECONDS):
            self._has_begun = True
            for actor in actors:
                call = actor.play.remote(shared, int(rng.integers(2**63)))
                self._actor_of_call[call] = actor

    def collect(self, patience: float) -> list[WorkerResult]:
        """The results of the actors that finish within so many seconds."""
        import ray

        calls = list(self._actor_of_call)
        if not calls:
            return []
        finished, _ = ray.wait(calls, num_returns=len(calls), timeout=patience)
        results = []
        for call in finished:
            actor = self._actor_of_call.pop(call)
            try:
                results += ray.get(call)
                self._actors.release(actor)
            except ray.exceptions.RayError as error:
                self._actors.lose(actor, error)
        return results

    def close(self) -> None:
        self._actors.close()
