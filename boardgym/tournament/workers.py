"""Playing fixtures in worker processes, and replacing the workers that hang or die.

Each worker runs a `Referee`. It keeps a heartbeat, which is a small shared file that says which
agent is running and since when. The parent process reads the heartbeat to end an agent that hangs,
and to blame the right agent when a worker dies.
"""

import math
import os
import shutil
import sys
import tempfile
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from boardgym.fingerprint import Fingerprint
from boardgym.submissions import Submission
from boardgym.submissions.process import overrun
from boardgym.tournament.entrants import Entrant
from boardgym.tournament.played import Forfeit, PlayedGame
from boardgym.tournament.referee import LiveGame, Referee, RefereeSetup, TurnObserver
from boardgym.tournament.residents import Dealer
from boardgym.tournament.schedule import Fixture
from boardgym.util import processes
from boardgym.util.checks import BoardgymError
from boardgym.util.machine import cores

# A heartbeat has one of these in place of a fixture's number.
_IDLE = -1  # No agent is running.
_SEVERAL = -2  # An agent is choosing moves for a batch of games.
_MOST_SEATS = 8
_READY = "ready"  # A worker sends this once it has made its agents.

# A late agent gets this much longer to return, which saves starting a new worker.
_GRACE_SECONDS = 0.5
_RESET_SECONDS = 60  # An agent's `reset` may take this much longer than a move.
_TRIES = 3  # A game is started this often before its workers' deaths count as a fault.
_FINGERPRINT_SHARE = 0.02  # A worker spends at most this share of its time on fingerprints.

# These are the exit codes after SIGHUP, SIGKILL and SIGTERM, which schedulers and people send.
_KILLED = -9
_ENDED_FROM_OUTSIDE = (-1, _KILLED, -15)


