"""An engine's process: splitting its command line, starting it, talking to it, and ending it.

Threads read the engine's output, so waiting for an answer can time out. However an engine ends,
the processes that it started are ended too.
"""

import os
import queue
import re
import shlex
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

IS_WINDOWS = os.name == "nt"

# An engine is cut off if it writes this many bytes without beginning a new response.
_LARGEST_RESPONSE = 2**20
# While this many lines are unread, a new response does not restart that count of bytes. So an
# engine that writes endless short responses is cut off too.
_MOST_UNREAD_LINES = 100

# The guard is a shell that leads the engine's process group. It waits for its input to close, and
# then kills the whole group. The input closes even if Python is killed, so no engine lives on.
_GUARD = ("/bin/sh", "-c", "read line; kill -s KILL 0")

# One word of a Windows command line. The quantifiers *+ and ++ never give back what they matched.
_WINDOWS_WORD = re.compile(
    r"""
    \s*+
    (?:
        '(?P<single_quoted>[^']*+)'
      | (?P<ordinary>(?:
            \\[\\"]                     # A backslash before a backslash or a double quote.
          | [^\s"]                      # Any other character but white space or a double quote.
          | "(?:\\[\\"]|[^"])*+"        # A part in double quotes, which may hold white space.
        )++)
    )
    (?!\S)                              # White space or the end must follow.
    """,
    re.VERBOSE,
)
_BACKSLASHES_AND_QUOTE = re.compile(r'(\\*)"')


class EngineLostError(BoardgymError):
    """The engine has crashed or hung, and its process has been ended."""


class RefusedError(BoardgymError):
    """The engine answered a command with an error."""


def split_command(command: str) -> list[str]:
    """Split a command line into words, by the operating system's rules for quotes.

    A `~` at the start of the program's path is expanded.
    """
    try:
        words = _split_for_windows(command.strip()) if IS_WINDOWS else shlex.split(command.strip())
    except (ValueError, AttributeError, TypeError):  # A quote is left open, or this is no text.
        words = []
    if not words:
        raise BoardgymError(f"Cannot read the command {brief(command)}. Check its quotes.")
    return [os.path.expanduser(words[0]), *words[1:]]


def _split_for_windows(command: str) -> list[str]:
    """Split a command line in which paths hold backslashes. Raise ValueError for an open quote.

    A backslash is an escape only before a double quote. Single quotes count only if they enclose a
    whole word.
    """
    words = []
    position = 0
    while position < len(command):
        word = _WINDOWS_WORD.match(command, position)
        if word is None:
            raise ValueError
        if word["ordinary"]:
            words.append(_BACKSLASHES_AND_QUOTE.sub(_unescape, word["ordinary"]))
        else:
            words.append(word["single_quoted"])
        position = word.end()
    return words


def _unescape(match: re.Match[str]) -> str:
    """Halve the backslashes before a double quote.

    If their number is odd, the last backslash escapes the quote, which is then kept. Otherwise the
    quote is dropped.
    """
    pairs, left_over = divmod(len(match[1]), 2)
    quote = '"' if left_over else ""
    return "\\" * pairs + quote


