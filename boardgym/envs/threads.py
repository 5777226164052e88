"""The threads that run the stepping kernel, each with its own memory for compiled opponents."""

import time
from collections.abc import Sequence

import numpy as np

from boardgym.compiled_move import CompiledMove
from boardgym.envs import stepping
from boardgym.envs.stepping import PAUSED, Episodes, Report, Workspace
from boardgym.games import Game
from boardgym.jit.linking import specialised
from boardgym.util.machine import fits_in_memory
from boardgym.util.threads import in_threads, private

_WORTH_SHARING = 0.0004  # Seconds. A shorter step gains less than waking a thread costs.
_BETWEEN_PAUSES = 0.02  # Seconds.
_FIRST_CALLS, _MOST_CALLS = 8, 1024
_PADDING = 16  # Words that keep threads off each other's cache lines.


class SteppingThreads:
    """`moves` has each opponent's compiled move, or None. `report` is a sample of its type."""

    def __init__(
        self,
        game: Game,
        episodes: Episodes,
        moves: Sequence[CompiledMove | None],
        threads: int,
        report: Report,
    ) -> None:
        size = len(episodes.status)
        self._table, self._episodes = game.compiled.table, episodes
        beginning = np.zeros(size, np.int8)
        self._workspaces = _workspaces(game, moves, threads, beginning)
        self._alone = np.zeros((1, _PADDING), np.int64)
        self._seconds, self._is_stopping = (np.inf, np.inf), False
        sample = np.zeros(size, np.int64), report, self._alone, 0, self._workspaces[0], True
        self._advance = specialised(stepping.advance, self._table, episodes, *sample)

    def advance(self, commands: np.ndarray, report: Report) -> int:
        """Run `stepping.advance` to its end. `commands` must be contiguous int64."""
        if len(self._workspaces) == 1:
            return self._work(commands, report, self._alone, 0)
        # A long step often alternates with a short round of resets.
        threads = len(self._workspaces) if max(self._seconds) > _WORTH_SHARING else 1
        taken, started = np.zeros((threads, _PADDING), np.int64), time.perf_counter()
        self._is_stopping = False
        shares = [(commands, report, taken, thread) for thread in range(threads)]
        waiting = in_threads(self._work, shares, self._stop)
        self._seconds = self._seconds[1], time.perf_counter() - started
        return sum(waiting)

    def _work(self, commands: np.ndarray, report: Report, taken: np.ndarray, thread: int) -> int:
        workspace, started = self._workspaces[thread], time.perf_counter()
        shared = self._table, self._episodes, commands, report, taken, thread, workspace
        waiting = self._advance(*shared, True)
        while waiting == PAUSED and not self._is_stopping:
            before, started = started, time.perf_counter()
            calls = workspace.progress["calls"]
            factor = min(2.0, _BETWEEN_PAUSES / max(started - before, 1e-9))
            calls[0] = min(_MOST_CALLS, max(1, int(calls.item() * factor)))
            waiting = self._advance(*shared, False)
        return waiting

    def _stop(self) -> None:
        self._is_stopping = True


def _workspaces(
    game: Game, moves: Sequence[CompiledMove | None], threads: int, beginning: np.ndarray
) -> list[Workspace]:
    opponents, end = np.zeros(len(moves), stepping.OPPONENT), _PADDING
    starts: dict[int, int] = {}  # A list may repeat an opponent.
    for index, move in enumerate(moves):
        if move is not None:
            start = starts.setdefault(id(move), end)
            opponents[index] = move.address(), start, start + move.words
            end = max(end, start + move.words)
    fits_in_memory("The opponents' searches", 8 * end * threads, "Lower num_threads.")
    workspaces = []
    for _ in range(threads):
        memory = np.zeros(end + _PADDING, np.int64)  # Pages never touched cost nothing.
        for move, start in zip(moves, opponents["start"]):
            if move is not None:
                memory[start : start + move.settings.size] = move.settings
        progress = private(np.zeros(1, stepping.PROGRESS))
        progress["calls"] = _FIRST_CALLS
        buffer, rng = np.empty(game.num_actions, np.int32), np.zeros(1, np.int64)
        workspaces.append(
            Workspace(progress, private(buffer), opponents, memory, private(rng), beginning)
        )
    return workspaces
