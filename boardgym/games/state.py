"""Where pickles from the first release look for `replay`."""

from boardgym.games.game import replay

__all__ = ["replay"]
