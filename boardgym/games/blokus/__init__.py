"""Blokus on the 7x7, Duo and Classic boards, and on any other."""

from boardgym.games.blokus.game import Blokus

__all__ = ["Blokus"]
