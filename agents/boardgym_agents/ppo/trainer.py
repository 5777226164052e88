"""The PPO trainer: sb3-contrib's MaskablePPO against specs or a pool of its own snapshots."""

import math
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from boardgym.agent import Agent
from boardgym.envs.rewards import reward_rule
from boardgym.games import Game
from boardgym.util.checks import BoardgymError
from boardgym.util.machine import fits_in_memory
from boardgym.util.threads import thread_count
from boardgym_agents.backends.base import on_backend
from boardgym_agents.backends.choice import training_backends
from boardgym_agents.backends.pytorch import torch_threads
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.base import Tensors
from boardgym_agents.networks.factory import Factory
from boardgym_agents.networks.modules import evaluating
from boardgym_agents.ppo.buffer import PackedMaskBuffer
from boardgym_agents.ppo.playing import PolicyAgent
from boardgym_agents.ppo.policy import LegalMovePolicy
from boardgym_agents.ppo.settings import SELF, PPOSettings
from boardgym_agents.ppo.vec_env import NativeVecEnv
from boardgym_agents.search import Evaluator
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.storage.tensors import DivergedError, under_prefix, with_prefix
from boardgym_agents.training.clock import Allowance, Pacer, now
from boardgym_agents.training.optimiser import Optimiser, schedule
from boardgym_agents.training.settings import check_step_fits
from boardgym_agents.training.shape import stored_inputs
from boardgym_agents.training.trainer import Trainer

_METRICS = {
    "train/policy_gradient_loss": "loss/policy",
    "train/value_loss": "loss/value",
    "train/entropy_loss": "loss/entropy",
    "train/approx_kl": "ppo/approx_kl",
    "train/clip_fraction": "ppo/clip_fraction",
}
_SNAPSHOT_CHANCE = 0.2  # Per iteration, that the latest network replaces a past one.


class _OutOfTimeError(Exception):
    pass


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


