"""Finding and ending a process's descendants, also where there are no process groups."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

import psutil


def descendants(ancestors: Iterable[psutil.Process]) -> list[psutil.Process]:
    """Windows leaves an orphan its parent's id, so there an ancestor may already have ended."""
    children = defaultdict(list)
    for pid in psutil.pids():
        with suppress(psutil.Error):
            process = psutil.Process(pid)
            children[process.ppid()].append(process)
    parents, found = list(ancestors), []
    while parents:
        parent = parents.pop()
        with suppress(psutil.Error):
            # A process id is used again, so it alone proves no kinship.
            if parent.is_running() or not psutil.pid_exists(parent.pid):
                born = parent.create_time()
                own = [c for c in children.pop(parent.pid, []) if c.create_time() >= born]
                found += own
                parents += own
    return found


def kill(processes: Iterable[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.kill()


def find(pid: int) -> list[psutil.Process]:
    """That process, unless it is gone."""
    try:
        return [psutil.Process(pid)]
    except psutil.Error:
        return []


def is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
