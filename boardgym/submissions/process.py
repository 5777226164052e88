"""Controlling a submission's process from outside: its limits, its failures and its prints.

Inside that process runs the *host*, from `host`, which holds the submission's agents. A *request*
asks the host to call one of its methods, such as "load" or "act".
"""

import hashlib
import os
import re
import shutil
import signal
import sys
import tempfile
import time
from contextlib import suppress
from multiprocessing.util import Finalize
from pathlib import Path
from traceback import FrameSummary
from typing import Any

import cloudpickle
import psutil

from boardgym.agent import Resign
from boardgym.games import Game
from boardgym.submissions import host
from boardgym.submissions.files import Snapshot
from boardgym.util import processes
from boardgym.util.checks import BoardgymError
from boardgym.util.files import MEGABYTE, cannot_write
from boardgym.util.machine import memory
from boardgym.util.tracebacks import users_lines

LATE = "took longer"  # The reason for a forfeit on time begins with this.
LOG_BYTES = MEGABYTE  # The most that a log file takes.
_SHOWN_BYTES = 10_000  # The most that is printed if there is no log file.
_POLL_SECONDS = 0.05
# A late process gets this long to end itself, and to write down the line that it hung at.
_WATCHDOG_SECONDS = 1.0
# Words for the reason of a forfeit, keyed by the name of the request. `_DURING` says when a
# submission failed, and `_TASKS` says what it took too long for.
_DURING = {"load": " while loading", "add_seat": " while loading", "reset": " in reset"}
_TASKS = {"load": "to load", "add_seat": "to load", "reset": "to reset", "act": "for a move"}
_FRAME = re.compile(r'File "(.*)", line (\d+) in (.*)')


class SubmissionError(BoardgymError):
    """A failure of a submission.

    Attributes:
        reason: What the submission did, such as "raised KeyError: 3".
        trace: The lines of its code at which it did so, if they are known.
    """

    def __init__(self, name: str, reason: str, trace: str = "") -> None:
        super().__init__(f"{name} {reason.rstrip('.')}.\n{trace}".rstrip())
        self._name = name
        self.reason = reason
        self.trace = trace

    def __reduce__(self) -> tuple[Any, ...]:
        return SubmissionError, (self._name, self.reason, self.trace)


def overrun(limit: float, task: str = _TASKS["act"]) -> str:
    """Return the reason for a forfeit on time, such as "took longer than 1 second for a move"."""
    return f"{LATE} than {limit:g} {'second' if limit == 1 else 'seconds'} {task}"


