"""The AlphaZero trainer. `AlphaZeroTrainer.iterate` is the algorithm."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from typing_extensions import TypedDict

from boardgym.agent import Agent
from boardgym.games import Game
from boardgym.util.machine import fits_in_memory
from boardgym.util.validation import validate_stored
from boardgym_agents.alphazero.arena import Arena, promoted_updates, promotion_text
from boardgym_agents.alphazero.games import one_move
from boardgym_agents.alphazero.imitation import Imitation
from boardgym_agents.alphazero.learner import AlphaZeroLearner, Learnt
from boardgym_agents.alphazero.replay import ReplayBuffer
from boardgym_agents.alphazero.samples import Dataset
from boardgym_agents.alphazero.scheduler import LearnersShare, Scheduler
from boardgym_agents.alphazero.selfplay import self_play_setup
from boardgym_agents.alphazero.settings import AlphaZeroSettings, extras_text, position_bytes
from boardgym_agents.base import HookError
from boardgym_agents.networks.base import Tensors
from boardgym_agents.storage.run import Amount, Count, RunFolder
from boardgym_agents.storage.tensors import under_prefix, with_prefix
from boardgym_agents.training.clock import now
from boardgym_agents.training.hooks import Hooks
from boardgym_agents.training.learner import NetworkChoice, check_step_fits
from boardgym_agents.training.matches import match_score
from boardgym_agents.training.trainer import Iteration, IterationResult, Metrics, Trainer

# If the learner had no time for more than this share of its samples, the run says so at its end.
_MOST_UNUSED_SAMPLES = 0.25


class _StoredState(TypedDict):
    """The trainer's part of the record in a run's state file."""

    iteration: Count  # The last one whose games were stored.
    window: list[Count]  # The iterations whose games are in the replay window.
    positions: Amount  # All that were ever stored.
    samples_due: Amount
    resign_below: Amount
    imitated: Amount  # The share of the imitation that is done.


class AlphaZeroTrainer(Trainer):
    learner: AlphaZeroLearner

    def __init__(
        self,
        game: Game,
        settings: AlphaZeroSettings,
        choice: NetworkChoice,
        folder: RunFolder,
        hooks: Hooks,
        on_ray: bool = False,
    ) -> None:
        check_step_fits(settings, game, settings.batch_size)
        fits_in_memory("The replay window", settings.window * position_bytes(game), "Lower window.")
        self._game = game
        self._settings = settings
        self._folder = folder
        self.can_repeat = not on_ray
        self.can_extend = settings.self_play
        setup = self_play_setup(game, settings, hooks)
        self.learner = AlphaZeroLearner(game, settings, choice, hooks.get("loss"))
        self.replay = ReplayBuffer(game, settings, folder.path / "replay", hooks.get("sampler"))
        self.arena = Arena(setup, self.learner.playing, self.learner.average)
        self.imitation = Imitation(game, settings, folder.path)
        if not folder.state.exists():  # Refuse bad records before the folder is made.
            self.imitation.read_records()
        self.self_play = Scheduler(setup, self.learner, on_ray)

    def iterate(self, iteration: Iteration) -> IterationResult:
        if self.imitation.progress < 1:
            result = self.imitation.teach(self.learner, iteration)
            self.arena.best = self.learner.average = self.learner.weights()
            return result

        if iteration.progress < self._settings.learn_after:
            self.replay.samples_due = 0  # The window is still filling.

        # 1. Play. The network plays itself with search, on the cores that the learner can spare.
        share = self.self_play.start(self.arena.best, iteration, self.replay.samples_due)

        # 2. Meanwhile, learn from the games of earlier iterations.
        learnt = self._learn(iteration, share)

        # 3. The new network, averaged with the recent ones, takes over. With the recipe
        #    alphago-zero it must first win a match.
        match = self.arena.consider(self.learner.average, iteration)

        # 4. The learner's cores join the self-play, for the rest of the iteration. The time of a
        #    match is made up, or else a single core might never get to play.
        extended = iteration._replace(limits=iteration.limits.extended_by(match.seconds))
        played = self.self_play.finish(self.arena.best, extended, learnt)

        # 5. Store the games that have ended. The others carry on in the next iteration.
        window_metrics = self.replay.store(played.games, iteration.number)

        return IterationResult(
            metrics=share.metrics
            | learnt.metrics
            | match.metrics
            | played.metrics
            | window_metrics,
            games=len(played.games.lengths),
            steps=played.steps,
            error=learnt.error or played.error,
        )

    def _learn(self, iteration: Iteration, share: LearnersShare) -> Learnt:
        """Make gradient steps until each new position has been drawn `reuse` times, on average."""
        learner = self.learner
        replay = self.replay
        steps_before = learner.optimiser.steps
        step_losses = []
        error = None
        with learner.training(iteration.rng, share.threads):
            held_out = learner.held_out(replay.unseen())
            started = now()
            try:
                for _ in learner.paced(replay.batches_due, share.deadline, iteration.limits):
                    # Draw positions, each with the search's policy and a value target.
                    batch = replay.sample(iteration.rng, share.threads)
                    # Move the network's policy and value towards those.
                    losses = learner.step(batch, iteration.progress)
                    replay.note_learnt(batch, losses.by_position)
                    step_losses.append(losses.means)
            except HookError as failure:
                error = failure
            seconds = now() - started
            learner.update_average(steps_before)
            dead_units = learner.revive_dead_units(steps_before, iteration.rng)
        return learner.summary(step_losses, seconds, held_out | dead_units, error)

    @property
    def progress(self) -> float:
        return 0.0 if self._settings.self_play else self.imitation.progress

    def warm_up(self, rng: np.random.Generator) -> None:
        example = Dataset(self._game, one_move(self._game))
        indices = np.zeros(2, np.int64)
        self.learner.accuracy([example.samples(indices)])
        example.states(indices)
        self.imitation.read_records()
        if self._settings.self_play:
            self.self_play.warm_up(self.arena.best, rng)
        if self.arena.is_gated:
            agent = self.arena.agent(self.arena.best, simulations=1)
            match_score(self._game, agent, "random", games=1, seed=0)

    def conclude(self, iteration_number: int, metrics: Metrics) -> Metrics:
        """Hold a last match in the arena. Otherwise all learning since the last one is lost."""
        best_is_up_to_date = "arena/score" in metrics or "imitate/accuracy" in metrics
        if not self.arena.is_gated or not metrics["updates"] or best_is_up_to_date:
            return {}
        return self.arena.hold_match(self.learner.average, seed=iteration_number).metrics

    def introduction(self) -> str:
        has_built_in_inputs = self.learner.network.architecture.kind != "network"
        has_features = has_built_in_inputs and bool(self._game.compiled.feature_shape)
        return extras_text(self._settings, has_features)

    def remarks(self, updates: int) -> list[str]:
        remarks = []
        if self.replay.unused_share > _MOST_UNUSED_SAMPLES:
            remarks.append(
                f"The learner could not keep up with self-play, and {self.replay.unused_share:.0%} "
                "of the samples that reuse asks for went unused. Raise simulations, "
                "most_simulations or batch_size."
            )
        if self.arena.is_gated:
            promoted = promoted_updates(self._folder, self._settings)
            if promoted < updates:
                remarks.append(promotion_text(promoted, updates, self._settings))
        return remarks

    def agent(self) -> Agent:
        return self.arena.agent(self.arena.best, simulations=0)

    def checkpoint(self) -> tuple[Tensors, dict[str, Any]]:
        settings = self._settings
        names = "score_weight", "endgame", "earlier_steps"
        return self.arena.best, {name: getattr(settings, name) for name in names}

    def state(self) -> tuple[Tensors, dict[str, Any]]:
        losses, record = self.replay.state()
        record["resign_below"] = self.self_play.resignation.threshold
        record["imitated"] = self.imitation.progress
        tensors = {"replay:losses": torch.from_numpy(losses)}
        if self._settings.averaging:  # Otherwise the average is the learner's own weights.
            tensors |= with_prefix("average", self.learner.average)
        if self.arena.is_gated:  # Otherwise the best network is the average.
            # The two may be the same tensors, which a safetensors file does not allow.
            best = {name: weight.clone() for name, weight in self.arena.best.items()}
            tensors |= with_prefix("best", best)
        return tensors, record

    def restore(self, tensors: Tensors, record: dict[str, Any]) -> None:
        stored: Mapping[str, Any] = validate_stored(_StoredState, record, self._folder.state)
        average = under_prefix("average" if self._settings.averaging else "network", tensors)
        best = under_prefix("best", tensors) if self.arena.is_gated else average
        for weights in average, best:
            self.learner.playing.evaluator(weights)  # This raises for those of another network.
        self.learner.average = average
        self.arena.best = best
        self.imitation.progress = stored["imitated"]
        self.self_play.resignation.threshold = stored["resign_below"]
        self.replay.restore(np.asarray(tensors.get("replay:losses", ())), stored)

    def state_was_saved(self) -> None:
        self.replay.remove_old_files()

    def close(self) -> None:
        self.self_play.close()
