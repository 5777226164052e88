"""An engine's process, and a conversation with it that cannot hang."""

import os
import queue
import subprocess
import threading
import time
import weakref
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import IO

from boardgym.util import processes
from boardgym.util.checks import BoardgymError, brief

_MAX_RESPONSE = 2**20
# It leads a new process group, and ends that when its input closes, as it does if we are killed.
_GUARD = ("/bin/sh", "-c", "read line; kill -s KILL 0")


class EngineLostError(BoardgymError):
    """The engine has crashed or hung, and has been ended."""


class RefusedError(BoardgymError):
    """The engine answered a command with an error."""


class EngineProcess:
    def __init__(self, arguments: Sequence[str], timeout: float) -> None:
        self.name, self._timeout = os.path.basename(arguments[0]), timeout
        try:
            process, self._tree = _start(arguments)
        except (OSError, ValueError) as error:
            raise BoardgymError(
                f"Cannot start {brief(arguments[0])}: {getattr(error, 'strerror', error)}. "
                "Install the engine, or give its full path."
            ) from None
        self._has_answered = False
        assert process.stdin is not None
        self._input = process.stdin
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        threading.Thread(target=_read, args=(process.stdout, self._lines), daemon=True).start()
        self._complaint: deque[bytes] = deque([b""], maxlen=1)
        self._listener = threading.Thread(
            target=_keep_last_line, args=(process.stderr, self._complaint), daemon=True
        )
        self._listener.start()
        # Also runs when this object is collected, and when Python exits.
        self.close = weakref.finalize(self, _end, process, self._tree, os.getpid())

    def send(self, command: str) -> str:
        try:
            self._input.write(f"{command}\n".encode())
            self._input.flush()
            response = self._receive()
        except queue.Empty:
            problem = f"gave no answer within {self._timeout:g} seconds"
        except (OSError, ValueError):
            problem = "stopped"
        except BaseException:  # After Ctrl-C its late answer would be taken for the next one.
            self.close()
            raise
        else:
            if not self._has_answered:  # By now it has started its helpers.
                self._has_answered = True
                self._tree.note_members()
            if response.startswith("?"):
                raise RefusedError(
                    f"{self.name} refused {brief(command)}: {brief(response[1:].strip())}."
                )
            return response[1:].strip()
        self.close()
        self._listener.join(0.5)
        last_words = self._complaint[0].decode(errors="replace").strip()
        saying = f", saying {brief(last_words)}" if last_words else ""
        raise EngineLostError(
            f"{self.name} {problem} on {brief(command)}{saying}. Try its command by hand."
        )

    def _receive(self) -> str:
        deadline, lines = time.monotonic() + self._timeout, list[str]()
        while time.monotonic() < deadline:
            line = self._lines.get(timeout=max(0, deadline - time.monotonic()))
            if not line:
                raise BrokenPipeError
            text = line.decode(errors="replace").strip()
            if lines and not text:
                return "\n".join(lines)
            if lines or text.startswith(("=", "?")):  # Some engines print a banner first.
                lines.append(text)
        raise queue.Empty


def _start(arguments: Sequence[str]) -> tuple[subprocess.Popen[bytes], processes.ProcessTree]:
    """Once the engine has ended, for whatever reason, so do its descendants."""
    pipe, group = subprocess.PIPE, None
    with ExitStack() as stack:
        if processes.HAS_GROUPS:
            group = stack.enter_context(subprocess.Popen(_GUARD, stdin=pipe, process_group=0)).pid
        process = subprocess.Popen(
            arguments, stdin=pipe, stdout=pipe, stderr=pipe, process_group=group
        )
        tree, guard = processes.ProcessTree(process.pid, group), stack.pop_all()

    def watch() -> None:
        with guard:
            process.wait()
            tree.note_members()
            tree.kill()

    threading.Thread(target=watch, daemon=True).start()
    return process, tree


def _read(stream: IO[bytes], lines: queue.SimpleQueue[bytes]) -> None:
    """An engine that floods us is cut off, as if it had stopped."""
    since_response = 0
    with stream:
        while since_response < _MAX_RESPONSE and (line := stream.readline(_MAX_RESPONSE)):
            since_response = (
                0 if line[:1] == b"=" and lines.qsize() < 100 else since_response + len(line)
            )
            lines.put(line)
    lines.put(b"")


def _keep_last_line(stream: IO[bytes], last: deque[bytes]) -> None:
    with stream:
        last.extend(filter(bytes.strip, iter(lambda: stream.readline(1000), b"")))


def _end(process: subprocess.Popen[bytes], tree: processes.ProcessTree, owner: int) -> None:
    if os.getpid() != owner:  # A forked copy must leave the engine to its owner.
        return
    assert process.stdin is not None
    if process.returncode is None:
        tree.note_members()
    with suppress(OSError, subprocess.TimeoutExpired):
        with process.stdin:
            process.stdin.write(b"quit\n")
        process.wait(0.5)
    tree.kill()
    with suppress(subprocess.TimeoutExpired):
        process.wait(5)