class EngineProcess:
    """A running engine.

    Args:
        arguments: The program and its arguments.
        timeout: The seconds to wait for each answer.

    Attributes:
        close: Call this to end the engine. It also runs when this object is garbage-collected, and
            when Python exits.
    """

    def __init__(self, arguments: Sequence[str], timeout: float) -> None:
        self.name = os.path.basename(arguments[0])
        self._timeout = timeout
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
        threading.Thread(
            target=_queue_lines, args=(process.stdout, self._lines), daemon=True
        ).start()
        self._last_error_line: deque[bytes] = deque([b""], maxlen=1)
        self._error_reader = threading.Thread(
            target=_keep_last_line, args=(process.stderr, self._last_error_line), daemon=True
        )
        self._error_reader.start()
        self.close = weakref.finalize(self, _end, process, self._tree, os.getpid())

    def send(self, command: str) -> str:
        """Send a GTP command, and return the text of the engine's answer.

        Raises:
            RefusedError: If the engine answers with an error.
            EngineLostError: If the engine has stopped, or does not answer in time.
        """
        try:
            self._input.write(f"{command}\n".encode())
            self._input.flush()
            response = self._receive()
        except queue.Empty:
            raise self._give_up(
                f"gave no answer within {self._timeout:g} seconds", command
            ) from None
        except (OSError, ValueError):
            raise self._give_up("stopped", command) from None
        except BaseException:
            # After Ctrl-C, the engine's late answer would be taken for that to the next command.
            self.close()
            raise

        if not self._has_answered:
            # By its first answer, the engine has started its helper processes. Note them now,
            # because they cannot be found through the engine once it has crashed.
            self._has_answered = True
            self._tree.note_members()
        text = response[1:].strip()
        if response.startswith("?"):
            raise RefusedError(f"{self.name} refused {brief(command)}: {brief(text)}.")
        return text

    def _receive(self) -> str:
        """Return the next response, which begins with = or ? and ends at an empty line.

        Raises queue.Empty after the timeout, and BrokenPipeError if the engine's output has ended.
        """
        deadline = time.monotonic() + self._timeout
        lines: list[str] = []
        while time.monotonic() < deadline:
            line = self._lines.get(timeout=max(0, deadline - time.monotonic()))
            if not line:
                raise BrokenPipeError
            text = line.decode(errors="replace").strip()
            if lines and not text:
                return "\n".join(lines)
            if lines or text.startswith(("=", "?")):  # This skips a banner before the response.
                lines.append(text)
        raise queue.Empty

    def _give_up(self, problem: str, command: str) -> EngineLostError:
        """End the engine, and return an error that quotes the last line of its error output."""
        self.close()
        self._error_reader.join(0.5)
        last_line = self._last_error_line[0].decode(errors="replace").strip()
        saying = f", saying {brief(last_line)}" if last_line else ""
        return EngineLostError(
            f"{self.name} {problem} on {brief(command)}{saying}. "
            "To see why, start the engine in a terminal."
        )


def _start(arguments: Sequence[str]) -> tuple[subprocess.Popen[bytes], processes.ProcessTree]:
    """Start an engine, and a thread that kills the engine's descendants once it has ended."""
    pipe = subprocess.PIPE
    group = None
    with ExitStack() as stack:  # If the engine cannot be started, this ends the guard.
        if processes.HAS_GROUPS:
            guard = stack.enter_context(subprocess.Popen(_GUARD, stdin=pipe, process_group=0))
            group = guard.pid
        process = subprocess.Popen(
            arguments, stdin=pipe, stdout=pipe, stderr=pipe, process_group=group
        )
        tree = processes.ProcessTree(process.pid, group)
        closing_guard = stack.pop_all()

    def watch() -> None:
        with closing_guard:
            process.wait()
            tree.note_members()
            tree.kill()

    threading.Thread(target=watch, daemon=True).start()
    return process, tree


def _queue_lines(stream: IO[bytes], lines: queue.SimpleQueue[bytes]) -> None:
    """Put each line of an engine's output into the queue, and then b"" to mark the end.

    An engine that floods its output is cut off, and so counts as having stopped.
    """
    bytes_in_response = 0
    with stream:
        while bytes_in_response < _LARGEST_RESPONSE:
            line = stream.readline(_LARGEST_RESPONSE)
            if not line:
                break
            if line.startswith(b"=") and lines.qsize() < _MOST_UNREAD_LINES:
                bytes_in_response = 0
            else:
                bytes_in_response += len(line)
            lines.put(line)
    lines.put(b"")


def _keep_last_line(stream: IO[bytes], last: deque[bytes]) -> None:
    """Read the stream to its end, and keep the latest line that is not blank in `last`."""
    with stream:
        while line := stream.readline(1000):
            if line.strip():
                last.append(line)


def _end(process: subprocess.Popen[bytes], tree: processes.ProcessTree, owner: int) -> None:
    """Ask an engine to quit, and then kill whatever is left of it and of its descendants.

    `owner` is the id of the process that started the engine. In a fork of that process, this does
    nothing.
    """
    if os.getpid() != owner:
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
