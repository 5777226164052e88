"""What a user's `loss(batch, outputs)` is given. Each field is built when it is first asked for.

Shapes: B positions, A actions, n players, counted from the one to move.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from boardgym.games import State
from boardgym.games.symmetry import Symmetry
from boardgym.util.checks import BoardgymError
from boardgym_agents.alphazero.samples import Dataset, Samples
from boardgym_agents.networks.predictions import ILLEGAL


class TrainingBatch:
    """Positions to learn from.

    Each position was turned by a random symmetry. The tensors show it as turned. `states` and
    `later_actions` show it as it was played, and `symmetries` leads from those to the tensors.
    """

    device = "cpu"  # Where the tensors are put. The learner sets this to its own device.

    def __init__(
        self, dataset: Dataset, samples: Samples, weights: np.ndarray | None = None
    ) -> None:
        self._dataset = dataset
        self.samples = samples
        self.weights = weights  # [B] From a user's sampler.

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self.device)

    def by_action(self, values: Tensor, filler: float) -> Tensor:
        """Spread values for the legal actions over all actions [B, A]. The others get `filler`."""
        legal = self._tensor(self.samples.legal)
        # The padding of `legal` is -1. Its values go to one extra column, which is then cut off.
        width = self._dataset.game.num_actions + 1
        spread = values.new_full((len(legal), width), filler)
        return spread.scatter_(1, legal.long() % width, values[:, : legal.shape[1]])[:, :-1]

    @cached_property
    def observations(self) -> Tensor:
        return self._tensor(self.samples.observations).float()

    @cached_property
    def masks(self) -> Tensor:
        return self.by_action(self._tensor(self.samples.legal >= 0), False)

    @cached_property
    def policies(self) -> Tensor:
        """[B, A] The policy that the search found."""
        return self.by_action(self._tensor(self.samples.policies), 0.0)

    @cached_property
    def values(self) -> Tensor:
        """[B, n] The value targets, as expected returns."""
        players = self._dataset.game.num_players
        return self._tensor(players * self.samples.targets[:, :players] - 1)

    @cached_property
    def returns(self) -> Tensor:
        """[B, n] The returns with which each position's game ended."""
        return self._tensor(self.samples.returns)

    @cached_property
    def states(self) -> list[State]:
        return self._dataset.states(self.samples.indices)

    @cached_property
    def later_actions(self) -> list[list[int]]:
        """The rest of each game, from the move that was played here."""
        return self._dataset.later_actions(self.samples.indices)

    @cached_property
    def symmetries(self) -> list[Symmetry]:
        return [self._dataset.game.symmetries[number] for number in self.samples.symmetries]


class BatchOutputs:
    """The network's outputs for a batch. `values` [B, n] are expected returns."""

    def __init__(
        self,
        batch: TrainingBatch,
        policy: Tensor,
        values: Tensor,
        features: Callable[[], Tensor | None],
    ) -> None:
        self._batch = batch
        self._policy = policy
        self._features = features
        self.values = values

    @cached_property
    def logits(self) -> Tensor:
        """[B, A] The logits of illegal actions are finite, and far below the others."""
        return self._batch.by_action(self._policy, ILLEGAL)

    @cached_property
    def features(self) -> Tensor:
        """[B, channels, rows, columns] from the tower, or a third output of a user's network."""
        if (features := self._features()) is None:
            raise BoardgymError("there are no features, unless your network returns a third value")
        return features.float()
