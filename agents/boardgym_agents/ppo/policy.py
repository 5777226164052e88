"""Our networks in the place of MaskablePPO's policy, with the losses that the library lacks.

The library's policy forms a distribution over all actions and then masks it. This one works on
the legal actions alone, which in Blokus are about one in a hundred.

Shapes: B positions with at most L legal actions; n players, counted from the one to move. Values
[B, 2n] are as in `targets`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from boardgym_agents.ppo.settings import PPOSettings
from boardgym_agents.storage.tensors import DivergedError
from boardgym_agents.training.learner import Learner


class Positions(NamedTuple):
    """With the targets of the network's heads."""

    observations: np.ndarray
    legal: np.ndarray  # [B, L], padded with -1
    values: np.ndarray
    owners: np.ndarray | None  # [B, n + 1, cells], if the network predicts them

    def take(self, rows: np.ndarray) -> "Positions":
        legal, owners = self.legal[rows], None if self.owners is None else self.owners[rows]
        legal = legal[:, : (legal >= 0).any(0).sum()]
        return Positions(self.observations[rows], legal, self.values[rows], owners)


class LegalMovePolicy:
    """`before_step` hears of each "rollout" and "update" step, and may raise to stop there.

    The library works on the CPU, and only the network is on the learner's device: each of the
    library's many small operations would cost a round trip.

    Attributes:
        losses: The latest of those that are added to the library's, by the name of their metric.
    """

    def __init__(
        self, learner: Learner, settings: PPOSettings, before_step: Callable[[str], None]
    ) -> None:
        self.network, self.optimizer = learner.network, learner.optimiser
        self._backend, self._settings, self._before_step = learner.backend, settings, before_step
        game = learner.backend.game
        self._players, self.num_actions = game.num_players, game.num_actions
        self.score_scale = learner.backend.architecture.encoding(game).score_scale
        self.losses: dict[str, float] = {}

    def set_training_mode(self, mode: bool) -> None:
        self.network.train(mode)

    def parameters(self) -> list[Any]:
        return self.optimizer.parameters

    def _predict(
        self, observations: np.ndarray, legal: np.ndarray
    ) -> tuple[Tensor, Tensor, Tensor | None]:
        """Log-probabilities [B, L] and as many values as there are; the owners' logits stay put."""
        (there,) = self._backend.tensors(self._backend.widened(legal, -1).astype(np.int64))
        policy, values, owners, _ = self._backend.predict(self.network, observations, there)
        width, players = legal.shape[1], self._players
        both = torch.cat([policy[:, :width], values.float()], 1).cpu()
        logits, returns, leads = both.tensor_split([width, width + players], 1)
        if not torch.isfinite(returns).all():
            raise DivergedError
        return logits.log_softmax(1), torch.cat([returns, leads.tanh()], 1), owners

    def _in_full(self, values: Tensor) -> np.ndarray:
        missing = 2 * self._players - values.shape[1]
        return functional.pad(values, (0, missing), value=np.nan).numpy()

    @torch.no_grad()
    def act(
        self, observations: np.ndarray, legal: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Sampled actions, their log-probabilities, and the values."""
        self._before_step("rollout")
        log_probs, values, _ = self._predict(observations, legal)
        sums = log_probs.exp().cumsum(1).numpy()
        places = (sums > rng.random((len(sums), 1)) * sums[:, -1:]).argmax(1)
        chosen = np.arange(len(places)), places
        return legal[chosen].astype(np.int64), log_probs.numpy()[chosen], self._in_full(values)

    @torch.no_grad()
    def forecast(
        self, observations: np.ndarray, legal: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The values, and the chances of each cell's owner."""
        self._before_step("rollout")
        _, values, owners = self._predict(observations, legal)
        return self._in_full(values), None if owners is None else owners.softmax(1).cpu().numpy()

    def evaluate_actions(
        self, positions: Positions, actions: Tensor, action_masks: None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The library's call: the mover's value, the action's log-probability and the entropy."""
        self._before_step("update")
        log_probs, values, owners = self._predict(positions.observations, positions.legal)
        chosen = (log_probs * (torch.from_numpy(positions.legal) == actions[:, None])).sum(1)
        critic = _WithLoss.apply(values[:, 0], self._further_loss(positions, values, owners))
        return critic, chosen, -(log_probs.exp() * log_probs).sum(1)

    def _further_loss(self, positions: Positions, values: Tensor, owners: Tensor | None) -> Tensor:
        """On the other seats' returns, the final lead and the cells' final owners."""
        settings, players, terms = self._settings, self._players, {}
        errors = (values - torch.from_numpy(positions.values[:, : values.shape[1]])).square()
        if values.shape[1] > 1:
            terms["other_values"] = settings.vf_coef, errors[:, 1:players].mean()
        if values.shape[1] > players and settings.score_loss:
            terms["score"] = settings.score_loss, errors[:, players:].mean()
        if owners is not None and positions.owners is not None:
            (targets,) = self._backend.tensors(positions.owners)
            by_cell = functional.cross_entropy(owners, targets)
            terms["ownership"] = settings.ownership_loss, by_cell.cpu()
        self.losses = {f"loss/{name}": term.item() for name, (_, term) in terms.items()}
        return sum((weight * term for weight, term in terms.values()), torch.zeros(()))


class _WithLoss(torch.autograd.Function):
    """The tensor as it is, but backpropagating through it also minimises `loss`.

    The library has no other way to take a further term.
    """

    @staticmethod
    def forward(ctx: Any, tensor: Tensor, loss: Tensor) -> Tensor:
        return tensor.clone()

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, Tensor]:
        return gradients[0], torch.ones(())
