"""Comparing learners over seeds, and ranking one run's checkpoints."""

from boardgym_agents.comparison.experiment import compare
from boardgym_agents.comparison.rank import rank_checkpoints
from boardgym_agents.comparison.reference import reference_curves

__all__ = ["compare", "rank_checkpoints", "reference_curves"]
