"""Rating one agent on a scale that is the same in every lab."""

from boardgym.ladder.rating import Rating, rate

__all__ = ["Rating", "rate"]
