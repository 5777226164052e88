"""Batched, compiled PUCT and Gumbel search over any evaluator. It knows no network."""

from boardgym_agents.search.driver import BatchedSearch, Conclusion
from boardgym_agents.search.evaluator import Evaluator, Positions, UniformEvaluator
from boardgym_agents.search.selection import Selection
from boardgym_agents.search.tree import GUMBEL, PUCT, SearchSettings

__all__ = [
    "GUMBEL",
    "PUCT",
    "BatchedSearch",
    "Conclusion",
    "Evaluator",
    "Positions",
    "SearchSettings",
    "Selection",
    "UniformEvaluator",
]
