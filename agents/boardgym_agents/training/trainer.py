"""What a run asks of an algorithm."""

from abc import ABC, abstractmethod
from typing import Any

from boardgym.agent import Agent
from boardgym_agents.networks.base import Tensors
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.training.clock import Allowance

STATE = "state.safetensors"


class Trainer(ABC):
    """One algorithm, as a run drives it."""

    def __init__(self) -> None:
        self.counts = {"games": 0, "steps": 0, "updates": 0}
        self.progress = 0.0  # For a trainer that can finish ahead of the clock.

    @abstractmethod
    def warm_up(self) -> None:
        """Use every kernel once, before the clock starts. It must teach nothing."""

    @abstractmethod
    def iterate(self, iteration: int, allowance: Allowance) -> dict[str, float]:
        """Train for a while, and return metrics."""

    @abstractmethod
    def snapshot(self) -> tuple[Tensors, dict[str, Any]]:
        """The weights to play with, and a description of their network."""

    @abstractmethod
    def adopt(self, start: Checkpoint) -> None:
        """Begin from trained weights."""

    @abstractmethod
    def agent(self) -> Agent:
        """The bare network as it stands."""

    @abstractmethod
    def state(self) -> tuple[Tensors, dict[str, Any]]:
        """All that resuming needs, besides `counts`."""

    @abstractmethod
    def restore(self, tensors: Tensors, record: dict[str, Any]) -> None:
        """The inverse of `state`."""

    def conclude(self, iteration: int, metrics: dict[str, float]) -> dict[str, float]:
        """Between the last iteration and its checkpoint, off the clock. Returns more metrics."""
        return {}

    def remarks(self) -> list[str]:
        """What the user should know when the run has ended."""
        return []

    def committed(self) -> None:  # noqa: B027
        """The state is on disk: files that only older states needed may go."""

    def close(self) -> None:  # noqa: B027
        """Release threads and environments."""
