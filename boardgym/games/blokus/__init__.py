"""Blokus on the 7x7, Duo and Classic boards, and on boards of any other size.

- `pieces` draws the 21 pieces, and turns them into their orientations. Start reading here.
- `bitboards` describes the bit layout, and finds all the placements of a shape at once.
- `rules` has the kernels that play the game.
- `features` has the kernel that computes a network's inputs.
- `game` has the class `Blokus` for the three named boards, and builds the kernels' tables.
- `family` has the class for all other boards.
"""

from boardgym.games.blokus.game import Blokus

__all__ = ["Blokus"]
