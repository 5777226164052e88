"""The built-in network in 8-bit integers: a fast copy of `networks.network`, checked against it.

PyTorch spends most of its time on a network this small between the layers. Here one position at a
time goes through all layers while it is in the processor's cache, so a batch of one is as fast as
a large one and a result never depends on the rest of its batch.
"""

from boardgym_agents.backends.int8.backend import Int8Backend
from boardgym_agents.backends.int8.processor import INSTRUCTIONS

IS_FAST = INSTRUCTIONS != "portable"  # Else PyTorch does better with batches.

__all__ = ["INSTRUCTIONS", "IS_FAST", "Int8Backend"]
