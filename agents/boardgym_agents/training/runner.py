"""The loop that runs a trainer's iterations. After each one it logs, saves and calls back."""

import math
import sys
import warnings
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from boardgym.checking import check_before_training
from boardgym.games import Game, load_game
from boardgym.games.registry import GameLike, describe_game
from boardgym.jit.cache import announcing
from boardgym.jit.sharing import compiling_ahead
from boardgym.util.checks import BoardgymError
from boardgym.util.files import StrPath, damaged
from boardgym.util.threads import thread_count
from boardgym_agents.base import HookError
from boardgym_agents.networks.architecture import Architecture, MismatchError
from boardgym_agents.networks.factory import Factory, check_factory
from boardgym_agents.storage.checkpoint import Checkpoint, checkpoints_in
from boardgym_agents.storage.run import RUN, RunFolder, UsersCode
from boardgym_agents.storage.tensors import VERSION, save_tensors
from boardgym_agents.training.budget import Budget
from boardgym_agents.training.clock import available_core_seconds, now, skipping_suspensions
from boardgym_agents.training.hooks import Hooks
from boardgym_agents.training.learner import NetworkChoice
from boardgym_agents.training.matches import CheckpointMatches
from boardgym_agents.training.monitor import Monitor
from boardgym_agents.training.plots import PLOTS_PAGE
from boardgym_agents.training.resolution import architecture_of, resolve, without_effect
from boardgym_agents.training.settings import BUDGETS, MACHINE, S, Settings, steps_per_minute
from boardgym_agents.training.trainer import Iteration, IterationResult, Metrics, Totals, Trainer
from boardgym_agents.weights import steps_trained

# A timed run skips a checkpoint's matches if matches have used more than this share of its time.
_MOST_MATCH_SHARE = 0.2


def run_training(
    algorithm: str,
    make_trainer: Callable[[Game, S, NetworkChoice, RunFolder, Hooks], Trainer],
    game: GameLike,
    out: StrPath,
    given: S,
    factory: Factory | None,
    hooks: Hooks,
    show: bool,
    compile_ahead: Callable[[], None] | None = None,
) -> Path:
    """Start or resume a run. Returns the path of its last checkpoint.

    Args:
        given: The settings as the user gave them.
        factory: The user's code that makes a whole network, or a tower (a network's body).
        show: Whether to show progress on the terminal.
        compile_ahead: Compiles kernels in a second process, while this one builds the network.
    """
    game = load_game(game)
    folder = RunFolder(out)
    settings, choice = _plan(game, folder, given, factory, hooks)
    identity = {"algorithm": algorithm, "game": describe_game(game)}
    description = identity | {"settings": vars(settings)}
    may_change = [*MACHINE, *without_effect(settings, factory)]
    check_before_training(game)
    with announcing(show), ExitStack() as second_process:
        if compile_ahead:
            second_process.enter_context(compiling_ahead(compile_ahead))
        matches = CheckpointMatches(game, settings.match_opponents, settings.match_games)
        with closing(make_trainer(game, settings, choice, folder, hooks)) as trainer:
            may_rise = BUDGETS if trainer.can_extend else ()
            with folder.claimed(description, UsersCode(factory, hooks), may_change, may_rise):
                run = _Run(trainer, game, folder, settings, identity, factory, hooks, matches)
                failed_hook = None
                try:
                    run.prepare()
                    second_process.close()  # It must not take a core once the clock has started.
                    run.train(show)
                except HookError as error:
                    failed_hook = error.kind
                    raise
                finally:
                    run.note_use_of_code(failed_hook)
    for remark in run.remarks():
        if show:
            print(remark, file=sys.stderr)
        else:
            warnings.warn(remark, stacklevel=3)
    return checkpoints_in(folder.path)[-1]


def _plan(
    game: Game, folder: RunFolder, given: S, factory: Factory | None, hooks: Hooks
) -> tuple[S, NetworkChoice]:
    """The settings and the network of the run in this folder, whether it is new or resumed."""
    check_factory(folder.path / RUN, factory, VERSION)
    stored = folder.settings()
    is_resumed = folder.state.exists()
    start = None
    start_architecture = None
    if given.start_from and not is_resumed:
        start = Checkpoint.load(given.start_from)
        start.check_start(game)
        start_architecture = start.architecture(factory)
        _check_start_suits_trainer(start.path, start_architecture, given)
        given = given.after_training_for(steps_trained(start, game))
    settings = resolve(given, game, stored, factory, start_architecture, hooks)

    architecture = architecture_of(settings, factory)
    if start_architecture and start_architecture.kind != "conv":
        # Only the built-in network can gain inputs that were added after it was trained.
        architecture = replace(architecture, inputs=start_architecture.inputs)
    elif is_resumed and (checkpoints := checkpoints_in(folder.path)):
        # A run keeps the inputs that it began with, and any edit to the network's source.
        first = Checkpoint.load(checkpoints[0]).architecture(factory)
        architecture = replace(architecture, inputs=first.inputs, fingerprint=first.fingerprint)
    return settings, NetworkChoice(architecture, start)


