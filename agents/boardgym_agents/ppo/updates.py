"""sb3-contrib's MaskablePPO, with a `train` that adds our further losses and keeps to the time."""

from collections.abc import Callable, Iterator
from typing import Any

import torch
from sb3_contrib import MaskablePPO
from torch.nn import functional

from boardgym_agents.ppo.policy import LegalMovePolicy
from boardgym_agents.ppo.rollouts import PPORollout
from boardgym_agents.ppo.settings import PPOSettings
from boardgym_agents.training.trainer import Metrics, mean_metrics


class Updates(MaskablePPO):
    """The learning half of MaskablePPO. The library's rollouts are for one seat, so we use ours.

    Without the further losses, `train` makes the same update as the library's own `train`.
    """

    policy: LegalMovePolicy  # type: ignore[assignment]
    rollout_buffer: PPORollout  # type: ignore[assignment]

    def __init__(self, policy: LegalMovePolicy, settings: PPOSettings) -> None:
        super().__init__(
            "MlpPolicy",  # This is never built, since `_init_setup_model` is off.
            env=None,  # type: ignore[arg-type]
            n_epochs=settings.n_epochs,
            batch_size=settings.batch_size,
            ent_coef=settings.ent_coef,
            vf_coef=settings.vf_coef,
            device="cpu",
            _init_setup_model=False,
        )
        self.policy = policy
        self._settings = settings
        self._has_time: Callable[[], bool] = lambda: True
        self._batch_metrics: list[Metrics] = []

    def learn_from(self, rollout: PPORollout, has_time: Callable[[], bool]) -> Metrics:
        """Train on a rollout, while `has_time` allows. Returns the means of the metrics."""
        self.rollout_buffer = rollout
        self._has_time = has_time
        self._batch_metrics = []
        self.train()
        return mean_metrics(self._batch_metrics)

    def _batches(self) -> Iterator[Any]:
        for _ in range(self.n_epochs):
            yield from self.rollout_buffer.get(self._settings.batch_size)

    def train(self) -> None:
        """Make `n_epochs` passes over the rollout, with a gradient step for each shuffled batch."""
        settings = self._settings
        policy = self.policy
        weights = {
            "policy": 1.0,
            "value": self.vf_coef,
            "entropy": self.ent_coef,
            "other_values": self.vf_coef,
            "score": settings.score_loss,
            "ownership": settings.ownership_loss,
        }
        policy.set_training_mode(True)
        for batch in self._batches():
            if not self._has_time():
                break
            judged = policy.evaluate(batch.observations, batch.actions)

            # PPO's own three terms (Schulman and others, 2017).
            advantages = batch.advantages - batch.advantages.mean()
            advantages /= batch.advantages.std() + 1e-8
            log_ratio = judged.log_probs - batch.old_log_prob
            ratio = log_ratio.exp()
            clipped = ratio.clamp(1 - settings.clip_range, 1 + settings.clip_range)
            terms = {
                "policy": -torch.min(advantages * ratio, advantages * clipped).mean(),
                "value": functional.mse_loss(judged.values[:, 0], batch.returns),
                "entropy": -judged.entropy.mean(),
            }
            # Our further terms: the other seats' returns, the final lead and the cells' owners.
            terms |= policy.further_losses(batch.observations, judged)

            policy.optimizer.zero_grad()
            torch.stack([weights[name] * term for name, term in terms.items()]).sum().backward()
            policy.optimizer.clip_gradients(self.max_grad_norm)
            policy.optimizer.step()

            metrics = {f"loss/{name}": term.item() for name, term in terms.items()}
            with torch.no_grad():
                metrics["ppo/approx_kl"] = (ratio - 1 - log_ratio).mean().item()
                metrics["ppo/clip_fraction"] = (ratio != clipped).float().mean().item()
            self._batch_metrics.append(metrics)
