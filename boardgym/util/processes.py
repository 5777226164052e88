"""Starts boardgym's worker processes, and ends a process together with all that it has started."""

import gc
import multiprocessing
import os
import signal
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import psutil

HAS_GROUPS = hasattr(os, "killpg")  # Unix has process groups, and Windows does not.
_SAFE_PATH = "PYTHONSAFEPATH"
_ONE_START_AT_A_TIME = threading.Lock()


def start(
    target: Callable[..., None], arguments: tuple[Any, ...], variables: Mapping[str, str]
) -> tuple[Any, Any]:
    """Call `target(pipe, *arguments)` in a new process. Return the process and our end of the pipe.

    The target should call `serve_parent` first. `variables` are added to the process's environment.
    """
    # loky's processes do not import __main__, so a user's script needs no `if __name__` guard.
    from loky.backend import get_context

    context = get_context("loky")
    pipe, far_end = context.Pipe()
    process = context.Process(
        target=target, args=(far_end, *arguments), env=dict(variables), daemon=False
    )
    with _ONE_START_AT_A_TIME, _on_safe_path(), _as_no_daemon():
        process.start()
    far_end.close()
    return process, pipe


@contextmanager
def _on_safe_path() -> Iterator[None]:
    """Stop a Python that starts in this block from importing from the working directory.

    A user's random.py there would hide the standard module. The variable is set in this process,
    and not only in the child, because loky may also start a process that tracks resources. Its
    value is this module's name, so that `serve_parent` can tell that the user did not set it.
    """
    was_set = _SAFE_PATH in os.environ
    os.environ.setdefault(_SAFE_PATH, __name__)
    try:
        yield
    finally:
        if not was_set:
            del os.environ[_SAFE_PATH]


@contextmanager
def _as_no_daemon() -> Iterator[None]:
    """Let this process start children in this block, even if it is a daemon.

    Python forbids that to a daemon, such as a worker of multiprocessing.Pool, because its children
    might be left running. Our children end when their parent does, so the ban is not needed.
    """
    current = multiprocessing.current_process()
    was_daemon = current.daemon
    current.daemon = False
    try:
        yield
    finally:
        current.daemon = was_daemon


def thread_variables(threads: int) -> dict[str, str]:
    """Return the environment variables that set how many threads PyTorch and NumPy use."""
    return {f"{name}_NUM_THREADS": str(threads) for name in ("OMP", "MKL", "OPENBLAS")}


def serve_parent(pid: int, clean_up: Callable[[], None] = lambda: None) -> Callable[[], None]:
    """Set this process up as a worker of the process `pid`.

    The worker ignores Ctrl-C, which its parent handles. A thread watches the parent. If the parent
    ends, the thread calls `clean_up`, and kills the worker and all its descendants.

    Returns:
        A function that makes the same check at once, without waiting for the thread.
    """
    if os.environ.get(_SAFE_PATH) == __name__:
        del os.environ[_SAFE_PATH]  # A script that an agent starts must find the modules beside it.
    if HAS_GROUPS:
        os.setpgid(0, 0)  # Lead a new group, so that one signal can kill all our descendants.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_less_often()
    parents = find(pid)  # os.getppid() would not do: on Windows it still names a dead parent.

    def end_if_orphaned() -> None:
        if not any(map(is_alive, parents)):
            with suppress(OSError):
                clean_up()
            ProcessTree(os.getpid()).kill()

    def watch() -> None:
        while True:
            end_if_orphaned()
            time.sleep(0.2)

    threading.Thread(target=watch, daemon=True).start()
    return end_if_orphaned


def collect_less_often() -> None:
    """Make full garbage collections rare.

    Importing and compiling create millions of lasting objects, and a full collection visits each.
    """
    gc.set_threshold(*gc.get_threshold()[:2], 1000)


class ProcessTree:
    """A process and its descendants, including the orphans whose parents have ended.

    On Unix an orphan gets a new parent, but stays in its process group. So the tree is killed by
    its `group`, which by default is the group that `pid` leads. Windows has no process groups, but
    there an orphan keeps its parent's id, so the tree can be traced.
    """

    def __init__(self, pid: int, group: int | None = None) -> None:
        self._members = find(pid)
        self._group = group or pid
        self._lock = threading.RLock()
        self._is_killed = False

    def note_members(self) -> None:
        """Record the present descendants, so that `kill` finds any that leave the group."""
        # psutil's own `children` would miss the orphans.
        children = defaultdict(list)
        for pid in psutil.pids():
            with suppress(psutil.Error):
                process = psutil.Process(pid)
                children[process.ppid()].append(process)
        with self._lock:
            for parent in self._members:  # The list grows during the loop.
                with suppress(psutil.Error):
                    # The system reuses process ids. So skip a parent whose id now belongs to
                    # another process, and skip a "child" that is older than its parent.
                    if parent.is_running() or not psutil.pid_exists(parent.pid):
                        born = parent.create_time()
                        self._members += [
                            child
                            for child in children.pop(parent.pid, [])
                            if child.create_time() >= born
                        ]

    def kill(self) -> None:
        with self._lock:
            if self._is_killed:  # The group's id may have been reused since then.
                return
            self._is_killed = True
            if HAS_GROUPS:
                with suppress(OSError):
                    os.killpg(self._group, signal.SIGKILL)
            else:
                self.note_members()
            for process in reversed(self._members):  # The root goes last: it may be this process.
                with suppress(psutil.Error):
                    process.kill()


def find(pid: int) -> list[psutil.Process]:
    """Return a list that holds the process with this id, or an empty list if it has ended."""
    try:
        return [psutil.Process(pid)]
    except psutil.Error:
        return []


def is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
