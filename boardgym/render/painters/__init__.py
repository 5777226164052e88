"""Draws positions as pictures, with a painter for each family of games.

Start at `grid`. Its `Painter` draws what all pictures share, and a plain grid for any game.
`blokus`, `connect_four` and `go` each subclass it to draw their own board.
"""

from collections.abc import Mapping
from functools import cache

import pygame

from boardgym.games import Game, State
from boardgym.games.blokus import Blokus
from boardgym.games.connect_four import ConnectFour
from boardgym.games.go import Go
from boardgym.render.painters.blokus import BlokusPainter
from boardgym.render.painters.connect_four import ConnectFourPainter
from boardgym.render.painters.go import GoPainter
from boardgym.render.painters.grid import NO_NOTES, Notes, Painter
from boardgym.render.palette import PAPER


@cache
def painter_for(game: Game) -> Painter:
    if isinstance(game, Blokus):
        return BlokusPainter(game)
    if isinstance(game, ConnectFour):
        return ConnectFourPainter(game)
    if isinstance(game, Go):
        return GoPainter(game)
    return Painter(game)


def paint(
    state: State, height: int, weights: Mapping[int, float] | None = None, notes: Notes = NO_NOTES
) -> pygame.Surface:
    """Return a picture of a position, with the actions' `weights` as a heat map."""
    painter = painter_for(state.game)
    # Video codecs need a width that is a multiple of 16.
    width = 16 * max(1, round(height * painter.width / painter.height / 16))
    surface = pygame.Surface((width, height))
    surface.fill(PAPER)
    canvas = painter.canvas(surface, surface.get_rect())
    painter.draw(canvas, state, notes)
    painter.draw_heat(canvas, state, weights or {})
    return surface