class WorkerPool:
    """Spreads fixtures over up to `size` worker processes.

    Args:
        games_at_once: How many games each worker interleaves.
        threads: How many threads each worker's libraries may use.

    Attributes:
        watched: The names of the entrants whose fingerprints the workers report as they play.
        on_fingerprints: The function that receives each such report.
    """

    def __init__(
        self, setup: RefereeSetup, games_at_once: int, size: int, threads: int | None = None
    ) -> None:
        self._game = setup.game
        self._entrants = setup.entrants
        self._limit = setup.move_seconds
        self._pickled_setup = _pickled(setup)
        self._games_at_once = games_at_once
        self._size = size
        self._threads = threads or _threads_per_worker(size)
        self.watched: list[str] = []
        self.on_fingerprints: Callable[[dict[str, Fingerprint]], None] = lambda _: None
        self._workers: list[_WorkerProcess] = []
        self._spawned = 0
        self._chunk_size = 1
        self._retries: deque[Fixture] = deque()  # The games that lost their workers.
        self._deaths = Counter[int]()  # By fixture, how many workers have died while they had it.
        self._folder = tempfile.TemporaryDirectory(prefix="boardgym-", ignore_cleanup_errors=True)

    def play(self, fixtures: Iterator[Fixture], count: int) -> Generator[PlayedGame]:
        """Play `count` fixtures, and yield the games in the order in which they end."""
        workers = self._workers
        already_running = len(workers)
        while len(workers) < min(self._size, count):
            workers.append(self._spawn())
        # Sending may block until the worker reads, so all the workers are started first.
        for worker in workers[already_running:]:
            worker.send_setup(self._pickled_setup)
        dealer = Dealer(fixtures)
        while count:
            for place, worker in enumerate(workers):
                games, is_alive = self._collect(worker)
                if not is_alive or self._is_overdue(worker):
                    games += self._end_worker(worker, has_hung=is_alive)
                    workers[place] = self._spawn()
                    workers[place].send_setup(self._pickled_setup)
                elif worker.is_idle:
                    self._assign(place, dealer, math.ceil((count - len(games)) / len(workers)))
                count -= len(games)
                yield from games
            wait([worker.pipe for worker in workers], 0.05 if count else 0)

    def close(self) -> None:
        for worker in self._workers:
            worker.stop(grace=5 if worker.is_idle else 0)
        for worker in self._workers:
            del worker.heartbeat  # Windows cannot delete a file that is still mapped.
        self._workers = []
        self._folder.cleanup()

    def _spawn(self) -> "_WorkerProcess":
        # Each worker gets a new file, because Windows cannot truncate a file that is still mapped.
        self._spawned += 1
        heartbeat = Path(self._folder.name, str(self._spawned))
        return _WorkerProcess(heartbeat, self._game.max_moves, self._threads)

    def _assign(self, place: int, dealer: Dealer, fair_share: int) -> None:
        """Send an idle worker its next fixtures, but no more than its fair share of the rest."""
        worker = self._workers[place]
        if self._retries:
            # A retry is played alone, since a crash in a batch does not show which game caused it.
            worker.assign([self._retries.popleft()], 1, self.watched)
            return
        took = time.monotonic() - worker.sent_at
        self._chunk_size = next_chunk_size(self._chunk_size, took, aim=0.1)
        wanted = min(max(self._chunk_size, self._games_at_once), max(1, fair_share))
        if chunk := dealer.take(place, wanted):
            worker.assign(chunk, self._games_at_once, self.watched)

    def _collect(self, worker: "_WorkerProcess") -> tuple[list[PlayedGame], bool]:
        """Read the worker's messages. Return the games that it finished, and whether it lives."""
        games = []
        is_alive = worker.process.is_alive()
        try:
            while worker.pipe.poll():
                message = worker.pipe.recv()
                if isinstance(message, BoardgymError):
                    raise message
                if message == _READY:
                    worker.is_ready = True
                elif isinstance(message, dict):
                    self.on_fingerprints(message)
                else:
                    del worker.unfinished[message.index]
                    games.append(message)
        except (EOFError, OSError):
            is_alive = False
        return games, is_alive

    def _is_overdue(self, worker: "_WorkerProcess") -> bool:
        note = worker.heartbeat.note
        if self._limit is None or note["fixture"] == _IDLE:
            return False
        allowed = self._limit + (_GRACE_SECONDS if note["timed"] else _RESET_SECONDS)
        return bool(time.monotonic() > note["since"] + allowed)

    def _end_worker(self, worker: "_WorkerProcess", has_hung: bool) -> list[PlayedGame]:
        """End a worker that hung or died, and queue its unfinished games to be played again.

        If an agent was at fault, the list that is returned holds the game that it forfeits.
        """
        worker.stop(grace=0 if has_hung else 1)
        games = []
        if has_hung:
            # The agent may have returned just before the worker was ended, so check again.
            is_in_a_game = int(worker.heartbeat.note["fixture"]) in worker.unfinished
            if is_in_a_game and self._limit and self._is_overdue(worker):
                games.append(self._forfeit(worker, overrun(self._limit), is_late=True))
        elif self._is_death_an_agents_fault(worker):
            reason = f"ended its worker process (exit code {worker.process.exitcode})"
            games.append(self._forfeit(worker, reason))
        self._retries.extend(worker.unfinished.values())
        return games

    def _is_death_an_agents_fault(self, worker: "_WorkerProcess") -> bool:
        """Judge a worker's death. Raise if workers keep dying and no agent is to blame."""
        running = int(worker.heartbeat.note["fixture"])
        is_in_a_game = running in worker.unfinished
        code = worker.process.exitcode
        if is_in_a_game and code not in _ENDED_FROM_OUTSIDE:
            return True
        if running == _SEVERAL:
            return False
        first_game = min(worker.unfinished, default=-1)
        self._deaths[first_game] += 1
        if self._deaths[first_game] < _TRIES:
            return False
        if is_in_a_game and code == _KILLED:
            return True  # It is killed in the same game each time, so it takes too much memory.
        raise BoardgymError(
            f"Workers keep dying through no agent's fault (exit code {code}). Use fewer workers "
            "if memory is short, or workers=0 to see the cause."
        )

    def _forfeit(self, worker: "_WorkerProcess", reason: str, is_late: bool = False) -> PlayedGame:
        """Rebuild the game from the heartbeat, as a loss for the agent that was running."""
        note = worker.heartbeat.note
        live = LiveGame(self._game, worker.unfinished.pop(int(note["fixture"])))
        seat = int(note["seat"])
        for action in note["moves"][len(live.moves) : note["length"]].tolist():
            live.play(action)
        live.seconds = note["seconds"][: len(live.seconds)].tolist()
        if is_late and note["timed"]:
            live.seconds[seat] += time.monotonic() - float(note["since"])
        live.forfeit = Forfeit(seat, reason)
        return live.record(self._entrants)


