"""The agent that stands in for a submission, and passes each call on to its process."""

import os
from contextlib import suppress
from copy import copy
from itertools import count
from pathlib import Path
from typing import Any, Self

from boardgym.agent import MAIN_FILE
from boardgym.games import Game, State
from boardgym.submissions.files import Snapshot, holds_many, name_of
from boardgym.submissions.process import OutputLog, SubmissionError, SubmissionProcess
from boardgym.util.checks import BoardgymError
from boardgym.util.files import StrPath

MOVE_SECONDS = 10.0
LOAD_SECONDS = 30.0
_SEAT_NUMBERS = count()


class _Shared:
    """The process that all deep copies of one `Submission` use."""

    def __init__(self) -> None:
        self.process: SubmissionProcess | None = None
        self.seats: set[int] = set()  # The seat numbers that have an agent in the process.


class Submission:
    """An agent that is given as a .py file, or as a folder with such a file named agent.py.

    A deep copy fills another seat from the same process. A process that hangs or dies is replaced
    at the next `reset` or `act`. Every failure is raised as a `SubmissionError`.

    Attributes:
        move_seconds: The time limit for a move, and for `reset`.
        loads_late: If true, `prepare` does nothing, and the submission is loaded at its first game.
    """

    # This tells a Player to fill another seat by copying this agent, and not from its spec.
    copies_share_process = True

    def __init__(self, path: StrPath, seed: int = 0) -> None:
        self.path = Path(os.path.abspath(os.path.expanduser(path)))
        self.label = name_of(self.path)
        self.snapshot = Snapshot.of(self.path)
        self.log = OutputLog(self.label)
        self.move_seconds = MOVE_SECONDS
        self.loads_late = False
        self._seed = seed
        self._seat: int | None = None
        self._seconds_left: float | None = None
        self._seat_number = next(_SEAT_NUMBERS)
        self._shared = _Shared()

    def prepare(self, game: Game) -> None:
        if not self.loads_late:
            self.load(game)

    def load(self, game: Game) -> None:
        self._seat = None
        self._process_for(game)

    def reset(self, game: Game, seat: int, seed: int) -> None:
        self._seat = None
        process = self._process_for(game)
        self._seat = seat
        self._seed = seed
        process.ask("reset", self.move_seconds, self._seat_number, seat, seed)

    def limit_time(self, seconds: float | None) -> None:
        self._seconds_left = seconds
        process = self._running()
        if process and self._seat_number in self._shared.seats:
            process.ask("limit_time", self.move_seconds, self._seat_number, seconds)

    def act(self, state: State) -> int:
        process = self._process_for(state.game)
        seed = (self._seed + int(state.log[0])) % 2**32  # The log begins with its own length.
        # The state's raw bytes are sent, since unpickling a State plays all its moves again.
        position = state.words.tobytes(), state.log.tobytes(), tuple(state.setup)
        return process.ask(
            "act", self.move_seconds, self._seat_number, seed, *position, state.first_player
        )

    def close(self) -> None:
        """Give up this copy's seat. The process ends when the last seat is given up."""
        process = self._running()
        seats = self._shared.seats
        if process and self._seat_number in seats:
            seats.remove(self._seat_number)
            with suppress(SubmissionError):
                process.ask("drop_seat", self.move_seconds, self._seat_number)
        if process and not seats:
            process.stop()

    def unload(self) -> None:
        """End the process, even if other copies still use it."""
        self.close()
        if process := self._running():
            process.stop()

    def interrupt(self) -> None:
        """Make the call that another thread is waiting for fail at once."""
        if process := self._running():
            process.kill()

    def resident_bytes(self) -> int:
        """Return the memory that the process takes, or 0 if no process is running."""
        process = self._running()
        return process.resident_bytes() if process else 0

    def _running(self) -> SubmissionProcess | None:
        process = self._shared.process
        return process if process is not None and process.is_usable else None

    def _process_for(self, game: Game) -> SubmissionProcess:
        """Return a running process that has an agent for this copy's seat. Start one if needed."""
        process = self._running()
        seats = self._shared.seats
        if process and process.game == game and self._seat_number in seats:
            return process
        seconds = max(LOAD_SECONDS, self.move_seconds)
        if process and process.game == game:
            process.ask("add_seat", seconds, self._seat_number)
        else:
            process = self._start(game, seconds)
        seats.add(self._seat_number)
        if self._seconds_left is not None:
            self.limit_time(self._seconds_left)
        if self._seat is not None:  # The process was lost in the middle of this copy's game.
            self.reset(game, self._seat, self._seed)
        return process

    def _start(self, game: Game, seconds: float) -> SubmissionProcess:
        if self.snapshot.problem:
            raise SubmissionError(self.label, self.snapshot.problem)
        if running := self._running():
            running.stop()
        self._shared.seats.clear()
        process = SubmissionProcess(self.label, self.snapshot, game, self.log)
        self._shared.process = process
        try:
            process.load(self.snapshot.main_file, self.path.parent, self._seat_number, seconds)
        except BaseException:
            process.stop()
            raise
        return process

    def lent(self) -> Self:
        """Return a copy for a worker on this machine. That copy pickles without the files."""
        other = copy(self)
        other.snapshot = self.snapshot.lent()
        return other

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        other = copy(self)
        vars(other).update(_shared=self._shared)
        return other

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_shared": None, "_seat": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _shared=_Shared(), _seat_number=next(_SEAT_NUMBERS))

    def __repr__(self) -> str:
        return f"<Submission {self.label}>"


def one_submission(path: str, seed: int = 0) -> Submission:
    """Return the submission at `path`. Refuse a folder of several submissions."""
    if holds_many(Path(path).expanduser()):
        raise BoardgymError(
            f"{path} is a folder with no {MAIN_FILE}, so it is not one agent. Name a submission "
            "in that folder. Only a tournament takes a whole folder of submissions."
        )
    return Submission(path, seed)
