"""Runs the stepping kernel on one thread or several, and resumes it after each pause."""

import time
from collections.abc import Sequence

import numpy as np

from boardgym.compiled_move import CompiledMove
from boardgym.envs import stepping
from boardgym.envs.stepping import PAUSED, EpisodeArrays, Report, ThreadWorkspace
from boardgym.games import Game
from boardgym.jit.linking import specialised
from boardgym.util.machine import fits_in_memory
from boardgym.util.threads import in_threads, private

# A step of fewer seconds than this gains less from more threads than waking them costs.
_WORTH_SHARING = 0.0004
_SECONDS_BETWEEN_PAUSES = 0.02
# The calls of compiled moves between two pauses: at first, and at most.
_FIRST_CALLS = 8
_MOST_CALLS = 1024
_PADDING = 16  # So many unused words keep two threads from writing to the same cache line.


class SteppingThreads:
    """The threads of one batch. Each has its own working memory for the compiled opponents.

    Args:
        moves: The compiled move of each of `episodes.entries`, or None if it has none.
        report: Any report of this batch. The kernel is compiled for the types of its arrays.
    """

    def __init__(
        self,
        game: Game,
        episodes: EpisodeArrays,
        moves: Sequence[CompiledMove | None],
        threads: int,
        report: Report,
    ) -> None:
        size = len(episodes.status)
        self._table = game.compiled.table
        self._episodes = episodes
        beginning = np.zeros(size, np.int8)
        self._workspaces = _workspaces(game, moves, threads, beginning)
        self._unshared = np.zeros((1, _PADDING), np.int64)  # The kernel's `taken`, for one thread.
        self._recent_seconds = (np.inf, np.inf)  # The duration of the last two calls of `advance`.
        self._is_stopping = False
        sample = np.zeros(size, np.int64), report, self._unshared, 0, self._workspaces[0], True
        self._advance = specialised(stepping.advance, self._table, episodes, *sample)

    def advance(self, commands: np.ndarray, report: Report) -> int:
        """Run `stepping.advance` to its end, and return how many episodes wait for an opponent.

        `commands` must be a contiguous int64 array.
        """
        if len(self._workspaces) == 1:
            return self._work(commands, report, self._unshared, 0)
        # Look at the last two calls, because long steps often alternate with short resets.
        threads = len(self._workspaces) if max(self._recent_seconds) > _WORTH_SHARING else 1
        taken = np.zeros((threads, _PADDING), np.int64)
        started = time.perf_counter()
        self._is_stopping = False
        shares = [(commands, report, taken, thread) for thread in range(threads)]
        waiting = in_threads(self._work, shares, self._stop)
        self._recent_seconds = (self._recent_seconds[1], time.perf_counter() - started)
        return sum(waiting)

    def _work(self, commands: np.ndarray, report: Report, taken: np.ndarray, thread: int) -> int:
        """Do one thread's part of a step, and return how many of its episodes wait."""
        workspace = self._workspaces[thread]
        started = time.perf_counter()
        arguments = self._table, self._episodes, commands, report, taken, thread, workspace
        waiting = self._advance(*arguments, True)
        while waiting == PAUSED and not self._is_stopping:
            now = time.perf_counter()
            # Adjust the calls between pauses, so that the pauses come at the wanted interval.
            factor = min(2.0, _SECONDS_BETWEEN_PAUSES / max(now - started, 1e-9))
            started = now
            calls = workspace.progress["calls"]
            calls[0] = min(_MOST_CALLS, max(1, int(calls.item() * factor)))
            waiting = self._advance(*arguments, False)
        return waiting

    def _stop(self) -> None:
        self._is_stopping = True


def _workspaces(
    game: Game, moves: Sequence[CompiledMove | None], threads: int, beginning: np.ndarray
) -> list[ThreadWorkspace]:
    """Return a workspace for each thread, with a part of its memory for each compiled move."""
    opponents = np.zeros(len(moves), stepping.OPPONENT)
    end = _PADDING
    starts: dict[int, int] = {}  # An opponent that a list repeats needs its memory only once.
    for index, move in enumerate(moves):
        if move is not None:
            start = starts.setdefault(id(move), end)
            opponents[index] = move.address(), start, start + move.words
            end = max(end, start + move.words)
    fits_in_memory("The opponents' searches", 8 * end * threads, "Lower num_threads.")
    workspaces = []
    for _ in range(threads):
        # The operating system provides a page of zeros only when a search first touches it.
        memory = np.zeros(end + _PADDING, np.int64)
        for move, start in zip(moves, opponents["start"]):
            if move is not None:
                memory[start : start + move.settings.size] = move.settings
        progress = private(np.zeros(1, stepping.PROGRESS))
        progress["calls"] = _FIRST_CALLS
        buffer = private(np.empty(game.num_actions, np.int32))
        rng = private(np.zeros(1, np.int64))
        workspaces.append(ThreadWorkspace(progress, buffer, opponents, memory, rng, beginning))
    return workspaces
