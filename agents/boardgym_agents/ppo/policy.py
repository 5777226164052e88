"""Our networks as a MaskablePPO policy.

The library's policy forms a distribution over all actions and then masks it. This one works on
the legal actions alone, which in Blokus are about one in a hundred.
"""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from torch import Tensor

from boardgym_agents.backends.base import Backend
from boardgym_agents.networks.base import Net
from boardgym_agents.storage.tensors import DivergedError


class LegalMovePolicy(MaskableActorCriticPolicy):
    """`before_step` hears of each "rollout" and "update" step, and may raise to stop there.

    The library works on the CPU, and only the network is on `backend`: each of the library's many
    small operations would cost a device a round trip.
    """

    def __init__(
        self,
        *args: Any,
        network: Net,
        backend: Backend,
        before_step: Callable[[str], None],
        current_masks: Callable[[], np.ndarray],
        **options: Any,
    ) -> None:
        super().__init__(*args, **options)
        self.network, self._backend, self._before_step = network, backend, before_step
        self._current_masks = current_masks

    def to(self, *args: Any, **options: Any) -> Self:
        return self

    def _build(self, lr_schedule: Any) -> None:
        """The library's layers are not needed, and the trainer supplies the optimiser."""

    def _legal(self, observations: Any, masks: Any) -> tuple[Tensor, Tensor, Tensor]:
        """Values [B, 1], legal actions [B, L] padded with -1, and their log-probabilities."""
        masks = np.asarray(masks.cpu() if isinstance(masks, Tensor) else masks, bool)
        rows, actions = np.divmod(np.flatnonzero(masks), masks.shape[1])
        places = np.arange(rows.size) - np.searchsorted(rows, np.arange(len(masks)))[rows]
        padded = np.full((len(masks), places.max() + 1), -1)
        padded[rows, places] = actions
        legal = torch.from_numpy(self._backend.widened(padded, -1))
        there = legal.to(self._backend.device)
        outputs = self._backend.predict(self.network, observations.numpy(), there)
        both = torch.cat([outputs.values[:, :1].float(), outputs.policy], 1).cpu()
        if not torch.isfinite(both[:, 0]).all():
            raise DivergedError
        return both[:, :1], legal, both[:, 1:].log_softmax(1)

    def forward(  # type: ignore[override]
        self, obs: Any, action_masks: Any
    ) -> tuple[Tensor, Tensor, Tensor]:
        self._before_step("rollout")
        values, legal, log_probs = self._legal(obs, action_masks)
        noise = torch.empty_like(log_probs).exponential_().clamp(1e-30).log()
        choice = (log_probs - noise).argmax(1, keepdim=True)
        return legal.gather(1, choice)[:, 0], values, log_probs.gather(1, choice)[:, 0]

    def evaluate_actions(
        self, obs: Any, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        self._before_step("update")
        values, legal, log_probs = self._legal(obs, action_masks)
        chosen = (log_probs * (legal == actions[:, None])).sum(1)
        return values, chosen, -(log_probs.exp() * log_probs).sum(1)

    def predict_values(self, obs: Any) -> Tensor:
        """Of the positions that the environment is in, as no game is ever cut short."""
        return self._legal(obs, self._current_masks())[0]