def memory_limit() -> int:
    """Return the bytes of memory that one submission may take."""
    return min(4 * 2**30, memory() // 4)


class SubmissionProcess:
    """The process of one submission. It works in a private copy of the snapshot's files.

    Attributes:
        stop: Ends the process, passes its last prints to the log, and deletes its folder.
        kill: Only ends the process. Another thread may call this.
    """

    def __init__(self, name: str, snapshot: Snapshot, game: Game, log: "OutputLog") -> None:
        self.game = game
        self._name = name
        self._log = log
        self._starter = os.getpid()
        self._is_suspended = False
        try:
            self._folder = Path(tempfile.mkdtemp(dir=snapshot.root))
            shutil.copytree(snapshot.folder, self._folder / host.WORK)
            (self._folder / host.OUTPUT).touch()
        except OSError as error:
            raise cannot_write(snapshot.root, error) from None
        # A fixed seed for hashes gives sets of strings the same order in every process.
        variables = {"PYTHONHASHSEED": "0"}
        if "OMP_NUM_THREADS" not in os.environ:
            variables |= processes.thread_variables(1)
        self._process, self._pipe = processes.start(
            host.serve, (self._folder, self._starter), variables
        )
        self._handles = processes.find(self._process.pid)
        tree = processes.ProcessTree(self._process.pid)
        self.kill = tree.kill
        parts = tree, self._process, self._pipe, self._folder, log
        # When Python exits, multiprocessing waits for its child processes. With an `exitpriority`,
        # `stop` runs before that wait.
        self.stop = Finalize(self, _clear_away, parts, exitpriority=10)
        try:
            self._pipe.send_bytes(cloudpickle.dumps(game))
            self._pipe.recv()
        except (EOFError, OSError):
            self.stop()
            raise BoardgymError(
                f"No process could be started for {name} (exit code {self._process.exitcode}). "
                "Use fewer workers if memory is short."
            ) from None

    @property
    def is_usable(self) -> bool:
        """Whether the process has not been stopped, and the caller is not a fork of its starter."""
        return self.stop.still_active() and self._starter == os.getpid()

    def resident_bytes(self) -> int:
        with suppress(psutil.Error):
            return sum(handle.memory_info().rss for handle in self._handles)
        return 0

    def load(self, main_file: str, source_folder: Path, seat_number: int, seconds: float) -> None:
        """Have the process import the submission.

        The organiser's folders are taken off its import path, since they may hold other
        submissions.

        `seat_number` is an id for the first agent that the process makes, and not a seat in the
        game. If the submission fills several seats, the request "add_seat" makes a further agent
        under another id.
        """
        script = getattr(sys.modules["__main__"], "__file__", None) or ""
        folders = os.getcwd(), os.path.dirname(script), str(source_folder)
        self.ask("load", seconds, main_file, list(map(os.path.abspath, folders)), seat_number)

    def ask(self, method: str, seconds: float, *arguments: Any) -> Any:
        """Call a method of the host with a limit of `seconds`, and return the answer."""
        self._suspend(False)
        started = time.perf_counter()
        during = _DURING.get(method, "")
        late_reason = overrun(seconds, _TASKS.get(method, f"in {method}"))
        try:
            self._pipe.send((method, seconds, arguments))
            deadline = started + seconds + host.GRACE_SECONDS + _WATCHDOG_SECONDS
            while not self._pipe.poll(_POLL_SECONDS):
                self._check_memory_and_output(during)
                if time.perf_counter() > deadline or not self._process.is_alive():
                    raise EOFError
            kind, answer, has_threads = self._pipe.recv()
        except (EOFError, OSError):
            is_late = time.perf_counter() > started + seconds
            raise self._ended(late_reason if is_late else self._cause_of_death() + during) from None
        except KeyboardInterrupt:
            self.stop()  # Otherwise its reply would be taken for the reply to the next request.
            raise
        is_late = time.perf_counter() > started + seconds
        # Threads that the submission left running must not take a core from its opponent.
        self._suspend(has_threads)
        if method != "act":
            self._check_memory_and_output(during)
            _pass_on_output(self._folder, self._log)
        if kind == host.FAILED:
            reason, trace = answer
            if reason.startswith("raised"):
                reason += during
            raise SubmissionError(self._name, reason, trace)
        if is_late:
            raise SubmissionError(self._name, late_reason)
        if kind == host.RESIGNS:
            raise Resign
        return answer

    def _suspend(self, is_wanted: bool) -> None:
        """Pause the process and its children, or let them run again."""
        if is_wanted == self._is_suspended:
            return
        self._is_suspended = is_wanted
        with suppress(OSError, psutil.Error):
            if processes.HAS_GROUPS:
                os.killpg(self._process.pid, signal.SIGSTOP if is_wanted else signal.SIGCONT)
            elif is_wanted:
                self._handles[0].suspend()
            else:
                self._handles[0].resume()

    def _check_memory_and_output(self, during: str) -> None:
        """End the process if it takes too much memory. Pass on its prints if they pile up."""
        if self.resident_bytes() > memory_limit():
            limit = memory_limit() / 2**30
            raise self._ended(f"ran out of memory{during}, with over {limit:.2g} GB")
        if os.path.getsize(self._folder / host.OUTPUT) > LOG_BYTES:
            _pass_on_output(self._folder, self._log)

    def _cause_of_death(self) -> str:
        self._process.join(_WATCHDOG_SECONDS)
        code = self._process.exitcode
        if code == -9:
            return "was killed, as happens when memory runs out"
        if code is not None and code < 0:
            return f"crashed ({signal.strsignal(-code)})"
        return f"ended its process (exit code {code})"

    def _ended(self, reason: str) -> SubmissionError:
        """Stop the process, and return the error to raise."""
        error = SubmissionError(self._name, reason, self._lines_at_fault())
        self.stop()
        return error

    def _lines_at_fault(self) -> str:
        """Return the submission's lines from the traceback that faulthandler wrote.

        In that traceback the main thread comes last, and file names have backslash escapes.
        """
        frames = []
        with suppress(OSError, UnicodeError):
            main_thread = (self._folder / host.FAULT).read_text().rpartition("most recent call")[2]
            for escaped, line, function in reversed(_FRAME.findall(main_thread)):
                path = re.sub(r"\\(x\w{2}|u\w{4}|U\w{8})", _unescaped, escaped)
                frames.append(FrameSummary(path, int(line), function))
        return users_lines(frames, self._folder / host.WORK)


def _unescaped(found: re.Match[str]) -> str:
    with suppress(ValueError):  # On Windows, the backslash may just separate two folders.
        return chr(int(found[1][1:], 16))
    return found[0]


def _pass_on_output(folder: Path, log: "OutputLog") -> None:
    with suppress(OSError), open(folder / host.OUTPUT, "r+b") as file:
        if output := file.read(LOG_BYTES):
            file.truncate(0)
            log.write(output)


def _clear_away(
    tree: processes.ProcessTree, process: Any, pipe: Any, folder: Path, log: "OutputLog"
) -> None:
    tree.kill()
    process.join()
    pipe.close()
    _pass_on_output(folder, log)
    shutil.rmtree(folder, ignore_errors=True)


class OutputLog:
    """Takes a submission's prints, up to a limit.

    The prints go to a file in `folder`, or to standard error if there is no folder.
    """

    def __init__(self, name: str, folder: Path | None = None) -> None:
        self._name = name
        self._path = None if folder is None else folder.absolute() / "logs" / _file_name(name)
        self._shown = 0

    def clear(self) -> None:
        if self._path is not None:
            with suppress(OSError):
                self._path.unlink()

    def write(self, output: bytes) -> None:
        if self._path is None:
            self._show(output)
            return
        # A log that cannot be written must not cost its submission a game.
        with suppress(OSError):
            self._path.parent.mkdir(exist_ok=True)
            with open(self._path, "ab") as file:
                file.write(_cut_to_fit(output, LOG_BYTES - file.tell(), "The log is full."))

    def _show(self, output: bytes) -> None:
        output = _cut_to_fit(output, _SHOWN_BYTES - self._shown, "With --out, a log keeps more.")
        self._shown += len(output)
        for line in output.decode(errors="replace").splitlines():
            text = "".join(sign for sign in line.expandtabs() if sign.isprintable())
            print(f"{self._name}: {text}", file=sys.stderr)


def _cut_to_fit(output: bytes, room: int, remark: str) -> bytes:
    """Cut the output to `room` bytes. Add the remark when the limit is first reached."""
    if len(output) < room:
        return output
    if room <= 0:
        return b""
    return output[:room] + f"\n[The rest is left out. {remark}]\n".encode()


def _file_name(name: str) -> str:
    """Return the log's file name. Names that differ only in case or symbols get different files."""
    plain = re.sub(r"[^\w .()-]", "_", name)[:60]
    if plain == name == name.lower():
        return f"{name}.log"
    return f"{plain}-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:6]}.log"
