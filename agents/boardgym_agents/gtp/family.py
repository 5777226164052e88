"""A process and those that it starts, which must not outlive it."""

import os
import subprocess
import threading
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

import psutil

HAS_GROUPS = hasattr(os, "killpg")
# It leads a new process group, and ends that when its input closes, as it does if we are killed.
_GUARD = ("/bin/sh", "-c", "read line; kill -s KILL 0")


class Family:
    """Once the `head` has ended, for whatever reason, so do its descendants.

    On Unix an orphan loses its parent's id, but stays in the process group. Windows has no such
    groups, but there an orphan keeps the id. One that is noted in time is found in any case.
    """

    def __init__(self, arguments: Sequence[str]) -> None:
        pipe = subprocess.PIPE
        self._guard = subprocess.Popen(_GUARD, stdin=pipe, process_group=0) if HAS_GROUPS else None
        group = self._guard.pid if self._guard else None
        try:
            self.head = subprocess.Popen(
                arguments, stdin=pipe, stdout=pipe, stderr=pipe, process_group=group
            )
        except BaseException:
            self._end_group()
            raise
        self._members: set[psutil.Process] = set()
        with suppress(psutil.Error):
            self._members.add(psutil.Process(self.head.pid))
        self._lock, self._has_ended = threading.RLock(), False
        threading.Thread(target=self._watch, daemon=True).start()

    def note_members(self) -> None:
        children = defaultdict(list)
        for pid in psutil.pids():
            with suppress(psutil.Error):
                process = psutil.Process(pid)
                children[process.ppid()].append(process)
        with self._lock:
            parents = list(self._members)
            while parents:
                parent = parents.pop()
                with suppress(psutil.Error):
                    # A process id is used again, so it alone proves no kinship.
                    if parent.is_running() or not psutil.pid_exists(parent.pid):
                        born, found = parent.create_time(), children.pop(parent.pid, [])
                        found = [child for child in found if child.create_time() >= born]
                        self._members.update(found)
                        parents += found

    def end(self) -> None:
        with self._lock:
            if self._has_ended:
                return
            self._has_ended = True
            self.note_members()
            with suppress(OSError):
                self.head.kill()
            self._end_group()
            for member in self._members:
                with suppress(psutil.Error):
                    member.kill()

    def _end_group(self) -> None:
        if self._guard:
            self._guard.communicate(b"\n")

    def _watch(self) -> None:
        self.head.wait()
        self.end()
