"""The only code that knows older formats of comparisons.

Version 2 added balanced openings. Version 3 added budgets of steps, and ladders. Version 4 added
cores, stored agents, fingerprints, and games between the final agents.
"""

from pathlib import Path
from typing import Any

from typing_extensions import TypedDict

from boardgym.fingerprint import Fingerprint
from boardgym.util.files import damaged, read_json
from boardgym.util.validation import validate_stored
from boardgym_agents.comparison.runs import RECORD, CurvePoint, Run
from boardgym_agents.comparison.trainers import checkpoints_as_agents, code_needed
from boardgym_agents.storage.run import RUN, RunFolder
from boardgym_agents.stored import write_index

_RATED = "rated.json"  # In version 3, this was the record of a finished run.
_ENOUGH_OF_ITS_CORES = 0.9


class _OldPoint(TypedDict):
    agent: str
    series: str
    seconds: float
    steps: int
    mistakes: tuple[int, int, float, float, float] | None


class _OldRun(TypedDict):
    learner: str
    seed: int
    points: list[_OldPoint]
    workers: int | None
    cores: float | None
    identity: dict[str, str]


def _old_runs(folder: Path) -> dict[Path, _OldRun]:
    paths = sorted(folder.glob(f"*-seed*/{_RATED}"))
    return {
        path: validate_stored(_OldRun, read_json(path, 1), path, strict=False) for path in paths
    }


def upgrade_settings(stored: dict[str, Any], folder: Path) -> dict[str, Any]:
    if stored["version"] >= 4:
        return stored
    if stored["version"] < 3:
        openings = "random" if stored["version"] == 1 else "balanced"
        stored = stored | {"steps": None, "ladder": None, "openings": openings}
    # Runs used to train one after another, so each run's cores were all the workers.
    runs = _old_runs(folder).values()
    workers = [run["workers"] for run in runs]
    for path in sorted(folder.glob(f"*-seed*/{RUN}")):
        workers.append(RunFolder(path.parent).settings().get("workers"))
    # A generator was known by its name and options, which become its fingerprint. A trainer gets
    # no fingerprint here, because its run folders can check it.
    learners = {}
    for run in runs:
        if options := dict(run["identity"]):
            name = options.pop("its name", None)
            printed = {key: text for key, text in options.items() if not key.startswith("its code")}
            learners[run["learner"]] = Fingerprint.of_printed_options(name, printed).to_json()
    added = {"cores": next(filter(None, workers), 1), "learners": learners, "mistakes": {}}
    return {"openings": "balanced"} | stored | added


def upgrade_runs(folder: Path, settings: dict[str, Any]) -> None:
    """Give each finished run today's record. `settings` are the folder's, with its old version."""
    if settings["version"] >= 4:
        return
    for path, old in _old_runs(folder).items():
        run = Run(old["learner"], old["seed"], [_point(point, path) for point in old["points"]])
        share = (old["cores"] or 0) / (old["workers"] or 1)
        if settings["minutes"] and 0 < share < _ENOUGH_OF_ITS_CORES:
            run.notes.append(
                f"{run.name} had {share:.0%} of its cores, and was charged for the time that it "
                "waited for them. Delete its folder to train it again."
            )
        run.save(path.with_name(RECORD))
    for path in sorted(folder.glob(f"*-seed*/{RUN}")):
        _upgrade_trainers_run(RunFolder(path.parent), settings)


def _point(old: _OldPoint, path: Path) -> CurvePoint:
    number = old["agent"].rpartition("#")[2]
    if not number.isdecimal():
        raise damaged(path, "an agent's name does not end in its checkpoint's number")
    return CurvePoint(
        old["series"], int(number), old["seconds"], old["steps"], None, old["mistakes"]
    )


def _upgrade_trainers_run(run: RunFolder, settings: dict[str, Any]) -> None:
    """Turn a finished run's checkpoints into stored agents, unless they need the user's code."""
    learner, _, seed = run.path.name.rpartition("-seed")
    log = run.metrics()
    if not (seed.isdecimal() and log and log[-1].get("checkpoint") == settings["checkpoints"]):
        return
    trained = checkpoints_as_agents(run, learner, settings["simulations"], {})
    if trained.agents and not code_needed(run):
        write_index(run.path, trained.agents)
    if trained.points and not (run.path / RECORD).exists():  # Before version 3, runs had no record.
        Run(learner, int(seed), trained.points).save(run.path / RECORD)


def remove_leftovers(folder: Path) -> None:
    """Delete the old records, and the leaderboard that used to be in tournament/.

    Call this only once today's settings are stored.
    """
    for pattern in (f"*-seed*/{_RATED}", "tournament/leaderboard.*", "tournament/report.html"):
        for path in folder.glob(pattern):
            path.unlink()
