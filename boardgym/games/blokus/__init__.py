"""Blokus on 7x7, Duo and Classic boards."""

from boardgym.games.blokus.game import Blokus

__all__ = ["Blokus"]
