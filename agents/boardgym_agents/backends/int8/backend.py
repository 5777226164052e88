"""The 8-bit engine as a back end. It plays without PyTorch."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from boardgym_agents.backends.base import Backend
from boardgym_agents.backends.int8.gradients import Backpropagation
from boardgym_agents.backends.int8.packing import Int8Network
from boardgym_agents.networks.evaluator import NetworkEvaluator

if TYPE_CHECKING:
    from torch import Tensor

    from boardgym_agents.networks.base import Net, Outputs


class Int8Backend(Backend):
    _threads = 1

    @contextmanager
    def on_cores(self, threads: int) -> Iterator[None]:
        """PyTorch keeps to one: its idle threads would spin on the cores that the engine needs."""
        self._threads = threads
        with super().on_cores(1):
            yield

    @property
    def name(self) -> str:
        return "int8"

    @cached_property
    def _engine(self) -> Backpropagation:
        return Backpropagation(self.architecture.encoding(self.game), self.architecture.sizes)

    def predict(
        self,
        network: "Net",
        observations: np.ndarray,
        legal: "Tensor",
        variants: np.ndarray | None = None,
        features: bool = False,
    ) -> "Outputs":
        from boardgym_agents.backends.int8.autograd import predict

        inputs = observations, legal, variants
        return predict(self._engine, network, *inputs, features, self._threads)

    def evaluator(self, weights: Mapping[str, Any], is_critic: bool = False) -> NetworkEvaluator:
        encoding = self.architecture.encoding(self.game)
        arrays = {name: np.asarray(weight, np.float32) for name, weight in weights.items()}
        network = Int8Network(encoding, self.architecture.sizes, arrays)
        return NetworkEvaluator(encoding, network, is_critic)

    def batch_rows(self, threads: int = 1) -> int:
        # The engine gains nothing from a batch, and small ones stay in the processor's cache.
        # But between batches a thread holds the GIL, so many threads need longer ones.
        return (16 if self.game.num_actions > 10_000 else 64) * min(1 + threads // 8, 8)
