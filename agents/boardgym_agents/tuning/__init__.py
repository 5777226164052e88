"""Searching for good settings with Optuna."""

from boardgym_agents.tuning.study import tune

__all__ = ["tune"]