def next_chunk_size(size: int, took: float, aim: float) -> int:
    """Return how many fixtures to send next, so that a chunk takes about `aim` seconds.

    Quick games travel in large chunks, so that workers do not wait for the parent process.
    """
    return min(1024, size * 2) if took < aim else max(1, size // 2)


def _threads_per_worker(workers: int) -> int:
    """Return 1 unless the user asks for more. On a busy machine, threads wait for each other."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    if not asked.isdecimal():
        return 1
    return max(1, min(int(asked), cores() // workers))


def _pickled(setup: RefereeSetup) -> bytes:
    entrants = [
        Entrant(name, source.lent() if isinstance(source, Submission) else source)
        for name, source in setup.entrants
    ]
    try:
        return cloudpickle.dumps(setup._replace(entrants=entrants))
    except Exception as error:
        raise BoardgymError(
            f"The agents cannot be sent to worker processes ({error}). "
            "Name them by spec, or use workers=0."
        ) from error


class _Heartbeat(TurnObserver):
    """A record in a mapped file, which the worker writes and the parent process reads."""

    def __init__(self, path: Path, max_moves: int, mode: Any) -> None:
        fields = [
            ("fixture", "i8"),  # The number of the game in progress, or _IDLE or _SEVERAL.
            ("seat", "i8"),  # The seat of the agent that is running.
            ("since", "f8"),  # When that agent began to run.
            ("timed", "i8"),  # Whether the limit for a move applies.
            ("length", "i8"),  # How many of `moves` have been played.
            ("moves", f"({max_moves},)i4"),
            ("seconds", f"({_MOST_SEATS},)f8"),  # Each seat's thinking time so far.
        ]
        self.note = np.memmap(path, fields, mode, shape=(1,)).view(np.ndarray)[0]
        self._last_game: LiveGame | None = None

    def enter(self, games: Sequence[LiveGame], seat: int, timed: bool) -> None:
        note = self.note
        live = games[0]
        written = note["length"] if live is self._last_game else 0
        self._last_game = live
        note["moves"][written : len(live.moves)] = live.moves[written:]
        note["length"] = len(live.moves)
        note["seconds"][: len(live.seconds)] = live.seconds
        note["seat"] = seat
        note["since"] = time.monotonic()
        note["timed"] = timed
        # This comes last, because it tells the parent that the other fields are valid.
        note["fixture"] = live.fixture.number if len(games) == 1 else _SEVERAL

    def leave(self) -> None:
        self.note["fixture"] = _IDLE


class _WorkerProcess:
    """The parent's handle on one worker.

    Attributes:
        unfinished: By number, the fixtures that the worker was sent and has not reported.
    """

    def __init__(self, heartbeat: Path, max_moves: int, threads: int) -> None:
        self.heartbeat = _Heartbeat(heartbeat, max_moves, "w+")
        self.heartbeat.leave()
        self.unfinished: dict[int, Fixture] = {}
        self.is_ready = False
        self.sent_at = 0.0
        self.process, self.pipe = processes.start(
            _serve, (heartbeat, max_moves, os.getpid()), processes.thread_variables(threads)
        )
        self._tree = processes.ProcessTree(self.process.pid)

    @property
    def is_idle(self) -> bool:
        return self.is_ready and not self.unfinished

    def send_setup(self, pickled: bytes) -> None:
        with suppress(OSError):  # If the worker has died, the next read finds that out.
            self.pipe.send_bytes(pickled)

    def assign(self, fixtures: Sequence[Fixture], at_once: int, watched: Sequence[str]) -> None:
        """Send fixtures to play. The worker also reports the `watched` entrants' fingerprints."""
        self.unfinished = {fixture.number: fixture for fixture in fixtures}
        self.sent_at = time.monotonic()
        with suppress(OSError):
            self.pipe.send((fixtures, at_once, watched))

    def stop(self, grace: float) -> None:
        """End the worker and any processes that its agents started, after up to `grace` seconds."""
        with suppress(OSError):
            self.pipe.send(None)
        if grace:
            self.process.join(grace)
        self._tree.kill()
        self.process.join()
        self.pipe.close()


def _serve(pipe: Connection, heartbeat: Path, max_moves: int, parent: int) -> None:
    """The main function of a worker. It plays chunks of fixtures until it is sent None."""
    end_if_orphaned = processes.serve_parent(parent, partial(shutil.rmtree, heartbeat.parent))
    os.dup2(2, 1)  # Agents' prints must not mix with results on standard output.
    try:
        referee = Referee(cloudpickle.loads(pipe.recv_bytes()))
    except Exception as error:
        pipe.send(BoardgymError(f"A worker could not set up the agents: {error}"))
        return
    referee.observer = _Heartbeat(heartbeat, max_moves, "r+")
    next_fingerprints = 0.0
    with suppress(EOFError, ConnectionError):
        pipe.send(_READY)
        while (message := pipe.recv()) is not None:
            fixtures, at_once, watched = message
            for number, played in enumerate(referee.play(fixtures, at_once), 1):
                # Send fingerprints before the last game, as the parent may stop reading after it.
                if watched and number == len(fixtures) and time.monotonic() > next_fingerprints:
                    started = time.monotonic()
                    pipe.send(referee.fingerprints(watched))
                    next_fingerprints = started + (time.monotonic() - started) / _FINGERPRINT_SHARE
                pipe.send(played)
    referee.close()
    sys.stdout.flush()
    end_if_orphaned()
    os._exit(0)  # A normal exit would take a second to unload PyTorch and Numba.
