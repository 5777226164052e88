"""Ranking a run's checkpoints, and comparing PPO with AlphaZero."""

from boardgym_agents.comparison.head_to_head import compare
from boardgym_agents.comparison.rank import rank_checkpoints

__all__ = ["compare", "rank_checkpoints"]
