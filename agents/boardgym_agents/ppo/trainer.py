"""The PPO trainer: sb3-contrib's MaskablePPO against specs or a pool of its own snapshots."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.callbacks import ConvertCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from boardgym.agent import Agent
from boardgym.envs.rewards import reward_rule
from boardgym.games import Game
from boardgym.util.checks import BoardgymError
from boardgym.util.machine import fits_in_memory
from boardgym_agents.backends.base import Backend
from boardgym_agents.networks.base import Tensors
from boardgym_agents.networks.modules import evaluating
from boardgym_agents.ppo.buffer import PackedMaskBuffer
from boardgym_agents.ppo.playing import PolicyAgent
from boardgym_agents.ppo.policy import LegalMovePolicy
from boardgym_agents.ppo.settings import SELF, PPOSettings
from boardgym_agents.ppo.vec_env import NativeVecEnv
from boardgym_agents.storage.run import RunFolder
from boardgym_agents.storage.tensors import DivergedError, under_prefix, with_prefix
from boardgym_agents.training.budget import Iteration, now
from boardgym_agents.training.hooks import Hooks
from boardgym_agents.training.learner import Learner, NetworkChoice
from boardgym_agents.training.runner import Trainer
from boardgym_agents.training.settings import check_step_fits

_METRICS = {
    "train/policy_gradient_loss": "loss/policy",
    "train/value_loss": "loss/value",
    "train/entropy_loss": "loss/entropy",
    "train/approx_kl": "ppo/approx_kl",
    "train/clip_fraction": "ppo/clip_fraction",
}
_OF_THE_LIBRARY = (
    *("n_steps", "n_epochs", "batch_size", "gamma", "gae_lambda"),
    *("clip_range", "ent_coef", "vf_coef", "seed"),
)
_SNAPSHOT_CHANCE = 0.2  # Per iteration, that the latest network replaces a past one.


class PPOTrainer(Trainer):
    def __init__(
        self, game: Game, settings: PPOSettings, choice: NetworkChoice, _: RunFolder, hooks: Hooks
    ) -> None:
        _check_sizes(game, settings)
        self._game, self._settings, self._end, self._moves = game, settings, math.inf, 0
        self.learner = learner = Learner(game, settings, choice)
        self._pool = _SnapshotPool(settings, learner.playing, learner.weights())
        passed_on = {key: getattr(settings, key) for key in ("seat", "opening_moves", "reward")}
        self._native = NativeVecEnv(game, settings.num_envs, opponent=self._pool.draws, **passed_on)
        scale = reward_rule(game, settings.reward).forfeit
        self._env = _ScaledRewards(
            self._native, max(2, scale / 5) if settings.reward == "score" else scale
        )
        self._model = MaskablePPO(
            LegalMovePolicy,
            self._env,
            learning_rate=lambda _: learner.optimiser.param_groups[0]["lr"],
            rollout_buffer_class=PackedMaskBuffer,
            policy_kwargs={
                "network": learner.network,
                "backend": learner.backend,
                "before_step": self._check_time,
                "current_masks": self._native.action_masks,
            },
            device="cpu",
            **{key: getattr(settings, key) for key in _OF_THE_LIBRARY},
        )
        self._model.set_logger(Logger(None, []))
        self._model.policy.optimizer = learner.optimiser  # type: ignore[assignment]

    def train(self, iterations: Iterable[Iteration]) -> None:
        learner, model, pool, settings = self.learner, self._model, self._pool, self._settings
        no_callback = ConvertCallback(None)
        no_callback.init_callback(model)
        for iteration in iterations:  # Between two, the runner logs, saves and calls back.
            with learner.training(iteration, settings.workers or 1), suppress(_OutOfTimeError):
                for _ in self._rollouts(iteration):
                    # Play and store: every game advances `n_steps` of the learner's moves, and
                    # each move gets its advantage over the critic's estimate.
                    rollout = no_callback, model.rollout_buffer, settings.n_steps
                    learner.backend.run(model.collect_rollouts, self._env, *rollout)

                    # Sample and step: `n_epochs` passes over those moves, in shuffled batches,
                    # on the clipped objective, the critic's error and the entropy bonus.
                    learner.set_rate(iteration.progress, steps_ahead=5)
                    learner.backend.run(model.train)
                    iteration.log_means(self._losses())

                    # The opponent in self-play is the latest network.
                    pool.set(0, learner.weights())

            # Now and then it replaces a past one too.
            if len(pool.agents) > 1 and iteration.rng.random() < _SNAPSHOT_CHANCE:
                pool.set(int(iteration.rng.integers(1, len(pool.agents))), learner.weights())
            self._count_play(iteration)

    def _rollouts(self, iteration: Iteration) -> Iterator[None]:
        """An iteration waits for its last rollout. The run's end does not."""
        self._end, moves_played = iteration.end, self._native.native.moves_played
        np.random.seed(iteration.rng.integers(2**32))  # noqa: NPY002 (the library shuffles by it)
        yield
        while now() < iteration.deadline and moves_played() - self._moves < iteration.steps:
            yield

    def _check_time(self, kind: str) -> None:
        if not self.learner.pacer.has_time_for(kind, self._end):
            # Too little is left for a step, so spend it rather than ask again.
            time.sleep(max(0.0, self._end - now()))
            raise _OutOfTimeError

    def _losses(self) -> dict[str, float]:
        self.learner.pacer.pause()
        logged = self._model.logger.name_to_value
        losses = {name: float(logged[key]) for key, name in _METRICS.items()}
        if not np.isfinite(list(losses.values())).all():
            raise DivergedError
        return losses

    def _count_play(self, iteration: Iteration) -> None:
        before, self._moves = self._moves, self._native.native.moves_played()
        returns, self._env.returns = self._env.returns, []
        iteration.counts.update(games=len(returns), steps=self._moves - before)
        iteration.metrics |= {"episode_return": float(np.mean(returns))} if returns else {}

    def warm_up(self, rng: np.random.Generator) -> None:
        self._native.reset()
        observations, *_ = self._native.step(self._native.action_masks().argmax(1))
        self.learner.backend.run(self._try_critic, observations)
        self.agent().act(self._game.new_state())
        self._model.set_random_seed(int(rng.integers(2**31)))
        self._model.learn(0)  # It starts the games.
        self._moves = self._native.native.moves_played()

    @torch.no_grad()
    def _try_critic(self, observations: Any) -> None:
        with evaluating(self.learner.network):
            self._model.policy.predict_values(torch.as_tensor(observations))

    def agent(self) -> Agent:
        return PolicyAgent(self.learner.playing.evaluator(self.learner.weights()), temperature=0.0)

    def checkpoint(self) -> tuple[Tensors, dict[str, Any]]:
        return self.learner.weights(), {"policy": self._settings.policy}

    def state(self) -> tuple[Tensors, dict[str, Any]]:
        tensors: Tensors = {}
        for place, weights in enumerate(self._pool.snapshots[1:], 1):
            tensors |= with_prefix(f"pool{place}", {k: w.clone() for k, w in weights.items()})
        return tensors, {}

    def restore(self, tensors: Tensors, record: dict[str, Any]) -> None:
        for place in range(len(self._pool.agents)):
            self._pool.set(place, under_prefix(f"pool{place}" if place else "network", tensors))

    def close(self) -> None:
        self._env.close()


