"""Baselines and learning agents for boardgym. Make them with `boardgym.make_agent`."""
