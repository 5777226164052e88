"""Returns and advantages from a critic that gives a value for every player.

A ply is one move by any player. With every player's value at every ply, a seat's return can be
backed up through the other seats' moves as well as its own.

Shapes: T steps of N games, with n players. A row of values has W numbers. The first n are the
players' values. A second group of n may follow, such as each player's final lead.
"""

from typing import Any, NamedTuple

import numpy as np

from boardgym.envs.advantages import Critic, Rollout, check_row_shapes, checked_values
from boardgym.envs.recorder import NO_MOVE, Recorder
from boardgym.envs.stepping import Report
from boardgym.util.checks import BoardgymError


class Plies(NamedTuple):
    """Consecutive plies of N games. Values and rewards are in seat order."""

    seats: np.ndarray  # [T, N] The seat that moved.
    values: np.ndarray  # [T, N, W] Before the move. NaN marks a value that the critic lacks.
    rewards: np.ndarray  # [T, N, W]
    ended: np.ndarray  # [T, N] Whether the move ended the episode.


def lambda_returns(
    plies: Plies, last_values: np.ndarray, players: int, gamma: float, decay: float
) -> np.ndarray:
    """Return the TD(lambda) returns (Sutton, 1988) as [T, N, W], in seat order.

    A return minus its value is the advantage of GAE. Every seat has a return of its own, so no
    sign is flipped and a skipped turn needs no special care. A return takes in the critic's value
    after every ply, which removes some of the noise from the other seats' replies.

    Args:
        last_values: [N, W] The values of the positions after the last ply.
        gamma: The discount. It applies to a seat's return once for each move of that seat.
        decay: The lambda of TD(lambda).
    """
    discounts = _discounts(plies.seats, last_values.shape[1], players, gamma)
    returns = np.empty_like(plies.values)
    next_returns = last_values
    next_values = last_values
    for t in reversed(range(len(returns))):
        blend = decay * next_returns + (1 - decay) * next_values
        # Where the return or the value is NaN, the other of the two stands in for the blend.
        future = known(blend, known(next_returns, next_values))
        next_returns = plies.rewards[t] + np.where(
            plies.ended[t, :, None], 0, discounts[t] * future
        )
        returns[t] = next_returns
        next_values = plies.values[t]
    return returns


def _discounts(seats: np.ndarray, width: int, players: int, gamma: float) -> np.ndarray:
    """Return [..., width] discounts: `gamma` in the columns of the seat that moved, else 1."""
    return np.where(np.arange(width) % players == seats[..., None], gamma, 1)


def from_seats(array: np.ndarray, seats: np.ndarray, players: int) -> np.ndarray:
    """Rotate each row of `array` [B, W, ...] from seat order, so that `seats` [B] come first.

    Passing `-seats` rotates the rows back into seat order. Each group of `players` columns is
    rotated separately. Columns that are left over stay last, such as a column for "no owner".
    """
    columns = np.arange(array.shape[1])
    rotated = columns - columns % players + (columns + seats[:, None]) % players
    is_player = columns < len(columns) - len(columns) % players
    return array[np.arange(len(array))[:, None], np.where(is_player, rotated, columns)]


