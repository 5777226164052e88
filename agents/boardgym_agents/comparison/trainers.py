"""Our two trainers as learners of a comparison, and users' functions that call them."""

from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from boardgym.fingerprint import Fingerprint, fingerprint_of
from boardgym.games import Game
from boardgym.util.checks import BoardgymError
from boardgym_agents import alphazero, ppo
from boardgym_agents.comparison.runs import WITH_SEARCH, WITHOUT_SEARCH, CurvePoint, TrainedRun
from boardgym_agents.networks.factory import ARGUMENTS, Factory, FactoryName, choose_factory
from boardgym_agents.storage.checkpoint import Checkpoint, checkpoints_in
from boardgym_agents.storage.run import RunFolder
from boardgym_agents.stored import StoredAgent, store_pickle
from boardgym_agents.training.hooks import CONTRACTS, Hooks, hooks_of
from boardgym_agents.training.resolution import (
    architecture_of,
    resolve,
    with_defaults,
    without_effect,
)
from boardgym_agents.training.settings import MACHINE, Settings


@dataclass
class TrainerLearner:
    """A learner that trains by `function(game, out, settings)`.

    That call makes a run folder at `out`, or resumes the run that is there.
    """

    rows: ClassVar[int] = 2
    name: str
    function: partial[Any]
    settings: Settings
    simulations: int
    _first_settings: dict[str, Any] = field(default_factory=dict)  # What seed 0 ran with.

    @property
    def may_use_gpu(self) -> bool:
        return self.settings.device != "cpu"

    @property
    def may_store_pickles(self) -> bool:
        return self._factory is not None or "selection" in self._hooks

    @property
    def _factory(self) -> Factory | None:
        keywords = self.function.keywords
        return choose_factory(keywords.get("network"), keywords.get("tower"))

    @property
    def _hooks(self) -> Hooks:
        """The hooks among the function's keywords.

        A user's function may mean something else by a hook's name. For such a function only
        `selection` counts, because the agents need it in order to play.
        """
        is_ours = self.function.func in (alphazero.train, ppo.train)
        kinds = CONTRACTS if is_ours else ["selection"]
        return hooks_of(**{kind: self.function.keywords.get(kind) for kind in kinds})

    def fingerprint(self) -> Fingerprint:
        """Leave out what may change when a run resumes, such as the device and the callback."""
        factory = self._factory
        hooks = self._hooks
        # These keywords are either added below under labels of their own, or do not count.
        special = {"settings", "progress", *ARGUMENTS, *hooks}
        keywords = {
            key: value for key, value in self.function.keywords.items() if key not in special
        }
        found = fingerprint_of(partial(self.function.func, *self.function.args, **keywords))

        settings = {key: value for key, value in vars(self.settings).items() if key not in MACHINE}
        found.parts |= Fingerprint.of_options(None, settings).parts

        users_code: list[FactoryName] = [hook for kind, hook in hooks.items() if kind != "callback"]
        if factory:
            users_code.append(factory)
        for code in users_code:
            found.parts[code.kind] = "given"
            for label, text in code.fingerprint.parts.items():
                found.parts[f"{label} (in {code.kind}=)"] = text
        for kind in ARGUMENTS:
            found.parts.setdefault(kind, "None")
        return found

    def prepare(self, game: Game, first_run: Path) -> None:
        if self.function.keywords.get("ray"):
            raise BoardgymError(
                "A learner that uses Ray itself would not keep to its cores. "
                "Give ray to compare instead."
            )
        self._first_settings = RunFolder(first_run).settings()
        # With `start_from`, the checkpoint decides the network, and the run itself checks that.
        if not self.settings.start_from:
            settings = resolve(self.settings, game, self._first_settings, self._factory)
            if self._factory:
                from boardgym_agents.networks.building import build_for_training

                build_for_training(game, architecture_of(settings, self._factory))

    def train(self, game: Game, folder: Path, seed: int) -> TrainedRun:
        run = RunFolder(folder)
        settings = replace(self.settings, seed=seed)
        if self._first_settings and not run.settings():
            settings = self._like_first_seed(settings, game)
        call = self.function
        loss = call.keywords.get("loss")
        if hasattr(loss, "state_dict"):
            # This loss has weights. Without a copy, each seed would train them for the next seed.
            call = partial(call, loss=deepcopy(loss))
        if "settings" in call.keywords:
            call(game, folder, settings=settings)
        else:
            call(game, folder, settings)
        used = run.settings()
        if any(used.get(key) != vars(settings)[key] for key in ("seed", "minutes", "steps")):
            raise BoardgymError(
                f"{folder} holds no run with the seed and budget that {self.name} was given. "
                "The function must pass its out and settings on to alphazero.train or ppo.train."
            )
        return checkpoints_as_agents(run, self.name, self.simulations, self._code_for_play(run))

    def _like_first_seed(self, settings: Settings, game: Game) -> Settings:
        """Fill in the automatic settings as they were for seed 0, where today's defaults differ."""
        first = resolve(settings, game, self._first_settings, self._factory)
        today = resolve(settings, game, None, self._factory)
        changed = {key: value for key, value in vars(first).items() if value != vars(today)[key]}
        # A setting that has no effect must stay unset, or the trainer would refuse it.
        unused = changed.keys() & without_effect(first, self._factory)
        return with_defaults(replace(settings, **changed), unused)

    def _code_for_play(self, run: RunFolder) -> dict[str, Any]:
        """Return the user's code that the run's agents need in order to play, by option."""
        code = {}
        if factory := self._factory:
            code[factory.kind] = factory.make
        if selection := self._hooks.get("selection"):
            code["selection"] = selection.function
        if missing := code_needed(run) - code.keys():
            raise BoardgymError(
                f"{self.name} trained with a {min(missing)} that its agents need too. "
                f"Give it as functools.partial(..., {min(missing)}=...)."
            )
        return code


def code_needed(run: RunFolder) -> set[str]:
    """Return the options, such as "tower", for which the run's agents need the user's code."""
    described = run.description()
    return (described.keys() & ARGUMENTS.keys()) | (described["hooks"].keys() & {"selection"})


def checkpoints_as_agents(
    run: RunFolder, learner: str, simulations: int, code: dict[str, Any]
) -> TrainedRun:
    """Return a run's checkpoints as agents in two rows: one with search, and one without.

    The row in which the algorithm normally plays comes first, under the learner's name.
    """
    searching = f"alphazero:simulations={simulations}"
    if run.description()["algorithm"] == "ppo":
        specs = {learner: "ppo", learner + WITH_SEARCH: searching}
    else:
        specs = {learner: searching, learner + WITHOUT_SEARCH: "alphazero:simulations=0"}
    trained = TrainedRun([], [], {})
    for place, (row, spec) in enumerate(specs.items()):
        # Only an agent that searches can take a formula for selection.
        used = {kind: code[kind] for kind in code if kind != "selection" or spec == searching}
        pickle = store_pickle(run.path, f"code{place}", used) if used else None
        for path in checkpoints_in(run.path)[1:]:  # The first checkpoint is untrained.
            point = point_of(path, row)
            weights = path.relative_to(run.path).as_posix()
            trained.points.append(point)
            trained.agents.append(StoredAgent(row, point.checkpoint, spec, weights, pickle))
    return trained


def point_of(checkpoint: Path, row: str) -> CurvePoint:
    record = Checkpoint.load(checkpoint).record
    return CurvePoint(row, int(checkpoint.stem), record["seconds"], record["steps"])