class _OutOfTimeError(Exception):
    pass


class _SnapshotPool:
    """The first snapshot is always the latest network, and plays half of the self-play games."""

    def __init__(self, settings: PPOSettings, backend: Backend, weights: Tensors) -> None:
        size = 1 + settings.pool_size if SELF in settings.opponents else 0
        self.agents = [
            PolicyAgent(backend.evaluator(weights), temperature=1.0) for _ in range(size)
        ]
        self.snapshots = [weights] * size
        self._backend, own = backend, self.agents[:1] * max(1, settings.pool_size) + self.agents[1:]
        self.draws: list[str | Agent] = []  # Of which each episode takes one at random.
        for spec in settings.opponents:
            self.draws += own if spec == SELF else [spec] * max(1, len(own))

    def set(self, place: int, weights: Tensors) -> None:
        if self.agents:
            self.snapshots[place] = weights
            self.agents[place].evaluator = self._backend.evaluator(weights)


class _ScaledRewards(VecEnvWrapper):
    """Brings every reward mode to about the size of the outcome, and keeps episodes' returns."""

    def __init__(self, env: NativeVecEnv, scale: float) -> None:
        super().__init__(env)
        self._scale = scale
        self.returns: list[float] = []

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        self.returns += [infos[index]["episode"]["r"] for index in np.flatnonzero(dones)]
        return observations, rewards / self._scale, dones, infos


def _check_sizes(game: Game, settings: PPOSettings) -> None:
    rollout = settings.num_envs * settings.n_steps
    if rollout % settings.batch_size == 1:
        raise BoardgymError(
            "The last batch of a rollout would hold one step, whose advantage cannot be "
            "normalised. Choose a batch_size that divides num_envs * n_steps."
        )
    per_step = 2 * (math.prod(game.observation_shape) + game.num_actions // 8 + 40)
    fits_in_memory("A rollout", rollout * per_step, "Lower num_envs or n_steps.")
    if settings.policy == "conv":
        check_step_fits(settings, game, min(settings.batch_size, rollout))
