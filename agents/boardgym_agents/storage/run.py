"""The folder of a training run.

run.json            The algorithm, the game, the settings, and the names of the user's code.
state.safetensors   All that is needed to resume: weights, the optimiser's state and counters.
checkpoints/        The weights at chosen moments, numbered from 0000.
metrics.jsonl       One line of measurements for each iteration.

An iteration is *committed* when state.safetensors has been written. All of the iteration's other
files are written first. If the run stops in between, it repeats the iteration and writes them
again. So the folder is usable whenever the run is stopped.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from annotated_types import Interval
from typing_extensions import TypedDict

from boardgym.util.checks import BoardgymError
from boardgym.util.files import StrPath, make_folder, read_json, write_json
from boardgym.util.folders import check_settings, lock_folder
from boardgym.util.json_lines import JsonLines
from boardgym.util.validation import validate_stored
from boardgym_agents.networks.factory import FactoryName, stored_name
from boardgym_agents.storage import migrations
from boardgym_agents.storage.checkpoint import FOLDER, checkpoints_in
from boardgym_agents.storage.tensors import VERSION, load_tensors, read_record, save_tensors

if TYPE_CHECKING:
    from boardgym_agents.networks.base import Tensors

RUN = "run.json"
STATE = "state.safetensors"
_METRICS_VERSION = 1

# Types for stored numbers. The limits refuse a damaged value before anything computes with it.
Count = Annotated[int, Interval(ge=0, le=10**18)]
Amount = Annotated[float, Interval(ge=0, le=1e18)]


class _RunDescription(TypedDict):
    """The entries of run.json that this module reads."""

    settings: dict[str, Any]
    hooks: dict[str, dict[str, Any]]
    failed_hook: str | None  # The kind of the hook whose error stopped the run.


class _StateRecord(TypedDict):
    """The record in state.safetensors."""

    iteration: Count
    checkpoint: Count  # The number of the latest checkpoint.
    seconds: Amount
    games: Count
    steps: Count
    updates: Count
    optimiser_steps: Count
    trainer: dict[str, Any]  # Whatever else the algorithm needs in order to resume.


class _MetricsLine(TypedDict):
    iteration: Count


class UsersCode(NamedTuple):
    """The code that a user gave to a run.

    Attributes:
        factory: The class or function that makes the user's layers, if there is one. It makes a
            whole network if it was given as `network=`, or only the body if given as `tower=`.
        hooks: The functions that change the algorithm, by their keyword, such as "loss".
    """

    factory: FactoryName | None
    hooks: Mapping[str, FactoryName]

    def describe(self) -> dict[str, Any]:
        """Return the entries of run.json that name this code."""
        hooks = {kind: hook.describe()[kind] for kind, hook in self.hooks.items()}
        description: dict[str, Any] = {"hooks": hooks}
        if self.factory:
            description |= self.factory.describe()
        return description


class RunFolder:
    """Reads and writes a run's folder. Making this object does not touch the disk.

    Attributes:
        state: The path of state.safetensors.
        log: The file metrics.jsonl.
    """

    def __init__(self, path: StrPath) -> None:
        self.path = Path(path).expanduser()
        self.state = self.path / STATE
        self.log = JsonLines(self.path / "metrics.jsonl", _METRICS_VERSION)

    def description(self) -> dict[str, Any]:
        """Return the content of run.json in today's format, or {} if there is no run here."""
        path = self.path / RUN
        if not path.exists():
            return {}
        stored = migrations.run_description(read_json(path, VERSION))
        return stored | dict(validate_stored(_RunDescription, stored, path))

    def settings(self) -> dict[str, Any]:
        """Return the run's stored settings, or {} if there is no run here."""
        return dict(self.description().get("settings", {}))

    def metrics(self) -> list[dict[str, Any]]:
        """Return the logged measurements, with one dict for each iteration."""
        return [
            line | validate_stored(_MetricsLine, line, where) for where, line in self.log.read()
        ]

    @contextmanager
    def claimed(
        self,
        description: Mapping[str, Any],
        code: UsersCode,
        free: Collection[str],
        may_rise: Collection[str],
    ) -> Iterator[None]:
        """Lock the folder for a new or resumed run, and write its run.json.

        A run that is already in the folder must match `description`, and have the same hooks.

        Args:
            description: The algorithm, the game and the settings of the run that is starting.
            code: The user's code in that run.
            free: The settings that may differ from the stored ones. Their stored values are kept.
            may_rise: The settings that may be higher than the stored ones, as a longer budget is.
                The higher value is stored.
        """
        with lock_folder(self.path, RUN):
            stored = self.description()
            wanted_settings = description["settings"]
            stored_settings = stored.get("settings", wanted_settings)
            raised = {
                name: wanted_settings[name]
                for name in may_rise
                if _has_risen(stored_settings.get(name), wanted_settings[name])
            }
            if stored:
                self._check_same_run(stored, description, may_differ=[*free, *raised])
                self._check_same_hooks(stored, code.hooks)
            self._write_description(
                {**description, **stored, **code.describe(), "settings": stored_settings | raised}
            )
            yield

    def _check_same_run(
        self, stored: dict[str, Any], description: Mapping[str, Any], may_differ: Collection[str]
    ) -> None:
        """Refuse to resume with another algorithm, another game or other settings."""
        settings = description["settings"]
        must_match = {
            "algorithm": description["algorithm"],
            "game": description["game"],
            "settings": {name: settings[name] for name in settings if name not in may_differ},
        }
        remedy = f"To continue with other settings, begin a new run with --start-from {self.path}."
        check_settings(self.path, stored, must_match, remedy)

    def _check_same_hooks(
        self, stored: Mapping[str, Any], given: Mapping[str, FactoryName]
    ) -> None:
        """Refuse to resume if a hook has been added, removed or edited."""
        # A callback does not change what is learnt. A hook that failed must be mended or dropped.
        may_differ = {"callback", stored["failed_hook"]}
        for kind in sorted({*stored["hooks"], *given} - may_differ):
            entry = stored["hooks"].get(kind)
            before = None if entry is None else stored_name(kind, entry, self.path / RUN)
            now = given.get(kind)
            if before is None:
                difference = f"was made with no {kind}, and now has {now}"
            elif now is None:
                difference = f"was made with {before}, and now has none"
            else:
                changes = now.changes_since(before)
                if not changes:
                    continue
                difference = f"was made with {before}, and now has {now}: {changes}"
            # The run stores a hook's name but never imports it, since that would run code which a
            # file asked for. So the run cannot restore the hook, and the user must pass it again.
            raise BoardgymError(
                f"{self.path} {difference}. A run resumes only with the hooks that it began with, "
                f"and stored files never import code. So give the same again: {kind}= in Python, "
                f"or the flag --{kind}. Or choose another folder."
            )

    def note_code(self, code: UsersCode, failed_hook: str | None = None) -> None:
        """Store the current fingerprints of the user's code in run.json.

        `failed_hook` is the kind of a hook whose error has just stopped the run. The run may then
        resume with that hook changed or left out.
        """
        self._write_description(self.description() | code.describe(), failed_hook)

    def _write_description(
        self, description: Mapping[str, Any], failed_hook: str | None = None
    ) -> None:
        content = {**description, "version": VERSION, "failed_hook": failed_hook}
        if content != self.description():
            write_json(self.path / RUN, content)

    def checkpoint_path(self, number: int) -> Path:
        return self.path / FOLDER / f"{number:04}.safetensors"

    def save_checkpoint(self, number: int, weights: "Tensors", record: Mapping[str, Any]) -> None:
        make_folder(self.path / FOLDER)
        save_tensors(self.checkpoint_path(number), weights, {**record, "checkpoint": number})

    def load_state(self) -> tuple["Tensors", dict[str, Any]] | None:
        """Return the tensors and the record of the last committed iteration, or None for a new run.

        A checkpoint that was written after that iteration is deleted.
        """
        checkpoints = checkpoints_in(self.path)
        if not self.state.exists():
            # The untrained checkpoint 0 alone means that the run stopped before its first commit.
            if len(checkpoints) > 1:
                raise BoardgymError(
                    f"{self.state} is missing, so this run cannot resume. Its checkpoints still "
                    "play. To continue training, use a new folder with start_from set to this one."
                )
            return None
        tensors, record = migrations.run_state(*load_tensors(self.state))
        record = validate_stored(_StateRecord, record, self.state)
        if checkpoints and self._is_uncommitted(checkpoints[-1], record):
            # Its iteration will be run again, and may then give the checkpoint another number.
            checkpoints[-1].unlink()
        return tensors, record

    def _is_uncommitted(self, checkpoint: Path, state_record: Mapping[str, Any]) -> bool:
        """Whether a checkpoint is from the iteration that was under way when the run stopped."""
        last_committed = self.checkpoint_path(state_record["checkpoint"])
        if checkpoint.name <= last_committed.name:
            return False
        return read_record(checkpoint).get("iteration") == state_record["iteration"] + 1


def _has_risen(stored: Any, wanted: Any) -> bool:
    return isinstance(stored, (int, float)) and wanted is not None and wanted > stored
