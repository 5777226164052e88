"""`Backend`: the interface to where a network runs. Importing it does not import PyTorch.

Shapes: B positions with at most L legal actions each.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, fields
from functools import wraps
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar, cast

import numpy as np

from boardgym.games import Game
from boardgym_agents.backends.gpu import CPU, on_device, power_of_two
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.search import Evaluator

if TYPE_CHECKING:
    from torch import Tensor

    from boardgym_agents.networks.base import LayerOutputs, Net

DEVICES = ("auto", "cpu", "cuda", "mps")
PRECISIONS = ("auto", "int8", "bfloat16", "float32")
P = ParamSpec("P")
T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """Let PyTorch use `count` CPU threads within the context."""
    import torch

    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@dataclass
class Backend(ABC):
    """Runs networks of one architecture. `predict` serves learning, and `evaluator` serves play.

    Attributes:
        precision: One of PRECISIONS, as the user gave it.
        device: PyTorch's name for the device, such as "cpu" or "cuda:0".
    """

    game: Game
    architecture: Architecture
    precision: str = "auto"
    device: str = CPU

    def __getstate__(self) -> dict[str, Any]:
        """Pickle only the fields. Working memory is allocated again when it is needed."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @abstractmethod
    def predict(
        self,
        network: "Net",
        observations: np.ndarray,
        legal: "Tensor",
        variants: np.ndarray | None = None,
        features: bool = False,
    ) -> "LayerOutputs":
        """Compute `network.predict` on this back end, in a way that PyTorch can differentiate.

        The result's `features` are None unless `features` is true.
        """

    @abstractmethod
    def evaluator(self, weights: Mapping[str, Any]) -> Evaluator:
        """Return an evaluator for the search. The weights may be arrays or tensors.

        Raises:
            MismatchError: If the weights do not fit the architecture.
        """

    @abstractmethod
    def outputs(
        self,
        evaluator: Any,
        weights: Mapping[str, Any],
        observations: np.ndarray,
        legal: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Return the policy [B, L], the values and the owners of `Net.predict`, as NumPy arrays.

        `evaluator` must be what `self.evaluator(weights)` returned.
        """

    @abstractmethod
    def batch_rows(self, threads: int = 1) -> int:
        """Return how many positions a thread should evaluate at once, if `threads` are playing."""

    def on_cores(self, threads: int) -> AbstractContextManager[None]:
        """Return a context in which `predict` and its backward pass use `threads` CPU cores."""
        return torch_threads(threads)

    def playing_on_one_core(self) -> AbstractContextManager[None]:
        """Return a context in which an evaluator uses no core but the calling thread's."""
        return torch_threads(1)

    @property
    def name(self) -> str:
        """PyTorch's name for the device, or "int8" for the 8-bit kernel."""
        return self.device

    @property
    def is_gpu(self) -> bool:
        return self.device != CPU

    @property
    def shares_evaluator(self) -> bool:
        """Whether several threads may use one evaluator.

        A user's layers may not be thread-safe. That does not matter on a GPU, where one thread
        makes all calls.
        """
        return self.is_gpu or self.architecture.factory is None

    def new_network(self, seed: int) -> "Net":
        """Make a network to train on this back end's device. Its weights are float32."""
        from boardgym_agents.networks.building import build_for_training, seeded

        with seeded(seed):
            network = build_for_training(self.game, self.architecture)
        return self.run(network.to, self.device)

    def run(self, function: Callable[P, T], *args: P.args, **options: P.kwargs) -> T:
        """Call a function in the thread that owns the device.

        All code that uses tensors on the device must be called through this method.
        """
        return on_device(self.device, function, *args, **options)

    def tensors(self, *arrays: np.ndarray) -> list["Tensor"]:
        """Return each array as a tensor on the device."""
        from boardgym_agents.networks.base import inputs_on

        return inputs_on(self.device, *arrays)

    def widened(self, array: np.ndarray, filler: int) -> np.ndarray:
        """On a GPU, pad an array [B, L] with `filler` until L is a power of two.

        A GPU may compile code for each shape that it sees, so it should see only a few shapes.
        """
        if not self.is_gpu:
            return array
        extra = power_of_two(array.shape[1]) - array.shape[1]
        return np.pad(array, ((0, 0), (0, extra)), constant_values=filler)


def on_backend(method: F) -> F:
    """Decorate a method so that it runs in the thread that owns the device of `self.backend`."""

    @wraps(method)
    def in_owning_thread(self: Any, *args: Any, **options: Any) -> Any:
        return self.backend.run(method, self, *args, **options)

    return cast(F, in_owning_thread)