def _check_start_suits_trainer(path: Path, start: Architecture, given: Settings) -> None:
    """A run can go on only from a network whose outputs and inputs mean what the run will teach."""
    wanted = Architecture.of(start.kind, start.factory, given.value_meaning)
    if start.values != wanted.values or start.action_values:
        raise BoardgymError(
            f"{path} is a checkpoint of another kind of learner, whose heads mean something else. "
            "Start from a run of this trainer."
        )
    if start.raw_inputs != getattr(given, "plain", False):
        raise BoardgymError(
            f"The network in {path} has other inputs. Give plain={start.raw_inputs} again."
        )


class _Run:
    """A run in a folder that has been claimed. `identity` holds its algorithm and its game."""

    def __init__(
        self,
        trainer: Trainer,
        game: Game,
        folder: RunFolder,
        settings: Settings,
        identity: dict[str, Any],
        factory: Factory | None,
        hooks: Hooks,
        matches: CheckpointMatches,
    ) -> None:
        self._trainer = trainer
        self._game = game
        self._folder = folder
        self._seed = settings.seed
        self._identity = identity
        self._factory = factory
        self._hooks = hooks
        self._matches = matches
        self._workers = thread_count("workers", settings.workers)
        self._is_timed = settings.minutes is not None or not trainer.can_repeat
        nominal_rate = None if self._is_timed else steps_per_minute(game, self._workers) / 60
        self._budget = Budget(settings, nominal_rate)
        self._last_iteration = 0
        self._last_checkpoint = 0
        self._totals = Totals()

    @property
    def _progress(self) -> float:
        return min(1.0, max(self._budget.progress(self._totals.steps), self._trainer.progress))

    def prepare(self) -> None:
        """Everything that comes before the clock starts."""
        self._resume_or_start()
        if self._progress < 1:
            # The third number makes this seed differ from that of every iteration.
            self._trainer.warm_up(np.random.default_rng([self._seed, self._last_iteration, 1]))
        elif not self._folder.checkpoint_path(self._last_checkpoint).exists():
            self._write_checkpoint(self._last_checkpoint)  # Someone has deleted the final one.

    def train(self, show: bool) -> None:
        """Run iterations until the budget is spent, or the user's callback ends the run."""
        if show and self._progress < 1 and (introduction := self._trainer.introduction()):
            print(introduction, file=sys.stderr)
        title = f"{self._identity['algorithm']} on {self._game.name}"
        resumed_after = self._last_iteration
        with Monitor(self._folder, title, resumed_after, show) as monitor, skipping_suspensions():
            self._budget.start_clock()
            while self._progress < 1:
                progress_before = self._progress
                result = self._run_iteration()
                metrics = result.metrics | self._checkpoint_if_due(progress_before)
                monitor.log(self._last_iteration, self._progress, metrics)
                self._save_state()
                if result.error:
                    raise result.error
                with self._budget.paused():
                    if self._callback_ends_run(metrics):
                        break
                    monitor.draw_plots(is_last=False)
                    # After 1, 2, 4, 8... iterations, in case the process is killed later.
                    if self._last_iteration.bit_count() == 1:
                        self.note_use_of_code()
            has_trained = self._last_iteration > resumed_after
            if has_trained or not (self._folder.path / PLOTS_PAGE).exists():
                monitor.draw_plots(is_last=True)

    def _run_iteration(self) -> IterationResult:
        """The result's metrics include the run's totals."""
        budget = self._budget
        before = self._totals
        optimiser = self._trainer.learner.optimiser
        optimiser_steps = optimiser.steps
        self._last_iteration += 1
        number = self._last_iteration
        with budget.paused():
            core_seconds = available_core_seconds()
            started = now()

        rng = np.random.default_rng([self._seed, number])
        limits = budget.next_limits(before.steps, self._progress)
        result = self._trainer.iterate(
            Iteration(number, rng, limits, self._progress, budget.seconds, before)
        )
        budget.read_clock()
        if result.is_out_of_time:
            budget.spend_the_rest()

        self._totals = Totals(
            games=before.games + result.games,
            steps=before.steps + result.steps,
            updates=before.updates + optimiser.steps - optimiser_steps,
        )
        metrics = {"seconds": round(budget.seconds, 3), **self._totals._asdict(), **result.metrics}
        with budget.paused():
            cores = (available_core_seconds() - core_seconds) / max(1e-9, now() - started)
            metrics["workers"] = self._workers
            metrics["cores_available"] = min(self._workers, max(0.0, cores))
            if self._progress >= 1:
                metrics |= self._trainer.conclude(number, metrics)
        return result._replace(metrics=metrics)

    def _checkpoint_if_due(self, progress_before: float) -> Metrics:
        """Write a checkpoint if the last iteration reached one, and play its matches."""
        budget = self._budget
        reached = budget.checkpoints_by(self._progress) - budget.checkpoints_by(progress_before)
        if reached <= 0:
            return {}
        # The number counts on from the last. It cannot be worked out from the progress, because
        # the budget may have been raised since the earlier checkpoints.
        self._last_checkpoint += reached
        self._write_checkpoint(self._last_checkpoint)
        metrics: Metrics = {"checkpoint": self._last_checkpoint}
        are_costly = self._is_timed and self._matches.seconds > _MOST_MATCH_SHARE * budget.seconds
        if self._progress >= 1 or not are_costly:
            with budget.paused():
                metrics |= self._matches.play(self._trainer.agent, self._last_checkpoint)
        return metrics

    def _callback_ends_run(self, metrics: Metrics) -> bool:
        callback = self._hooks.get("callback")
        if callback is None:
            return False
        answer = callback({"iteration": self._last_iteration, **metrics}, self._trainer.agent())
        if not _is_false(answer):
            return False
        if "checkpoint" not in metrics:
            # This one is not counted, so a resumed run writes a checkpoint of that number again.
            self._write_checkpoint(self._last_checkpoint + 1)
        return True

    def note_use_of_code(self, failed_hook: str | None = None) -> None:
        """Store which values in the user's code change as it runs, such as a counter of calls.

        A later resume then does not mistake such a change for an edit of the code.
        """
        used = [code for code in (self._factory, *self._hooks.values()) if code]
        found_changes = [code.note_use() for code in used]  # A list, so that every one is asked.
        if any(found_changes) or failed_hook:
            self._folder.note_code(UsersCode(self._factory, self._hooks), failed_hook)

    def _resume_or_start(self) -> None:
        state = self._folder.load_state()
        if state is None:
            self._write_checkpoint(0)
            self._save_state()
            return
        tensors, record = state
        self._last_iteration = record["iteration"]
        self._last_checkpoint = record["checkpoint"]
        self._budget.seconds = record["seconds"]
        self._totals = Totals(record["games"], record["steps"], record["updates"])
        try:
            self._trainer.learner.restore(tensors, record["optimiser_steps"])
            self._trainer.restore(tensors, record["trainer"])
        except (KeyError, TypeError, MismatchError) as error:
            raise damaged(self._folder.state, f"it does not fit this run: {error!r:.100}") from None

    def _record(self) -> dict[str, Any]:
        """What both a checkpoint and the state say about the run."""
        return {
            **self._identity,
            "iteration": self._last_iteration,
            "checkpoint": self._last_checkpoint,
            "seconds": self._budget.seconds,
            **self._totals._asdict(),
        }

    def _write_checkpoint(self, number: int) -> None:
        weights, for_agent = self._trainer.checkpoint()
        network = for_agent | self._trainer.learner.backend.architecture.describe()
        self._folder.save_checkpoint(number, weights, self._record() | {"network": network})

    def _save_state(self) -> None:
        learner = self._trainer.learner
        tensors, trainer_record = self._trainer.state()
        record = self._record()
        record |= {"optimiser_steps": learner.optimiser.steps, "trainer": trainer_record}
        save_tensors(self._folder.state, learner.state() | tensors, record)
        self._trainer.state_was_saved()

    def remarks(self) -> list[str]:
        """What the user should know now that the run has ended."""
        remarks = self._matches.failures()
        if self._totals.updates:
            return remarks + self._trainer.remarks(self._totals.updates)
        remarks.append(
            f"The run in {self._folder.path} ended before its first gradient step, so its network "
            "has learnt nothing. Give a new run a larger budget, or a smaller network or batch."
        )
        return remarks


def _is_false(answer: Any) -> bool:
    """Whether a callback returned False: Python's own, or NumPy's or PyTorch's."""
    holds_one_value = hasattr(answer, "item") and math.prod(getattr(answer, "shape", (0,))) == 1
    if holds_one_value:
        answer = answer.item()
    return answer is False
