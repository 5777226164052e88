"""Keeping to a budget of time or of steps, and cutting it into iterations."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from boardgym_agents.training.clock import now
from boardgym_agents.training.settings import Settings

_ITERATIONS_PER_RUN = 150
_SHORTEST_ITERATION = 0.5  # In seconds.
_LONGEST_ITERATION = 20.0  # A run that is killed loses at most so many seconds.
# Even a small budget of steps is spread over at least this many iterations.
# AlphaZero learns only from earlier iterations' games, so one long iteration would teach nothing.
_FEWEST_ITERATIONS = 20


class Limits(NamedTuple):
    """When an iteration ends. That is at the first of these limits that it reaches."""

    steps: float = math.inf  # How many steps the iteration should take.
    deadline: float = math.inf  # When the iteration should end, by `clock.now`.
    run_end: float = math.inf  # When the whole run must end.

    @property
    def is_timed(self) -> bool:
        return self.deadline < math.inf

    def extended_by(self, seconds: float) -> "Limits":
        """With a later deadline, though not past the end of the run."""
        return self._replace(deadline=min(self.run_end, self.deadline + seconds))


class Budget:
    """How much of a run's minutes or steps is spent.

    Args:
        steps_per_second: For a run that must repeat exactly. This nominal rate then sets the
            length of each iteration in steps, and the clock decides nothing.

    Attributes:
        seconds: The training time up to the end of the last iteration.
    """

    def __init__(self, settings: Settings, steps_per_second: float | None) -> None:
        self._settings = settings
        self._steps_per_second = steps_per_second
        self._total_seconds = 60 * (settings.minutes or math.inf)
        self._origin = 0.0  # When the run would have begun, had it never paused.
        self.seconds = 0.0

    def progress(self, steps: int) -> float:
        """The share of the budget that is spent, after so many steps."""
        by_time = self.seconds / self._total_seconds
        by_steps = steps / (self._settings.steps or math.inf)
        return min(1.0, max(by_time, by_steps))

    def checkpoints_by(self, progress: float) -> int:
        """How many checkpoints are due when this share of the budget is spent."""
        return int(progress * self._settings.checkpoints)

    def next_limits(self, steps: int, progress: float) -> Limits:
        """The limits of an iteration that starts now."""
        next_checkpoint = (self.checkpoints_by(progress) + 1) / self._settings.checkpoints
        most_steps = math.inf
        if total := self._settings.steps:
            until_checkpoint = total * next_checkpoint - steps
            most_steps = max(1, math.ceil(min(total / _FEWEST_ITERATIONS, until_checkpoint)))
            if rate := self._steps_per_second:
                seconds = _iteration_seconds(steps / rate, total / rate, next_checkpoint)
                return Limits(steps=min(most_steps, max(1, math.ceil(seconds * rate))))
        seconds = _iteration_seconds(now() - self._origin, self._total_seconds, next_checkpoint)
        return Limits(most_steps, now() + seconds, run_end=self._origin + self._total_seconds)

    def start_clock(self) -> None:
        self._origin = now() - self.seconds

    def read_clock(self) -> None:
        self.seconds = now() - self._origin

    def spend_the_rest(self) -> None:
        self.seconds = max(self.seconds, self._total_seconds)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """The time within this context is not charged to the budget."""
        before = now()
        yield
        self._origin += now() - before


def _iteration_seconds(spent: float, total: float, next_checkpoint: float) -> float:
    """How long the next iteration should be. `next_checkpoint` is a share of the `total` seconds.

    Iterations are short at the start of a run, when the network changes fastest. An iteration is
    stretched or cut so that it ends exactly at a checkpoint.
    """
    usual = min(max(total / _ITERATIONS_PER_RUN, _SHORTEST_ITERATION), _LONGEST_ITERATION)
    usual = min(usual, _SHORTEST_ITERATION + spent / 10)
    until_checkpoint = total * next_checkpoint - spent
    if until_checkpoint < 1.25 * usual:
        return max(0.0, until_checkpoint)
    return usual
