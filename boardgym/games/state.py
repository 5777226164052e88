"""States that were pickled by the first release import `replay` from this module."""

from boardgym.games.game import replay

__all__ = ["replay"]
