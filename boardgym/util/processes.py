"""Our own processes, and ending one together with all that it has started."""

import gc
import os
import signal
import threading
from collections import defaultdict
from contextlib import suppress

import psutil

HAS_GROUPS = hasattr(os, "killpg")


def collect_less_often() -> None:
    """Importing and compiling make millions of objects that stay, and a full pass visits each."""
    gc.set_threshold(*gc.get_threshold()[:2], 1000)


class ProcessTree:
    """A process and its descendants, even those that outlive it.

    On Unix an orphan loses its parent's id, but stays in the process `group`, by default the one
    that `pid` leads. Windows has no such groups, but there an orphan keeps the id.
    """

    def __init__(self, pid: int, group: int | None = None) -> None:
        self._members, self._group = find(pid), group or pid
        self._lock, self._is_killed = threading.RLock(), False

    def note_members(self) -> None:
        """Those noted are killed whatever group they join. psutil's `children` misses orphans."""
        children = defaultdict(list)
        for pid in psutil.pids():
            with suppress(psutil.Error):
                process = psutil.Process(pid)
                children[process.ppid()].append(process)
        with self._lock:
            for parent in self._members:  # The list grows meanwhile.
                with suppress(psutil.Error):
                    # A process id is used again, so it alone proves no kinship.
                    if parent.is_running() or not psutil.pid_exists(parent.pid):
                        born, own = parent.create_time(), children.pop(parent.pid, [])
                        self._members += [c for c in own if c.create_time() >= born]

    def kill(self) -> None:
        with self._lock:
            if self._is_killed:  # By now the group's number may be another's.
                return
            self._is_killed = True
            if HAS_GROUPS:
                with suppress(OSError):
                    os.killpg(self._group, signal.SIGKILL)
            else:
                self.note_members()
            for process in reversed(self._members):  # The first may be this very process.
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
