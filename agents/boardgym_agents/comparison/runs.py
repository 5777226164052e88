"""The record of a run, and the interface that a comparison needs of a learner."""

import math
from collections.abc import Container, Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Annotated, ClassVar, NamedTuple, Protocol, Self

from annotated_types import Len

from boardgym.fingerprint import Fingerprint
from boardgym.games import Game
from boardgym.tournament import Accuracy
from boardgym.tournament.ratings import Difference
from boardgym.util.files import read_json, write_json
from boardgym.util.validation import validate_stored
from boardgym_agents.stored import StoredAgent

RECORD = "compared.json"  # A run's folder gets this file once the run has finished training.
_VERSION = 1
# A learner has a row in the results under its own name. It may have a second row, whose name ends
# in one of these.
WITH_SEARCH = " with search"
WITHOUT_SEARCH = " without search"


class RunBudget(NamedTuple):
    """What each run may spend. Exactly one of `minutes` and `steps` is set."""

    minutes: float | None
    steps: int | None
    checkpoints: int
    cores: int

    def share(self, seconds: float, steps: int) -> float:
        """Return the share of the budget that these seconds, or these steps, use up."""
        return seconds / (60 * self.minutes) if self.minutes else steps / (self.steps or 1)


@dataclass
class CurvePoint:
    """One checkpoint on the curve of one row.

    Attributes:
        rating: The rating on the ladder, as (elo, low, high) with None for an infinite end. It is
            None until the checkpoint is rated, and always in a game without a ladder.
        mistakes: The fields of an `Accuracy`, if mistakes were counted.
    """

    row: str
    checkpoint: int
    seconds: float
    steps: int
    rating: tuple[float, float | None, float | None] | None = None
    mistakes: tuple[int, int, float, float, float] | None = None

    def set_rating(self, rating: Difference) -> None:
        low, high = (None if math.isinf(end) else float(end) for end in rating[1:])
        self.rating = float(rating.elo), low, high

    def get_rating(self) -> Difference | None:
        if self.rating is None:
            return None
        elo, low, high = self.rating
        return Difference(
            elo, -math.inf if low is None else low, math.inf if high is None else high
        )

    def accuracy(self) -> Accuracy | None:
        return Accuracy(*self.mistakes) if self.mistakes else None


@dataclass
class Run:
    """The record of a run that has finished training.

    Attributes:
        points: The checkpoints, row by row. The row under the learner's own name comes first.
        is_rated: Whether the checkpoints have played their games for the curves.
        notes: Sentences that belong beside any verdict on this run.
    """

    learner: str
    seed: int
    points: Annotated[list[CurvePoint], Len(1)]
    is_rated: bool = False
    notes: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return run_name(self.learner, self.seed)

    @classmethod
    def load(cls, path: Path) -> Self:
        return validate_stored(cls, read_json(path, _VERSION), path, strict=False)

    def save(self, path: Path) -> None:
        write_json(path, {"version": _VERSION, **asdict(self)})

    def agent_name(self, point: CurvePoint) -> str:
        """Return the name under which a checkpoint plays, such as "ppo, seed 0 #2"."""
        return f"{point.row}, seed {self.seed} #{point.checkpoint}"

    def finals(self) -> dict[str, CurvePoint]:
        """Return the last checkpoint of each row."""
        return {point.row: point for point in self.points}


def final_agents(runs: Iterable[Run], available: Container[str]) -> dict[str, list[str]]:
    """Return, by row, the name of each seed's final agent, if that name is in `available`."""
    agents: dict[str, list[str]] = {}
    for run in runs:
        for row, point in run.finals().items():
            name = run.agent_name(point)
            if name in available:
                agents.setdefault(row, []).append(name)
    return agents


def run_name(learner: str, seed: int) -> str:
    """Return the name of a run, which is also the name of its folder."""
    return f"{learner}-seed{seed}"


def rows_of(learner: str) -> list[str]:
    """Return the names of all the rows that a learner might have."""
    return [learner, learner + WITH_SEARCH, learner + WITHOUT_SEARCH]


def learner_of(row: str) -> str:
    return row.removesuffix(WITH_SEARCH).removesuffix(WITHOUT_SEARCH)


class TrainedRun(NamedTuple):
    """What training returns, besides the files that it leaves in the run's folder.

    Attributes:
        agents: An agent for each of `points`. Their pickles are not signed yet.
        moves: By checkpoint, what the agent played in some fixed positions when it was stored.
    """

    points: list[CurvePoint]
    agents: list[StoredAgent]
    moves: dict[int, list[list[int]]]


class ComparedLearner(Protocol):
    """What a comparison needs of a learner. `trainers` and `generators` each implement this."""

    name: str
    rows: ClassVar[int]  # How many rows the learner has in the results.

    @property
    def may_use_gpu(self) -> bool:
        """False only if the learner certainly uses no GPU."""

    @property
    def may_store_pickles(self) -> bool:
        """False only if the learner's agents certainly hold no code of the user's."""

    def fingerprint(self) -> Fingerprint:
        """Return the current fingerprint of all the code and values that decide how it learns."""

    def prepare(self, game: Game, first_run: Path) -> None:
        """Raise an error for any mistake that can be found before training starts.

        `first_run` is the folder of seed 0, which need not exist.
        """

    def train(self, game: Game, folder: Path, seed: int) -> TrainedRun:
        """Spend the budget, and keep the agents' files and the metrics in the run's folder."""
