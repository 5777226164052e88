"""The first stage of a comparison: training the runs that its folder lacks."""

import sys
import warnings
from collections.abc import Sequence
from contextlib import closing

from boardgym.games import Game
from boardgym.tournament.duels import Duels
from boardgym.util.checks import BoardgymError
from boardgym.util.files import write_atomically
from boardgym.util.progress import progress_bar
from boardgym.util.text import printable
from boardgym_agents.comparison.folder import ComparisonFolder
from boardgym_agents.comparison.jobs import Job, JobOutcome, SideBySide, failed_with
from boardgym_agents.comparison.runs import ComparedLearner, RunBudget, rows_of, run_name
from boardgym_agents.comparison.snapshots import check_snapshots
from boardgym_agents.storage.run import RUN
from boardgym_agents.storage.signing import signing_key


class TrainingStage:
    """Trains the missing runs. Making one refuses any learner that has changed since its runs."""

    def __init__(
        self,
        game: Game,
        folder: ComparisonFolder,
        learners: Sequence[ComparedLearner],
        progress: bool,
    ) -> None:
        self._game = game
        self._folder = folder
        self._learners = learners
        self._progress = progress
        self._uses_processes = False
        self._fingerprints = {learner.name: learner.fingerprint() for learner in learners}
        for learner in learners:
            folder.check_learner(learner.name, self._fingerprints[learner.name])
            if not folder.knows(learner.name):
                self._check_with_its_trainer(learner)
        for name, fingerprint in self._fingerprints.items():
            folder.note_learner(name, fingerprint)

    def _check_with_its_trainer(self, learner: ComparedLearner) -> None:
        """Check a learner that has finished runs but no stored fingerprint.

        The trainer is asked to resume each run. It refuses a run that had other settings or code.
        """
        for run in self._folder.runs():
            path = self._folder.path / run.name
            if run.learner != learner.name:
                continue
            if not (path / RUN).exists():
                raise BoardgymError(
                    f"Nothing shows that {learner.name} is the learner that made {path}. "
                    f"Give the learner a new name, or delete the folders {learner.name}-seed*."
                )
            self._folder.store_agents(run, learner.train(self._game, path, run.seed))

    def note_changed_values(self) -> None:
        """Mark the values that training and playing have changed in this process, such as counters.

        The next call then does not take them for a changed learner.
        """
        for learner in self._learners:
            if self._fingerprints[learner.name].note_later(learner.fingerprint()):
                self._folder.note_learner(learner.name, self._fingerprints[learner.name])

    def missing(self, seeds: int, budget: RunBudget) -> list[Job]:
        """Return a job for each run that has not finished.

        The jobs go seed by seed, so that a stopped comparison has about as many runs of each
        learner.
        """
        finished = {run.name for run in self._folder.runs()}
        jobs = []
        for seed in range(seeds):
            for learner in self._learners:
                name = run_name(learner.name, seed)
                if name not in finished:
                    jobs.append(
                        Job(learner, seed, self._game, self._folder.path / name, budget.cores)
                    )
        return jobs

    def train(
        self, jobs: Sequence[Job], budget: RunBudget, at_once: int, on_ray: bool, duels: Duels
    ) -> dict[str, str]:
        """Train the jobs, and store each run as it ends. Return the error of each run that failed.

        If the folder is left without a single finished run, the last error is raised instead.
        """
        self._folder.require_trust()
        if any(job.learner.may_store_pickles for job in jobs):
            signing_key()  # If the key cannot be stored, fail before any training.
        # Any games under these runs' names were played by agents that have since been deleted.
        prefixes = tuple(
            f"{row}, seed {job.seed} #" for job in jobs for row in rows_of(job.learner.name)
        )
        duels.forget({name for name in duels.names if name.startswith(prefixes)})
        failed: dict[str, JobOutcome] = {}
        self._uses_processes = at_once > 0
        side_by_side = SideBySide(at_once, budget.minutes is not None, on_ray, self._announce)
        with (
            progress_bar("Training runs", len(jobs), 0, self._progress) as advance,
            closing(side_by_side.train(jobs)) as outcomes,
        ):
            for job, outcome in outcomes:
                outcome = self._store(job, outcome)
                if not outcome.trained:
                    failed[job.name] = outcome
                advance(1)
        if not self._folder.runs():
            name, outcome = failed.popitem()
            raise outcome.exception or BoardgymError(f"{name} failed: {outcome.error}")
        return {job.name: failed[job.name].error for job in jobs if job.name in failed}

    def _store(self, job: Job, outcome: JobOutcome) -> JobOutcome:
        """Store the run or its error, and return the outcome.

        The outcome becomes a failure if one of the run's stored agents no longer plays as it did.
        """
        fingerprint = self._fingerprints[job.learner.name]
        if outcome.fingerprint and fingerprint.note_later(outcome.fingerprint):
            self._folder.note_learner(job.learner.name, fingerprint)
        for warning in outcome.warnings:
            self._say(f"{job.name}: {warning}")
        if outcome.trained:
            try:
                check_snapshots(self._game, job.folder, outcome.trained)
            except Exception as error:
                outcome = failed_with(error)
        report = self._folder.path / f"{job.name}-error.txt"
        if outcome.trained:
            self._folder.add_run(job.learner.name, job.seed, outcome.trained)
            report.unlink(missing_ok=True)
        else:
            write_atomically(report, outcome.details)
            self._say(f"{job.name} failed, and its traceback is in {report}: {outcome.error}")
        return outcome

    def _announce(self, job: Job, has_process: bool) -> None:
        if self._progress:
            is_unexpected = self._uses_processes and not has_process
            where = " in this process, since it cannot be pickled" if is_unexpected else ""
            print(f"Training {job.learner.name}, seed {job.seed}{where}", file=sys.stderr)

    def _say(self, text: str) -> None:
        if self._progress:
            print(printable(text), file=sys.stderr)
        else:
            warnings.warn(text, stacklevel=5)
