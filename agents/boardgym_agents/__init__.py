"""Baselines and learning agents for boardgym. Make them with `boardgym.make_agent`."""

from boardgym_agents.loading import load_network

__all__ = ["load_network"]
