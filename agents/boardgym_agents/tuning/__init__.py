"""Searching for good settings with Optuna.

Start at `tune` in `study`, which runs the trials. `space` says which settings a trial may draw.
"""

from boardgym_agents.tuning.study import tune

__all__ = ["tune"]
