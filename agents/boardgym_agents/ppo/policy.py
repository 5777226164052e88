"""Our network, in the place of MaskablePPO's policy.

The library's policy forms a distribution over all actions and then masks it. This one works on
the legal actions alone, which in Blokus are about one in a hundred.

Shapes: B positions with at most L legal actions; n players, counted from the one to move. Values
[B, 2n] are as in `rollouts`.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from boardgym_agents.ppo.settings import PPOSettings
from boardgym_agents.storage.tensors import DivergedError
from boardgym_agents.training.learner import Learner


class RolloutPositions(NamedTuple):
    """Positions of a rollout, with the targets for the network's heads."""

    observations: np.ndarray
    legal: np.ndarray  # [B, L], padded with -1
    values: np.ndarray  # [B, 2n]
    owners: np.ndarray | None  # [B, n + 1, cells], if the network predicts them

    def take(self, rows: np.ndarray) -> "RolloutPositions":
        legal = self.legal[rows]
        legal = legal[:, : (legal >= 0).any(0).sum()]  # Drop the columns that are only padding.
        owners = None if self.owners is None else self.owners[rows]
        return RolloutPositions(self.observations[rows], legal, self.values[rows], owners)


class Judged(NamedTuple):
    """The current network's outputs for some moves of a rollout."""

    log_probs: Tensor  # [B], of the moves that were played
    entropy: Tensor  # [B]
    values: Tensor  # [B, 2n], or as many of those as the network has
    owners: Tensor | None


class LegalMovePolicy:
    """Samples moves, and evaluates them again for the loss.

    Only the network is on the learner's device. The losses are computed on the CPU, because on a
    GPU each of their many small operations would cost more to send than to compute.
    """

    def __init__(self, learner: Learner, settings: PPOSettings) -> None:
        self.network = learner.network
        self.optimizer = learner.optimiser
        self._backend = learner.backend
        self._settings = settings
        self._players = learner.backend.game.num_players
        self.score_scale = self.network.architecture.encoding(self.network.game).score_scale

    def set_training_mode(self, mode: bool) -> None:
        self.network.train(mode)

    def parameters(self) -> list[Any]:
        return self.optimizer.parameters

    def _predict(
        self, observations: np.ndarray, legal: np.ndarray
    ) -> tuple[Tensor, Tensor, Tensor | None]:
        """The log-probabilities [B, L], the values that the network has, and the owners' logits.

        The first two are brought to the CPU in one copy. The owners' logits stay on the device.
        """
        (on_device,) = self._backend.tensors(self._backend.widened(legal, -1).astype(np.int64))
        policy, values, owners, _ = self.network.predict(observations, on_device)
        width = legal.shape[1]
        players = self._players
        both = torch.cat([policy[:, :width], values.float()], 1).cpu()
        logits, returns, leads = both.tensor_split([width, width + players], 1)
        if not torch.isfinite(returns).all():
            raise DivergedError
        return logits.log_softmax(1), torch.cat([returns, leads.tanh()], 1), owners

    def _in_full(self, values: Tensor) -> np.ndarray:
        """[B, 2n] With NaN for the values that this network does not predict."""
        missing = 2 * self._players - values.shape[1]
        return functional.pad(values, (0, missing), value=np.nan).numpy()

    @torch.no_grad()
    def act(
        self, observations: np.ndarray, legal: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Sampled actions, their log-probabilities, and the values."""
        log_probs, values, _ = self._predict(observations, legal)
        cumulative = log_probs.exp().cumsum(1).numpy()
        columns = (cumulative > rng.random((len(cumulative), 1)) * cumulative[:, -1:]).argmax(1)
        chosen = np.arange(len(columns)), columns
        return legal[chosen].astype(np.int64), log_probs.numpy()[chosen], self._in_full(values)

    @torch.no_grad()
    def forecast(
        self, observations: np.ndarray, legal: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The values, and the chances of each cell's owner."""
        _, values, owners = self._predict(observations, legal)
        return self._in_full(values), None if owners is None else owners.softmax(1).cpu().numpy()

    def evaluate(self, positions: RolloutPositions, actions: Tensor) -> Judged:
        log_probs, values, owners = self._predict(positions.observations, positions.legal)
        chosen = (log_probs * (torch.from_numpy(positions.legal) == actions[:, None])).sum(1)
        return Judged(chosen, -(log_probs.exp() * log_probs).sum(1), values, owners)

    def further_losses(self, positions: RolloutPositions, judged: Judged) -> dict[str, Tensor]:
        """The losses on the other seats' returns, the lead and the owners, for the heads it has."""
        players = self._players
        values = judged.values
        terms = {}
        errors = (values - torch.from_numpy(positions.values[:, : values.shape[1]])).square()
        if values.shape[1] > 1:
            terms["other_values"] = errors[:, 1:players].mean()
        if values.shape[1] > players and self._settings.score_loss:
            terms["score"] = errors[:, players:].mean()
        if judged.owners is not None and positions.owners is not None:
            (targets,) = self._backend.tensors(positions.owners)
            terms["ownership"] = functional.cross_entropy(judged.owners, targets).cpu()
        return terms