def known(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return `first`, with each NaN replaced by the entry of `second`."""
    return np.where(np.isnan(first), second, first)


class PlyBuffer:
    """Keeps the moves that came with a value for every player, until their advantages are wanted.

    `RecordTransitions` calls `expect` before each step. The recorder calls `after_step` and `cut`.
    """

    def __init__(self, recorder: Recorder, players: int) -> None:
        self._recorder = recorder
        self._players = players
        # These two lists have a dict for each step. Their arrays have a row for each environment.
        self._steps: list[dict[str, np.ndarray]] = []  # What was seen, played and earned.
        self._given: list[dict[str, np.ndarray]] = []  # The values and extras.
        # The entries for both lists of the step that is under way.
        self._coming: tuple[dict[str, np.ndarray], dict[str, np.ndarray]] | None = None
        # [N] Whether the environment's game goes on after its latest kept move.
        self._is_open = np.zeros(len(recorder.to_play), bool)
        self._cuts: list[tuple[np.ndarray, ...]] = []  # The results of `_positions_after`.

    def expect(self, given: dict[str, np.ndarray]) -> None:
        """Note the values and extras of the coming step. A step without them is not kept."""
        if not given:
            self.cut(np.ones_like(self._is_open))
            self._coming = None
            return
        check_row_shapes(given, self._given)
        observations, masks, seats = self._recorder.views(np.arange(self._is_open.size))
        self._coming = {"observations": observations, "masks": masks, "seat": seats}, given

    def after_step(self, commands: np.ndarray, report: Report, truncated: np.ndarray) -> None:
        """Keep the step that `expect` announced, together with its results."""
        if self._coming is None:
            return
        step, given = self._coming
        played = self._recorder.played_ids != NO_MOVE
        step |= {
            "actions": commands.copy(),
            "played": played,  # False where the step was an autoreset.
            "rewards_by_seat": report.rewards.copy(),
            "terminated": report.terminated.copy(),
            "truncated": truncated.copy(),
        }
        self._steps.append(step)
        self._given.append(given)
        self._is_open = played & ~report.terminated
        self._coming = None
        self.cut(truncated)

    def cut(self, chosen: np.ndarray) -> None:
        """Note that no more moves of the chosen games will be kept, although they are unfinished.

        Their positions are stored, so that the critic can judge them in `take`.
        """
        envs = np.flatnonzero(chosen & self._is_open)
        if envs.size:
            self._cuts.append(self._positions_after(envs))
            self._is_open[envs] = False

    def _positions_after(self, envs: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return (step numbers, envs, observations, masks, seats to move) after the latest step."""
        step_numbers = np.full(envs.size, len(self._steps) - 1)
        return step_numbers, envs, *self._recorder.views(envs)

    def take(self, critic: Critic, gamma: float, gae_lambda: float) -> Rollout:
        """Return all the kept moves and forget them. After an error nothing has changed."""
        if not self._steps:
            raise BoardgymError("There are no new moves. Call step(actions, values=...) first.")
        players = self._players
        steps = {key: np.stack([step[key] for step in self._steps]) for key in self._steps[0]}
        given = {key: np.stack([step[key] for step in self._given]) for key in self._given[0]}
        seats = steps["seat"]
        played = steps["played"]
        values = given.pop("values")

        # Where a game was cut short, the critic's values stand in for the rest of the game.
        rewards = steps["rewards_by_seat"].astype(np.float32)
        ended = steps["terminated"] | ~played
        cuts = [*self._cuts, self._positions_after(np.flatnonzero(self._is_open))]
        times, envs, observations, masks, movers = map(np.concatenate, zip(*cuts))
        if envs.size:
            name = "The critic's values"
            judged = checked_values(name, critic(observations, masks), (envs.size, players))
            discounts = _discounts(seats[times, envs], players, players, gamma)
            rewards[times, envs] += discounts * from_seats(judged, -movers, players)
            ended[times, envs] = True

        # The caller lists the mover's value first, but `lambda_returns` works in seat order.
        by_seat = from_seats(values.reshape(-1, players), -seats.ravel(), players)
        plies = Plies(seats, by_seat.reshape(values.shape), rewards, ended)
        returns = lambda_returns(plies, np.zeros_like(values[0]), players, gamma, gae_lambda)
        returns = from_seats(returns[played], seats[played], players)

        moves: dict[str, Any] = {key: steps[key][played] for key in steps.keys() & Rollout._fields}
        earned = from_seats(steps["rewards_by_seat"][played], seats[played], players)
        moves["rewards"] = earned[:, 0]
        self._steps = []
        self._given = []
        self._cuts = []
        self._is_open[:] = False
        return Rollout(
            **moves,
            env=np.nonzero(played)[1],
            values=values[played],
            advantages=returns[:, 0] - values[played][:, 0],
            returns=returns,
            extras={key: array[played] for key, array in given.items()},
        )
