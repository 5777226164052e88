"""Training the runs that a comparison's folder lacks."""

import sys
import traceback
import warnings
from collections.abc import Sequence
from pathlib import Path

from boardgym.agent import Agent
from boardgym.games import Game
from boardgym.tournament.reports.text import printable
from boardgym.util.checks import BoardgymError
from boardgym.util.files import make_folder, write_atomically
from boardgym_agents.comparison.contest import TOURNAMENT, agents_with_games, forget_games
from boardgym_agents.comparison.generators import GeneratorLearner
from boardgym_agents.comparison.learners import Learner
from boardgym_agents.comparison.runs import (
    Budget,
    Run,
    discard_rating,
    rated_runs,
    run_name,
    series_of,
)
from boardgym_agents.comparison.terms import refuse_other_workers
from boardgym_agents.comparison.trainers import TrainerLearner


class Training:
    """
    Attributes:
        agents: Those that can play now: all but the ones of a generator's rated seeds.
        unrated: The runs whose checkpoints have games to play.
    """

    def __init__(self, game: Game, folder: Path, progress: bool) -> None:
        self._game, self._folder, self._progress = game, folder, progress
        self._played = agents_with_games(folder / TOURNAMENT)
        self._rated = {run.name: run for run in rated_runs(folder, self._played)}
        self.agents: dict[str, Agent] = {}
        self.unrated: list[Run] = []
        self.failures: dict[str, str] = {}

    def runs(self, first: Sequence[str]) -> list[Run]:
        """All that the folder holds, beginning with those of the learners `first`."""
        runs = [*self._rated.values(), *self.unrated]
        order = [*first, *(run.learner for run in runs)]
        return sorted(runs, key=lambda run: (order.index(run.learner), run.seed))

    def train_all(
        self, learners: Sequence[Learner], seeds: int, budget: Budget, may_fail: bool
    ) -> None:
        """Seed by seed, so that a change in the machine's load falls on all learners alike."""
        for learner in learners:
            for run in self._rated.values():
                if run.learner == learner.name:
                    self._take_rated(learner, run)
        wanted = [(learner, seed) for seed in range(seeds) for learner in learners]
        due = [(own, seed) for own, seed in wanted if run_name(own.name, seed) not in self._rated]
        ours = [(own, seed) for own, seed in due if isinstance(own, TrainerLearner)]
        if sum(own.has_ended(self._folder, seed) for own, seed in ours) < len(due):
            begun = [own.workers_so_far(self._folder, seed) for own, seed in ours]
            refuse_other_workers([*(run.workers for run in self._rated.values()), *begun], budget)
        for learner, seed in due:
            try:
                self._train(learner, seed)
            except Exception as error:
                if not may_fail:
                    raise
                self._note_failure(run_name(learner.name, seed), error)
                if len(self.failures) == len(due) and not self._rated:
                    raise

    def _take_rated(self, learner: Learner, run: Run) -> None:
        if isinstance(learner, GeneratorLearner):
            learner.check_same(run, self._folder)
            return
        if learner.has_ended(self._folder, run.seed):  # This only checks that it is the same.
            learner.train(self._game, self._folder, run.seed, progress=False)
        self.agents |= learner.trained(self._game, self._folder, run.seed)[1]

    def _train(self, learner: Learner, seed: int) -> None:
        name = run_name(learner.name, seed)
        if self._progress:
            print(f"Training {learner.name}, seed {seed}", file=sys.stderr)
        if isinstance(learner, GeneratorLearner):
            if (self._folder / name).exists():
                self._say(f"{name} lacks games, and its agents are not stored. It trains again.")
            self._start_afresh(learner.name, seed)
            run, agents = learner.train(self._game, seed, self._progress)
            make_folder(self._folder / name)  # By which a later call knows that it had trained.
        else:
            if not learner.has_ended(self._folder, seed):
                self._start_afresh(learner.name, seed)
            learner.train(self._game, self._folder, seed, self._progress)
            run, agents = learner.trained(self._game, self._folder, seed)
        (self._folder / f"{name}-error.txt").unlink(missing_ok=True)
        self.unrated.append(run)
        self.agents |= agents

    def _start_afresh(self, learner: str, seed: int) -> None:
        """Any games under this run's names were played by other agents."""
        discard_rating(self._folder, run_name(learner, seed))
        own = tuple(f"{series}, seed {seed} #" for series in series_of(learner))
        if stale := [name for name in self._played if name.startswith(own)]:
            forget_games(self._folder / TOURNAMENT, stale)

    def _note_failure(self, name: str, error: Exception) -> None:
        kind = "" if isinstance(error, BoardgymError) else f"{type(error).__name__}: "
        self.failures[name], path = f"{kind}{error}", self._folder / f"{name}-error.txt"
        write_atomically(path, "".join(traceback.format_exception(error)))
        self._say(f"{name} failed, and its traceback is in {path}: {self.failures[name]}")

    def _say(self, text: str) -> None:
        if self._progress:
            print(printable(text), file=sys.stderr)
        else:
            warnings.warn(text, stacklevel=5)
