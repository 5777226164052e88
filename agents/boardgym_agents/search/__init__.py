"""Batched, compiled PUCT and Gumbel search over any evaluator. It knows no network."""

from boardgym_agents.search.driver import Conclusion, Search
from boardgym_agents.search.evaluator import Evaluator, Positions, UniformEvaluator
from boardgym_agents.search.tree import SearchSettings

__all__ = ["Conclusion", "Evaluator", "Positions", "Search", "SearchSettings", "UniformEvaluator"]
