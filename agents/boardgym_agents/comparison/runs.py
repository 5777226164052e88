"""One seed of one learner, and what its folder notes once its checkpoints have played."""

from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import NamedTuple

from boardgym.agent import Agent
from boardgym.tournament.statistics.leaderboard import Leaderboard
from boardgym.util.files import make_folder, read_json, write_json
from boardgym.util.validation import validate_stored

WITH_SEARCH, WITHOUT_SEARCH = " with search", " without search"
_RATED, _VERSION = "rated.json", 1
Mistakes = tuple[int, int, float, float, float]  # The fields of an `Accuracy`.


class Budget(NamedTuple):
    """Of every run. It has either minutes or steps."""

    minutes: float | None
    steps: int | None
    checkpoints: int
    workers: int

    def share(self, seconds: float, steps: int) -> float:
        return seconds / (60 * self.minutes) if self.minutes else steps / (self.steps or 1)


@dataclass
class Point:
    """A checkpoint on the curve `series`. In the tournament its name is `agent`."""

    agent: str
    series: str
    seed: int
    seconds: float
    steps: int
    mistakes: Mistakes | None = None

    def rated(self, result: Leaderboard) -> dict[str, str | float]:
        known = {key: value for key, value in vars(self).items() if key != "mistakes"}
        rate = {"mistake_rate": self.mistakes[2]} if self.mistakes else {}
        return known | rating_of(result, self.agent) | rate


def rating_of(result: Leaderboard, name: str) -> dict[str, float]:
    return {key: getattr(result[name], key) for key in ("elo", "elo_low", "elo_high")}


@dataclass
class Run:
    """
    Attributes:
        cores: How many other programs left free, on average, if that is known.
        identity: Of a generator, to notice that it has changed. A trainer's run has its own.
    """

    learner: str
    seed: int
    points: list[Point]
    workers: int | None
    cores: float | None
    identity: dict[str, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return run_name(self.learner, self.seed)

    def save(self, folder: Path) -> None:
        make_folder(folder / self.name)
        write_json(folder / self.name / _RATED, {"version": _VERSION, **asdict(self)})


Trained = tuple[Run, dict[str, Agent]]  # With the agent of each point, by its name.


def run_name(learner: str, seed: int) -> str:
    return f"{learner}-seed{seed}"


def series_of(learner: str) -> list[str]:
    """The rows that it may have."""
    return [learner, learner + WITH_SEARCH, learner + WITHOUT_SEARCH]


def rated_runs(folder: Path, played: Collection[str]) -> Iterator[Run]:
    """Those in a comparison's folder whose checkpoints are all among the agents that `played`."""
    for path in sorted(folder.glob(f"*-seed*/{_RATED}")):
        run: Run = validate_stored(Run, read_json(path, _VERSION), path, strict=False)
        if run.name == path.parent.name and all(point.agent in played for point in run.points):
            yield run


def discard_rating(folder: Path, name: str) -> None:
    (folder / name / _RATED).unlink(missing_ok=True)
