"""Batched, compiled tree search guided by a network. Nothing here needs PyTorch."""

from boardgym_agents.search.driver import Search, UniformEvaluator
from boardgym_agents.search.tree import SearchSettings

__all__ = ["Search", "SearchSettings", "UniformEvaluator"]
