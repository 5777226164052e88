"""Our networks as a MaskablePPO policy.

The library's policy forms a distribution over all actions and then masks it. This one works on
the legal actions alone, which in Blokus are about one in a hundred.
"""

from typing import Any

import numpy as np
import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from torch import Tensor

from boardgym.games import Game
from boardgym_agents.networks.encoding import encoding_of
from boardgym_agents.networks.hardware import autocast
from boardgym_agents.networks.network import Outputs, action_logits
from boardgym_agents.networks.options import DivergedError
from boardgym_agents.ppo.networks import build_network, policy_index


class LegalMovePolicy(MaskableActorCriticPolicy):
    def __init__(self, *args: Any, game: Game, description: dict[str, Any], **options: Any) -> None:
        super().__init__(*args, **options)
        self._encoding = encoding_of(game)
        self.network = build_network(game, description)
        index = torch.from_numpy(policy_index(game, description["policy"]).astype(np.int64))
        self.index: Tensor
        self.register_buffer("index", index, persistent=False)

    def _build(self, lr_schedule: Any) -> None:
        """The library's layers are not needed, and the trainer supplies the optimiser."""

    def _run(self, observations: Any) -> Outputs:
        inputs = self._encoding.encode(observations.cpu().numpy())
        with autocast(self.device):
            outputs = self.network(*(torch.from_numpy(array).to(self.device) for array in inputs))
        if not torch.isfinite(outputs.values).all():
            raise DivergedError
        return outputs

    def _legal(self, observations: Any, masks: Any) -> tuple[Tensor, Tensor, Tensor]:
        """Values [B, 1], legal actions [B, L] padded with -1, and their log-probabilities."""
        masks = np.asarray(masks.cpu() if isinstance(masks, Tensor) else masks, bool)
        rows, actions = np.divmod(np.flatnonzero(masks), masks.shape[1])
        places = np.arange(rows.size) - np.searchsorted(rows, np.arange(len(masks)))[rows]
        padded = np.full((len(masks), places.max() + 1), -1)
        padded[rows, places] = actions
        legal, outputs = torch.from_numpy(padded).to(self.device), self._run(observations)
        logits = action_logits(outputs.policy, self.index, legal.clamp(min=0))
        log_probs = logits.masked_fill(legal < 0, -1e9).log_softmax(1)
        return outputs.values[:, :1].float(), legal, log_probs

    def forward(
        self, obs: Any, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        values, legal, log_probs = self._legal(obs, action_masks)
        noise = (
            0 if deterministic else torch.empty_like(log_probs).exponential_().clamp(1e-30).log()
        )
        choice = (log_probs - noise).argmax(1, keepdim=True)
        return legal.gather(1, choice)[:, 0], values, log_probs.gather(1, choice)[:, 0]

    def evaluate_actions(
        self, obs: Any, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        values, legal, log_probs = self._legal(obs, action_masks)
        chosen = (log_probs * (legal == actions[:, None])).sum(1)
        return values, chosen, -(log_probs.exp() * log_probs).sum(1)

    def predict_values(self, obs: Any) -> Tensor:
        return self._run(obs).values[:, :1].float()

    def _predict(
        self, observation: Any, deterministic: bool = False, action_masks: Any = None
    ) -> Tensor:
        return self.forward(observation, deterministic, action_masks)[0]
