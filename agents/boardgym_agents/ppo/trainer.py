"""The PPO trainer. `PPOTrainer.iterate` is the algorithm, and `updates` has the loss."""

from functools import partial
from typing import Any

import numpy as np

from boardgym.agent import Agent
from boardgym.games import Game
from boardgym.util.checks import BoardgymError
from boardgym.util.machine import fits_in_memory
from boardgym_agents.backends.base import Backend
from boardgym_agents.networks.base import Tensors
from boardgym_agents.playing import PolicyAgent
from boardgym_agents.ppo.policy import LegalMovePolicy
from boardgym_agents.ppo.rollouts import RolloutPlayer
from boardgym_agents.ppo.settings import SELF, PPOSettings
from boardgym_agents.ppo.updates import Updates
from boardgym_agents.storage.run import RunFolder
from boardgym_agents.storage.tensors import DivergedError, under_prefix, with_prefix
from boardgym_agents.training.clock import Pacer, now
from boardgym_agents.training.hooks import Hooks
from boardgym_agents.training.learner import Learner, NetworkChoice, check_step_fits
from boardgym_agents.training.trainer import Iteration, IterationResult, Trainer, mean_metrics

# After each iteration, the latest network replaces an earlier one in the pool with this chance.
_SNAPSHOT_CHANCE = 0.2
_LATEST = 0  # The place of the latest network in the pool.


class PPOTrainer(Trainer):
    def __init__(
        self, game: Game, settings: PPOSettings, choice: NetworkChoice, _: RunFolder, hooks: Hooks
    ) -> None:
        _check_sizes(game, settings)
        self._game = game
        self._settings = settings
        self.learner = Learner(game, settings, choice)
        self._pool = _OpponentPool(settings, self.learner.playing, self.learner.weights())
        self._policy = LegalMovePolicy(self.learner, settings)
        self._player = RolloutPlayer(game, settings, self._policy, self._pool.opponents or None)
        self._model = Updates(self._policy, settings)

    def iterate(self, iteration: Iteration) -> IterationResult:
        learner = self.learner
        limits = iteration.limits
        time_left = _TimeLeft(learner.pacer, limits.run_end)
        moves_before = self._player.moves_played()
        steps_before = learner.optimiser.steps
        rollout_metrics = []
        with learner.training(iteration.rng, self._settings.workers or 1):
            while not time_left.has_run_out:
                # 1. Play. Every game advances `n_steps` moves, and each move gets its advantage
                #    over the critic's estimate.
                can_play = partial(time_left.allows, "rollout")
                rollout = learner.backend.run(
                    self._player.play, self._settings.n_steps, iteration.rng, can_play
                )
                if rollout is None:
                    break

                # 2. Learn. Make `n_epochs` passes over those moves, in shuffled batches, on the
                #    clipped objective, the critic's errors and the entropy bonus.
                learner.set_rate(iteration.progress, steps_ahead=5)
                can_update = partial(time_left.allows, "update")
                metrics = learner.backend.run(self._model.learn_from, rollout, can_update)
                learner.pacer.pause()
                if not np.isfinite(list(metrics.values())).all():
                    raise DivergedError
                rollout_metrics.append(metrics)
                self._pool.set(_LATEST, learner.weights())

                # An iteration ends only between rollouts. The end of the run cuts one short.
                steps = self._player.moves_played() - moves_before
                if now() >= limits.deadline or steps >= limits.steps:
                    break

        self._pool.maybe_keep_latest(iteration.rng)
        metrics = mean_metrics(rollout_metrics)
        metrics |= learner.revive_dead_units(steps_before, iteration.rng)
        returns = self._player.take_returns()
        if returns and self._pool.opponents:  # Over all the seats, the returns would cancel out.
            metrics["episode_return"] = float(np.mean(returns))
        steps = self._player.moves_played() - moves_before
        return IterationResult(metrics, len(returns), steps, time_left.has_run_out)

    def warm_up(self, rng: np.random.Generator) -> None:
        self._player.start(rng)
        self.learner.backend.run(self._player.play, 1, rng)
        self.agent().act(self._game.new_state())
        self._player.start(rng)

    def agent(self) -> Agent:
        return PolicyAgent(self.learner.playing.evaluator(self.learner.weights()), temperature=0.0)

    def checkpoint(self) -> tuple[Tensors, dict[str, Any]]:
        return self.learner.weights(), {}

    def state(self) -> tuple[Tensors, dict[str, Any]]:
        tensors: Tensors = {}
        for place, weights in enumerate(self._pool.snapshots):
            if place != _LATEST:
                # Two places may hold the same tensors, which a safetensors file does not allow.
                copies = {name: weight.clone() for name, weight in weights.items()}
                tensors |= with_prefix(f"pool{place}", copies)
        return tensors, {}

    def restore(self, tensors: Tensors, record: dict[str, Any]) -> None:
        for place in range(len(self._pool.snapshots)):
            prefix = "network" if place == _LATEST else f"pool{place}"
            self._pool.set(place, under_prefix(prefix, tensors))

    def close(self) -> None:
        self._player.close()


