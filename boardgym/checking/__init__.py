"""Testing a game against the contracts of docs/extending.md."""

from boardgym.checking.process import check_before_training, check_game

__all__ = ["check_before_training", "check_game"]
