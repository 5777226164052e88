"""The classic baselines, and their searches."""
