"""A process and those that it starts, which must not outlive it."""

import os
import subprocess
import threading
from collections.abc import Sequence
from contextlib import suppress

from boardgym.util import processes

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
        self._members = set(processes.find(self.head.pid))
        self._lock, self._has_ended = threading.RLock(), False
        threading.Thread(target=self._watch, daemon=True).start()

    def note_members(self) -> None:
        with self._lock:
            self._members.update(processes.descendants(self._members))

    def end(self) -> None:
        with self._lock:
            if self._has_ended:
                return
            self._has_ended = True
            self.note_members()
            with suppress(OSError):
                self.head.kill()
            self._end_group()
            processes.kill(self._members)

    def _end_group(self) -> None:
        if self._guard:
            self._guard.communicate(b"\n")

    def _watch(self) -> None:
        self.head.wait()
        self.end()