class _TimeLeft:
    """The time until the end of the run. Once it has refused one piece of work, it refuses all."""

    def __init__(self, pacer: Pacer, run_end: float) -> None:
        self._pacer = pacer
        self._run_end = run_end
        self.has_run_out = False

    def allows(self, kind: str) -> bool:
        """Whether one more step of this kind, "rollout" or "update", fits."""
        if not self._pacer.has_time_for(kind, self._run_end):
            self.has_run_out = True
        return not self.has_run_out


class _OpponentPool:
    """The learner's opponents: other agents, and snapshots of its own network.

    Attributes:
        snapshots: The latest weights, and then `pool_size` earlier ones. There are none if the
            learner plays every seat, or never plays itself.
        opponents: Each game draws one of these. An agent is listed several times to be drawn more
            often. It is empty if the learner plays every seat.
    """

    def __init__(self, settings: PPOSettings, backend: Backend, weights: Tensors) -> None:
        specs = () if settings.learns_every_seat else settings.opponents
        size = 1 + settings.pool_size if SELF in specs else 0
        self._backend = backend
        self._agents = [
            PolicyAgent(backend.evaluator(weights), temperature=1.0) for _ in range(size)
        ]
        self.snapshots = [weights] * size

        # The latest network is drawn as often as all the earlier ones together.
        as_self = self._agents[:1] * max(1, settings.pool_size) + self._agents[1:]
        self.opponents: list[str | Agent] = []
        for spec in specs:
            if spec == SELF:
                self.opponents += as_self
            else:
                self.opponents += [spec] * max(1, len(as_self))

    def set(self, place: int, weights: Tensors) -> None:
        if self.snapshots:
            self.snapshots[place] = weights
            self._agents[place].evaluator = self._backend.evaluator(weights)

    def maybe_keep_latest(self, rng: np.random.Generator) -> None:
        """Now and then, put the latest network in the place of an earlier one."""
        if len(self.snapshots) > 1 and rng.random() < _SNAPSHOT_CHANCE:
            self.set(int(rng.integers(1, len(self.snapshots))), self.snapshots[_LATEST])


def _check_sizes(game: Game, settings: PPOSettings) -> None:
    rollout_steps = settings.num_envs * settings.n_steps
    if rollout_steps % settings.batch_size == 1:
        raise BoardgymError(
            "The last batch of a rollout would hold one step, whose advantage cannot be "
            "normalised. Choose a batch_size that divides num_envs * n_steps."
        )
    rows, columns, planes = game.observation_shape
    bytes_per_cell = planes + 4 * (game.num_players + 1)  # The observation, and the owners.
    action_bytes = 16 * game.new_state().legal_actions().size
    copies = 3  # That exist at once, while a rollout is put together.
    bytes_per_step = copies * (rows * columns * bytes_per_cell + action_bytes + 100)
    fits_in_memory("A rollout", rollout_steps * bytes_per_step, "Lower num_envs or n_steps.")
    if not settings.has_dense_network:
        check_step_fits(settings, game, min(settings.batch_size, rollout_steps))
