"""A comparison's folder: its settings, its learners' fingerprints and its finished runs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from annotated_types import Interval
from typing_extensions import TypedDict

from boardgym.fingerprint import Fingerprint
from boardgym.tournament import Accuracy
from boardgym.util.checks import BoardgymError
from boardgym.util.files import damaged, read_json, write_json
from boardgym.util.folders import check_settings
from boardgym.util.spec import format_spec
from boardgym.util.validation import validate_stored
from boardgym_agents.comparison import migrations
from boardgym_agents.comparison.runs import RECORD, Run, TrainedRun
from boardgym_agents.storage.run import RunFolder
from boardgym_agents.stored import read_index, untrusted, write_index

SETTINGS = "compare.json"
VERSION = 4
TOURNAMENT = "tournament"  # The folder that holds all of the comparison's games.
_Count = Annotated[int, Interval(ge=1, le=10**15)]


class _Settings(TypedDict):
    """The content of compare.json.

    `learners` holds each learner's fingerprint. `mistakes` holds the mistakes of each baseline and
    entrant.
    """

    minutes: float | None
    steps: _Count | None
    checkpoints: _Count
    cores: Annotated[int, Interval(ge=1, le=1024)]
    games: _Count
    simulations: _Count
    ladder: str | None
    openings: Literal["balanced", "random"]
    learners: dict[str, Any]
    mistakes: dict[str, tuple[int, int, float, float, float]]


def stored_settings(folder: Path) -> dict[str, Any]:
    """Return the folder's settings in today's format, or {} if it holds no comparison."""
    path = folder / SETTINGS
    if not path.exists():
        return {}
    stored = migrations.upgrade_settings(read_json(path, VERSION), folder)
    return stored | validate_stored(_Settings, stored, path, strict=False)


class ComparisonFolder:
    """Reads and writes a comparison's folder. The caller must hold the folder's lock.

    Args:
        settings: The settings that every call on this folder must repeat.
        trust: Open pickles that this user's boardgym did not write.
    """

    def __init__(self, path: Path, settings: Mapping[str, Any], trust: bool) -> None:
        self.path = path
        self.trust = trust
        stored = stored_settings(path)
        if stored:
            check_settings(path, stored, settings)
            migrations.upgrade_runs(path, stored)
        self._settings = {"learners": {}, "mistakes": {}, **stored, **settings, "version": VERSION}
        self._save_settings()
        migrations.remove_leftovers(path)
        self._runs: dict[str, Run] = {}
        for record in sorted(path.glob(f"*-seed*/{RECORD}")):
            run = Run.load(record)
            if run.name != record.parent.name:
                raise damaged(record, f"it belongs to another run, {run.name[:100]}")
            self._runs[run.name] = run
        # Forget a learner whose runs were all deleted, so that a changed one can take its name.
        kept = {run.learner for run in self._runs.values()}
        learners = self._settings["learners"]
        self._settings["learners"] = {name: learners[name] for name in learners if name in kept}

    def _save_settings(self) -> None:
        write_json(self.path / SETTINGS, self._settings)

    # Learners.

    def knows(self, learner: str) -> bool:
        return learner in self._settings["learners"]

    def check_learner(self, learner: str, fingerprint: Fingerprint) -> None:
        """Refuse a learner that is not the one whose runs the folder holds under this name."""
        if not self.knows(learner):
            return
        stored = Fingerprint.from_json(self._settings["learners"][learner], self.path / SETTINGS)
        if changes := fingerprint.changes_since(stored):
            raise BoardgymError(
                f"{self.path} holds runs of another learner named {learner}: {changes}. "
                f"Give the new learner another name, or delete the folders {learner}-seed*."
            )
        fingerprint.continue_from(stored)

    def note_learner(self, learner: str, fingerprint: Fingerprint) -> None:
        self._settings["learners"][learner] = fingerprint.to_json()
        self._save_settings()

    # Runs.

    def runs(self, first: Sequence[str] = ()) -> list[Run]:
        """Return the finished runs, sorted by learner and seed. The learners in `first` lead."""
        order = [*first, *sorted(run.learner for run in self._runs.values())]
        return sorted(self._runs.values(), key=lambda run: (order.index(run.learner), run.seed))

    def add_run(self, learner: str, seed: int, trained: TrainedRun) -> None:
        """Store a run. Its record is written last, because the record marks the run as finished."""
        run = Run(learner, seed, trained.points)
        self.store_agents(run, trained)
        self.save_run(run)

    def store_agents(self, run: Run, trained: TrainedRun) -> None:
        folder = self.path / run.name
        write_index(folder, [agent.signed(folder) for agent in trained.agents])

    def save_run(self, run: Run) -> None:
        run.save(self.path / run.name / RECORD)
        self._runs[run.name] = run

    def metrics(self, run: Run) -> list[dict[str, Any]]:
        return RunFolder(self.path / run.name).metrics()

    def agents(self, run: Run) -> dict[str, str]:
        """Return the specs of the run's stored agents by name, or {} if none were stored."""
        folder = (self.path / run.name).absolute()
        stored = {(agent.row, agent.checkpoint) for agent in read_index(folder)}
        specs = {}
        for point in run.points:
            if (point.row, point.checkpoint) in stored:
                options = {"path": str(folder), "row": point.row, "checkpoint": point.checkpoint}
                specs[run.agent_name(point)] = format_spec(
                    "stored", options | {"trust": self.trust}
                )
        return specs

    def require_trust(self) -> None:
        """Raise if any stored agent cannot be opened without `trust`.

        Call this before training, so that the error does not come only after a long run.
        """
        if self.trust:
            return
        for run in self.runs():
            folder = self.path / run.name
            if not all(agent.is_trusted(folder) for agent in read_index(folder)):
                raise untrusted(folder)

    # Baselines and entrants.

    def mistakes_of(self, entrant: str) -> Accuracy | None:
        stored = self._settings["mistakes"].get(entrant)
        return Accuracy(*stored) if stored else None

    def note_mistakes(self, entrant: str, mistakes: Accuracy) -> None:
        self._settings["mistakes"][entrant] = tuple(mistakes)
        self._save_settings()
