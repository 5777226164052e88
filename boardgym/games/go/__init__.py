"""Go under Tromp-Taylor area scoring, without suicide."""

from boardgym.games.go.game import MAX_SIZE, MIN_SIZE, Go

__all__ = ["MAX_SIZE", "MIN_SIZE", "Go"]