class PPOTrainer(Trainer):
    def __init__(
        self, game: Game, settings: PPOSettings, folder: Path, factory: Factory | None = None
    ) -> None:
        super().__init__()
        self._game, self._settings = game, settings
        self._rollout = settings.num_envs * settings.n_steps
        if self._rollout % settings.batch_size == 1:
            raise BoardgymError(
                "The last batch of a rollout would hold one step, whose advantage cannot be "
                "normalised. Choose a batch_size that divides num_envs * n_steps."
            )
        per_step = 2 * (math.prod(game.observation_shape) + game.num_actions // 8 + 40)
        fits_in_memory("A rollout", self._rollout * per_step, "Lower num_envs or n_steps.")
        if settings.policy == "conv":
            check_step_fits(settings, game, min(settings.batch_size, self._rollout))
        sizes = {key: getattr(settings, key) for key in ("blocks", "channels", "pooling")}
        self._architecture = Architecture.of(
            settings.policy,
            factory,
            stored_inputs(folder, settings, factory),
            **sizes,
            layers=settings.mlp_layers,
            width=settings.mlp_width,
        )
        hardware = settings.device, settings.precision
        self.backend, self._playing = training_backends(game, self._architecture, *hardware)
        self._architecture = self.backend.architecture
        self._network = self.backend.new_network(settings.seed)
        self._pacer, self._end = Pacer(), math.inf
        # The first snapshot is always the latest network, and plays half of the self-play games.
        size = 1 + settings.pool_size if SELF in settings.opponents else 0
        self._pool = [PolicyAgent(None, temperature=1.0) for _ in range(size)]
        pool = self._pool[:1] * max(1, settings.pool_size) + self._pool[1:]
        draws: list[str | Agent] = []
        for spec in settings.opponents:
            draws += pool if spec == SELF else [spec] * max(1, len(pool))
        self._native = NativeVecEnv(
            game,
            settings.num_envs,
            opponent=draws,
            seat=settings.seat,
            opening_moves=settings.opening_moves,
            reward=settings.reward,
        )
        scale = reward_rule(game, settings.reward).forfeit
        self._env = _ScaledRewards(
            self._native, max(2, scale / 5) if settings.reward == "score" else scale
        )
        self._rate = 0.0
        passed_on = ("n_steps", "n_epochs", "batch_size", "gamma", "gae_lambda", "clip_range")
        self._model = MaskablePPO(
            LegalMovePolicy,
            self._env,
            learning_rate=lambda _: self._rate,
            rollout_buffer_class=PackedMaskBuffer,
            policy_kwargs={
                "network": self._network,
                "backend": self.backend,
                "before_step": self._check_time,
                "current_masks": self._native.action_masks,
            },
            device="cpu",
            **{key: getattr(settings, key) for key in (*passed_on, "ent_coef", "vf_coef", "seed")},
        )
        self._model.set_logger(Logger(None, []))
        policy: Any = self._model.policy
        self._optimiser = self.backend.run(
            Optimiser, self._network, settings.weight_decay, precision=settings.precision
        )
        policy.optimizer = self._optimiser
        self._fill_pool([self._weights()] * size)

    @on_backend
    def _weights(self) -> Tensors:
        return self._network.weights()

    def _evaluator(self, weights: Tensors) -> Evaluator:
        return self._playing.evaluator(weights)

    def _fill_pool(self, snapshots: list[Tensors]) -> None:
        self._snapshots = snapshots
        for agent, weights in zip(self._pool, snapshots):
            agent.evaluator = self._evaluator(weights)

    @on_backend
    def warm_up(self) -> None:
        self._native.reset()
        observations, *_ = self._native.step(self._native.action_masks().argmax(1))
        with evaluating(self._network), torch.no_grad():
            values = self._model.policy.predict_values(torch.as_tensor(observations))
            if values.requires_grad:
                values.sum().backward()
        self._optimiser.zero_grad()
        self.agent().act(self._game.new_state())

    def _check_time(self, kind: str) -> None:
        if not self._pacer.has_time_for(kind, self._end):
            raise _OutOfTimeError

    @on_backend
    def _learn_from_a_rollout(self, progress: float) -> list[float]:
        self._rate = self._settings.learning_rate * schedule(progress, self.counts["updates"] + 5)
        before = self._optimiser.steps
        try:
            self._model.learn(self._rollout, reset_num_timesteps=False, log_interval=None)  # type: ignore[arg-type]
        finally:
            self._pacer.pause()
            self.counts["updates"] += self._optimiser.steps - before
        logged = [float(self._model.logger.name_to_value[key]) for key in _METRICS]
        if not np.isfinite(logged).all():
            raise DivergedError
        if self._pool:
            self._set_snapshot(0)
        return logged

    def iterate(self, iteration: int, allowance: Allowance) -> dict[str, float]:
        settings, model, batch = self._settings, self._model, self._native.native
        rng, started = np.random.default_rng([settings.seed, iteration]), now()
        self._end = started + allowance.most
        if not model.num_timesteps:  # Also after resuming, lest the first games be played again.
            model.set_random_seed(int(rng.integers(2**31)))
        moves_before, rollouts = batch.moves_played(), list[list[float]]()
        # An iteration waits for its last rollout. The run's end does not.
        with torch_threads(thread_count("workers", settings.workers)), suppress(_OutOfTimeError):
            while not rollouts or now() < started + allowance.seconds:
                rollouts.append(self._learn_from_a_rollout(allowance.progress))
        if not rollouts:  # Too little is left for a step, so spend it rather than ask again.
            time.sleep(max(0.0, self._end - now()))
        if len(self._pool) > 1 and rng.random() < _SNAPSHOT_CHANCE:
            self._set_snapshot(int(rng.integers(1, len(self._pool))))
        returns, self._env.returns = self._env.returns, []
        self.counts["games"] += len(returns)
        self.counts["steps"] += batch.moves_played() - moves_before
        metrics = dict(zip(_METRICS.values(), np.mean(rollouts, 0).tolist())) if rollouts else {}
        return metrics | ({"episode_return": float(np.mean(returns))} if returns else {})

    def _set_snapshot(self, place: int) -> None:
        self._snapshots[place] = self._weights()
        self._pool[place].evaluator = self._evaluator(self._snapshots[place])

    def agent(self) -> Agent:
        return PolicyAgent(self._evaluator(self._weights()), temperature=0.0)

    def snapshot(self) -> tuple[Tensors, dict[str, Any]]:
        return self._weights(), {
            "policy": self._settings.policy,
            **self._architecture.describe(),
        }

    @on_backend
    def adopt(self, start: Checkpoint) -> None:
        start.fill(self._network, self._game)
        self._fill_pool([self._weights()] * len(self._pool))

    @on_backend
    def state(self) -> tuple[Tensors, dict[str, Any]]:
        tensors = with_prefix("network", self._weights())
        tensors |= with_prefix("optimiser", self._optimiser.tensors())
        for place, weights in enumerate(self._snapshots[1:], 1):
            tensors |= with_prefix(f"pool{place}", {k: w.clone() for k, w in weights.items()})
        return tensors, {}

    @on_backend
    def restore(self, tensors: Tensors, record: dict[str, Any]) -> None:
        self._network.load_weights(under_prefix("network", tensors))
        self._optimiser.restore(under_prefix("optimiser", tensors))
        prefixes = ["network", *(f"pool{place}" for place in range(1, len(self._pool)))]
        self._fill_pool([under_prefix(prefix, tensors) for prefix in prefixes[: len(self._pool)]])

    def close(self) -> None:
        self._env.close()
