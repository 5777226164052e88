"""A user's own algorithm as a learner of a comparison. It is a generator of (agent, steps)."""

import shutil
import sys
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from boardgym.fingerprint import Fingerprint, fingerprint_of
from boardgym.games import Game
from boardgym.games.game import warm_up
from boardgym.util.checks import BoardgymError, brief, whole
from boardgym.util.files import make_folder
from boardgym_agents.comparison.runs import CurvePoint, RunBudget, TrainedRun
from boardgym_agents.comparison.snapshots import take_snapshot
from boardgym_agents.storage.run import RUN, RunFolder
from boardgym_agents.training.clock import now, skipping_suspensions
from boardgym_agents.training.monitor import MetricsLog

# With a budget of steps, a generator that yields this often with no new step would never end.
_MOST_IDLE_YIELDS = 10_000
_MOST_METRICS = 1000  # In one yield.
_OUR_KEYS = ("learner", "seed", "seconds", "steps", "iteration", "version")


class _Yield(NamedTuple):
    """One item of the generator, with the seconds that the generator has been charged so far."""

    agent: Any
    seconds: float
    steps: int
    metrics: dict[str, float]
    has_returned: bool = False


@dataclass
class GeneratorLearner:
    """A learner whose `function(game, seed)` learns for as long as it is asked for more items.

    A generator cannot be resumed, so a run that was stopped begins again.
    """

    rows: ClassVar[int] = 1
    name: str
    function: Callable[[Game, int], Generator[Any]]
    budget: RunBudget

    @property
    def may_use_gpu(self) -> bool:
        return "torch" in sys.modules

    @property
    def may_store_pickles(self) -> bool:
        return True

    def fingerprint(self) -> Fingerprint:
        return fingerprint_of(self.function)

    def prepare(self, game: Game, first_run: Path) -> None:
        if (first_run / RUN).exists():
            raise BoardgymError(
                f"{first_run} is a run of one of boardgym's trainers, and {self.name} is now a "
                f"generator. Give it a new name, or delete the folders {self.name}-seed*."
            )

    def train(self, game: Game, folder: Path, seed: int) -> TrainedRun:
        shutil.rmtree(folder, ignore_errors=True)  # A stopped attempt may have left files.
        make_folder(folder)
        warm_up(game)
        trained = TrainedRun([], [], {})
        with (
            skipping_suspensions(),
            closing(MetricsLog(RunFolder(folder), 0)) as log,
            closing(self.function(game, seed)) as generator,
        ):
            for number, item in enumerate(self._timed(generator), 1):
                if item.metrics:
                    place = {"seconds": round(item.seconds, 3), "steps": item.steps}
                    log.add(number, place | item.metrics, step=item.steps)
                share = min(1.0, self.budget.share(item.seconds, item.steps))
                checkpoint = self._checkpoint_due(item, share, trained.points)
                if checkpoint:
                    agent, moves = take_snapshot(game, item.agent, folder, self.name, checkpoint)
                    trained.points.append(
                        CurvePoint(self.name, checkpoint, item.seconds, item.steps)
                    )
                    trained.agents.append(agent)
                    trained.moves[checkpoint] = moves
                if share == 1:
                    break
        return trained

    def _checkpoint_due(self, item: _Yield, share: float, points: list[CurvePoint]) -> int | None:
        """Return the number of the checkpoint to take now, if any.

        A generator that returns before its budget is spent gets a last checkpoint then.
        """
        latest = points[-1].checkpoint if points else 0
        reached = int(share * self.budget.checkpoints + 1e-9)
        if reached > latest:
            return reached
        is_stored = bool(points) and points[-1].steps == item.steps
        return latest + 1 if item.has_returned and not is_stored else None

    def _timed(self, generator: Iterator[Any]) -> Iterator[_Yield]:
        """Check each item, and add the time that has been spent inside the generator.

        If the generator returns, its last item is yielded once more, with `has_returned` set.
        """
        last = _Yield(None, 0.0, 0, {})
        has_trained = False
        idle = 0
        for number in count():
            started = now()
            try:
                item = next(generator)
            except StopIteration:
                break
            spent = now() - started
            agent, steps, metrics = _checked(item)
            idle = idle + 1 if steps == last.steps else 0
            if steps < last.steps or (self.budget.steps and idle == _MOST_IDLE_YIELDS):
                raise BoardgymError(
                    f"The learner yielded {steps:,} steps after {last.steps:,}. "
                    "Yield the total so far."
                )
            # A first yield of 0 steps marks the end of setting up, and that time is not charged.
            has_trained = number > 0 or steps > 0
            seconds = last.seconds + spent if has_trained else last.seconds
            last = _Yield(agent, seconds, steps, metrics)
            yield last
        if not has_trained:
            raise BoardgymError(
                "The learner ended without yielding a trained agent. Yield (agent, steps)."
            )
        yield last._replace(metrics={}, has_returned=True)


def _checked(item: object) -> tuple[Any, int, dict[str, float]]:
    if not isinstance(item, tuple) or len(item) not in (2, 3):
        raise BoardgymError(
            f"A learner must yield (agent, steps) or (agent, steps, metrics), not {brief(item)}."
        )
    steps = whole("The steps that a learner yields", item[1])
    metrics = item[2] if len(item) == 3 else {}
    if not isinstance(metrics, Mapping) or len(metrics) > _MOST_METRICS:
        raise BoardgymError(
            f"Yield metrics as a dict of up to {_MOST_METRICS:,} numbers by name, such as "
            f'{{"loss": 0.31}}, not {brief(metrics)}.'
        )
    return item[0], steps, {name: _number(name, value) for name, value in metrics.items()}


def _number(name: object, value: Any) -> float:
    if not isinstance(name, str) or name in _OUR_KEYS:
        raise BoardgymError(
            f"A metric cannot be named {brief(name)}. Use any text but {', '.join(_OUR_KEYS)}."
        )
    try:
        return float(value.item() if hasattr(value, "item") else value)
    except (TypeError, ValueError, RuntimeError):
        raise BoardgymError(
            f"The metric {brief(name)} must be one number, not {brief(value)}."
        ) from None
