"""What an algorithm must provide to the runner, and what one iteration takes and returns."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Mapping
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from boardgym.agent import Agent
from boardgym_agents.base import HookError
from boardgym_agents.networks.base import Tensors
from boardgym_agents.training.budget import Limits
from boardgym_agents.training.learner import Learner

Metrics = dict[str, float]


class Totals(NamedTuple):
    """How much a run has done so far."""

    games: int = 0
    steps: int = 0  # Of the environment.
    updates: int = 0  # Gradient steps.


class Iteration(NamedTuple):
    """The order for one stretch of training, which is then logged and saved as a whole."""

    number: int
    rng: np.random.Generator
    limits: Limits
    progress: float  # The share of the budget that was spent before this iteration.
    seconds_before: float  # The training time before this iteration.
    totals_before: Totals


class IterationResult(NamedTuple):
    """What an iteration did."""

    metrics: Metrics
    games: int = 0  # That ended.
    steps: int = 0
    is_out_of_time: bool = False  # The rest of the run's time is too short for any more work.
    # A user's hook failed. The runner first saves the iteration's work, and then raises this.
    error: HookError | None = None


def mean_metrics(rows: Iterable[Mapping[str, float]]) -> Metrics:
    """The mean of each metric, over the rows that have it."""
    by_name = defaultdict(list)
    for row in rows:
        for name, value in row.items():
            by_name[name].append(value)
    return {name: fmean(values) for name, values in by_name.items()}


class Trainer(ABC):
    """One algorithm, as the runner drives it.

    Attributes:
        can_repeat: Whether a budget of steps gives the same weights every time.
        can_extend: Whether a larger budget would give a finished run more to do.
    """

    learner: Learner
    can_repeat = True
    can_extend = True

    @abstractmethod
    def iterate(self, iteration: Iteration) -> IterationResult:
        """Play and learn until the iteration's limit. This is the algorithm."""

    @abstractmethod
    def warm_up(self, rng: np.random.Generator) -> None:
        """Use every kernel once, so that none compiles on the clock. Nothing may be learnt here."""

    @abstractmethod
    def checkpoint(self) -> tuple[Tensors, dict[str, Any]]:
        """The weights to play with, and what an agent needs to know besides their architecture."""

    @abstractmethod
    def agent(self) -> Agent:
        """The current network as an agent, without search."""

    @abstractmethod
    def state(self) -> tuple[Tensors, dict[str, Any]]:
        """All that the trainer needs in order to resume, besides the state of its `learner`."""

    @abstractmethod
    def restore(self, tensors: Tensors, record: dict[str, Any]) -> None:
        """Resume from what `state` returned."""

    @abstractmethod
    def close(self) -> None:
        """Release threads and environments."""

    @property
    def progress(self) -> float:
        """The share of its work that is done, for a trainer that can finish before the budget."""
        return 0.0

    def conclude(self, iteration_number: int, metrics: Metrics) -> Metrics:
        """Last work before the final checkpoint, off the clock. Returns more metrics to log.

        `metrics` are those of the last iteration, with the run's totals.
        """
        return {}

    def state_was_saved(self) -> None:  # noqa: B027
        """Delete any files that only earlier states needed."""

    def introduction(self) -> str:
        """What the user should know when the run begins."""
        return ""

    def remarks(self, updates: int) -> list[str]:
        """What the user should know when the run has ended, after so many gradient steps."""
        return []
