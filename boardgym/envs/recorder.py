"""Builds transitions from the steps of a vector environment.

A move is "open" from the step that plays it until the same seat's next turn, or until the episode
ends. Then the move is "completed": its rewards and its next observation are known, and it becomes
a transition. Every move has an id. The same seat's next move in the same game has the next id.

Shapes: N environments, n seats, B transitions.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from boardgym.envs.array_pool import ArrayPool
from boardgym.envs.stepping import RESET, Report
from boardgym.games import Game, calls
from boardgym.games.calls import GameTable
from boardgym.jit import helper, kernel
from boardgym.jit.intrinsics import flattened
from boardgym.jit.linking import specialised
from boardgym.util.machine import fits_in_memory

NO_MOVE = -1
_IDS_PER_SEAT = 2**36  # Each seat of each environment counts its ids in a range of this length.


class Transitions(NamedTuple):
    """Completed moves, a row each, as the seat that made the move saw them."""

    observations: np.ndarray  # [B, rows, columns, planes] int8, before the move.
    masks: np.ndarray  # [B, actions] bool
    actions: np.ndarray  # [B]
    rewards: np.ndarray  # [B] The sum of the seat's rewards while the move was open.
    next_observations: np.ndarray  # At the seat's next turn, or at the end of the episode.
    next_masks: np.ndarray  # All false unless the seat is to move in its next observation.
    terminated: np.ndarray  # [B]
    truncated: np.ndarray  # [B]
    env: np.ndarray  # [B] The index of the environment.
    seat: np.ndarray  # [B]


class Turns(NamedTuple):
    """What each seat saw and did at its latest turn."""

    observations: np.ndarray  # [N, n, rows, columns, planes]
    masks: np.ndarray  # [N, n, actions]
    actions: np.ndarray  # [N, n] The seat's open move, or NO_MOVE.
    rewards: np.ndarray  # [N, n] The sum of the seat's rewards since its open move.
    ids: np.ndarray  # [N, n] The id of the seat's latest move.
    to_play: np.ndarray  # [N] The seat that is to move.


class Recorder:
    """Keeps each seat's open move, and completes it when its results are known.

    The vector environment calls the recorder from inside `step`. A wrapper could not do this work,
    because autoreset may replace a game's last position before the wrapper sees it.

    Attributes:
        completed: The transitions that the latest step completed.
        completed_ids: [B] The ids of their moves.
        played_ids: [N] The ids of the moves that the latest step played, or NO_MOVE.
        plies: A `PlyBuffer`, or None. It keeps the moves for `advantages` when the critic values
            every player. The recorder tells it of each step, and of each game that a reset cuts
            short.
    """

    plies: Any = None

    def __init__(self, game: Game, size: int) -> None:
        by_seat = (size, game.num_players)
        all_seats = size * game.num_players
        bytes_per_turn = int(np.prod(game.observation_shape)) + game.num_actions
        fits_in_memory("The transitions", 3 * all_seats * bytes_per_turn, "Lower num_envs.")
        self._game = game
        self._turns = Turns(
            observations=np.zeros((*by_seat, *game.observation_shape), np.int8),
            masks=np.zeros((*by_seat, game.num_actions), np.int8),
            actions=np.full(by_seat, NO_MOVE),
            rewards=np.zeros(by_seat),
            ids=np.arange(all_seats).reshape(by_seat) * _IDS_PER_SEAT,
            to_play=np.zeros(size, np.int64),
        )
        rows = size + size // 4  # A step seldom completes more transitions than this.
        self._observation_pools = [ArrayPool((rows, *game.observation_shape)) for _ in range(2)]
        self._mask_pools = [ArrayPool((rows, game.num_actions)) for _ in range(2)]
        self.completed = self._new_transitions(0)
        self.completed_ids = np.empty(0, np.int64)
        self.played_ids = np.full(size, NO_MOVE)
        self._compiled: dict[Any, Callable[..., Any]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": {}}

    def _call(self, function: Any, *arguments: Any) -> Any:
        """Call a kernel directly, without Numba's check of the arguments' types.

        For so many arrays, that check would take as long as the whole step of a small batch.
        """
        if function not in self._compiled:
            self._compiled[function] = specialised(function, *arguments)
        return self._compiled[function](*arguments)

    @property
    def to_play(self) -> np.ndarray:
        """[N] The seat that each environment's latest observation was for."""
        return self._turns.to_play

    def latest_observations(self) -> np.ndarray:
        """Return what each seat saw at its latest turn, as [N, n, rows, columns, planes]."""
        return self._turns.observations

    def views(self, envs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return copies of these environments' latest observations, masks and seats to move."""
        turns = self._turns
        seats = self._turns.to_play[envs]
        return turns.observations[envs, seats], turns.masks[envs, seats].view(np.bool_), seats

    def open_ids(self) -> np.ndarray:
        """Return the ids of all open moves."""
        return self._turns.ids[self._turns.actions != NO_MOVE]

    def after_reset(self, chosen: np.ndarray, report: Report) -> None:
        """Begin new games where `chosen` is true. The open moves of the old games are dropped."""
        if self.plies:
            self.plies.cut(chosen)
        self._call(_begin_games, self._turns, np.flatnonzero(chosen), report)

    def after_step(
        self, commands: np.ndarray, report: Report, truncated: np.ndarray, states: np.ndarray
    ) -> None:
        """Open the moves that a step played, and put the moves that it completed in `completed`.

        `commands` [N] has the action that each environment played, or RESET if it began a new game.
        """
        self.played_ids = np.empty(len(commands), np.int64)
        count = self._call(_open_moves, self._turns, commands, report, truncated, self.played_ids)
        self.completed = self._new_transitions(count)
        self.completed_ids = np.empty(count, np.int64)
        self._call(
            _complete_moves,
            self._game.compiled.table,
            self._turns,
            states,
            report,
            truncated,
            self.completed,
            self.completed_ids,
        )
        if self.plies:
            self.plies.after_step(commands, report, truncated)

    def _new_transitions(self, count: int) -> Transitions:
        """Return `count` uninitialised transitions."""
        observations, next_observations = (pool.empty(count) for pool in self._observation_pools)
        masks, next_masks = (pool.empty(count).view(np.bool_) for pool in self._mask_pools)
        # Keyword arguments would slow every step.
        return Transitions(
            observations,
            masks,
            np.empty(count, np.int64),  # actions
            np.empty(count),  # rewards
            next_observations,
            next_masks,
            np.empty(count, np.bool_),  # terminated
            np.empty(count, np.bool_),  # truncated
            np.empty(count, np.int64),  # env
            np.empty(count, np.int64),  # seat
        )


@helper
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    calls.copy(flattened(source), flattened(target))


@helper
def _forget_game(turns: Turns, env: int) -> None:
    for seat in range(turns.actions.shape[1]):
        turns.actions[env, seat] = NO_MOVE
        # Skip an id, so that the new game's first move does not follow on from the old game's last.
        turns.ids[env, seat] += 1


@helper
def _begin_turn(turns: Turns, env: int, report: Report) -> None:
    """Store the observation and the mask of the seat that is now to move."""
    seat = report.seats[env]
    turns.to_play[env] = seat
    _copy(report.observations[env], turns.observations[env, seat])
    _copy(report.masks[env], turns.masks[env, seat])


@helper
def _completes(turns: Turns, env: int, seat: int, report: Report, truncated: np.ndarray) -> bool:
    """Return whether the step in `report` completes an open move of this seat."""
    is_due = report.terminated[env] | truncated[env] | (report.seats[env] == seat)
    return is_due & (turns.actions[env, seat] != NO_MOVE)


@kernel
def _begin_games(turns: Turns, envs: np.ndarray, report: Report) -> None:
    for env in envs:
        _forget_game(turns, env)
        _begin_turn(turns, env, report)


@kernel
def _open_moves(
    turns: Turns, commands: np.ndarray, report: Report, truncated: np.ndarray, ids: np.ndarray
) -> int:
    """Note a step's moves and rewards, and write the moves' ids to `ids`.

    Returns how many open moves the step completes.
    """
    count = 0
    for env in range(commands.size):
        if commands[env] == RESET:
            ids[env] = NO_MOVE
            _forget_game(turns, env)
            continue
        mover = turns.to_play[env]
        turns.actions[env, mover] = commands[env]
        turns.rewards[env, mover] = 0.0
        turns.ids[env, mover] += 1
        ids[env] = turns.ids[env, mover]
        for seat in range(turns.actions.shape[1]):
            turns.rewards[env, seat] += report.rewards[env, seat]
            count += _completes(turns, env, seat, report, truncated)
    return count


@kernel
def _complete_moves(
    game: GameTable,
    turns: Turns,
    states: np.ndarray,
    report: Report,
    truncated: np.ndarray,
    out: Transitions,
    ids: np.ndarray,
) -> None:
    """Write the transitions that a step completes to `out`, and their ids to `ids`."""
    row = 0
    for env in range(truncated.size):
        for seat in range(turns.actions.shape[1]):
            if not _completes(turns, env, seat, report, truncated):
                continue
            _copy(turns.observations[env, seat], out.observations[row])
            _copy(turns.masks[env, seat], out.masks[row])
            if seat == report.seats[env]:
                _copy(report.observations[env], out.next_observations[row])
                _copy(report.masks[env], out.next_masks[row])
            else:  # The episode has ended, and the report shows another seat's view.
                calls.observe(game, states[env], seat, out.next_observations[row])
                calls.clear(out.next_masks[row])
            out.actions[row] = turns.actions[env, seat]
            out.rewards[row] = turns.rewards[env, seat]
            out.terminated[row] = report.terminated[env]
            out.truncated[row] = truncated[env]
            out.env[row] = env
            out.seat[row] = seat
            ids[row] = turns.ids[env, seat]
            turns.actions[env, seat] = NO_MOVE
            row += 1
        _begin_turn(turns, env, report)
