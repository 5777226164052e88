"""The 8-bit kernel as a back end. It needs PyTorch to learn, but not to play."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from boardgym_agents.backends.base import Backend
from boardgym_agents.backends.int8.gradients import TrainingPass
from boardgym_agents.backends.int8.packing import Int8Network
from boardgym_agents.networks.evaluator import NetworkEvaluator
from boardgym_agents.networks.predictions import ILLEGAL

if TYPE_CHECKING:
    from torch import Tensor

    from boardgym_agents.networks.base import LayerOutputs, Net


class Int8Backend(Backend):
    """Runs the unedited residual network on the CPU. `Backend` documents the methods."""

    _threads = 1  # How many threads `predict` uses.

    @contextmanager
    def on_cores(self, threads: int) -> Iterator[None]:
        self._threads = threads
        # PyTorch gets only one thread. Its idle threads would spin on the cores that we need.
        with super().on_cores(1):
            yield

    def playing_on_one_core(self) -> AbstractContextManager[None]:
        return nullcontext()  # The kernel plays without PyTorch, and in one thread.

    @property
    def name(self) -> str:
        return "int8"

    @cached_property
    def _training_passes(self) -> list[TrainingPass]:
        return []

    def _free_training_pass(self) -> TrainingPass:
        """Return a `TrainingPass` whose tape is no longer needed, or else make a new one.

        Several are in use at once if a loss calls the network more than once before `backward`.
        """
        for training_pass in self._training_passes:
            if training_pass.is_free:
                return training_pass
        training_pass = TrainingPass(self.architecture.encoding(self.game), self.architecture.sizes)
        self._training_passes.append(training_pass)
        return training_pass

    def predict(
        self,
        network: "Net",
        observations: np.ndarray,
        legal: "Tensor",
        variants: np.ndarray | None = None,
        features: bool = False,
    ) -> "LayerOutputs":
        from boardgym_agents.backends.int8.autograd import predict

        training_pass = self._free_training_pass()
        threads = self._threads
        return predict(training_pass, network, observations, legal, variants, features, threads)

    def evaluator(self, weights: Mapping[str, Any]) -> NetworkEvaluator:
        encoding = self.architecture.encoding(self.game)
        arrays = {name: np.asarray(weight, np.float32) for name, weight in weights.items()}
        network = Int8Network(encoding, self.architecture.sizes, arrays)
        return NetworkEvaluator(self.game, self.architecture, network)

    def outputs(
        self,
        evaluator: Any,
        weights: Mapping[str, Any],
        observations: np.ndarray,
        legal: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        # The kernel takes the actions as one list without padding, with each position's start.
        is_legal = legal >= 0
        actions = legal[is_legal]
        starts = np.zeros(len(legal) + 1, np.int64)
        np.cumsum(np.count_nonzero(is_legal, axis=1), out=starts[1:])

        planes, scalars = evaluator.encoding.encode(observations)
        logits, values, owners = evaluator.forward.with_owners(planes, scalars, actions, starts)
        policy = np.full(legal.shape, ILLEGAL, np.float32)
        policy[is_legal] = logits
        return policy, values, owners if owners.size else None

    def batch_rows(self, threads: int = 1) -> int:
        # The kernel gains nothing from a large batch, and a small one stays in the CPU's cache.
        rows = 16 if self.game.num_actions > 10_000 else 64
        # But a thread holds Python's GIL between batches, so many threads need longer batches.
        return rows * min(1 + threads // 8, 8)
