"""A painter per family of games. Any other game gets a plain grid."""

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
    painters = {Blokus: BlokusPainter, ConnectFour: ConnectFourPainter, Go: GoPainter}
    return next((kind for key, kind in painters.items() if isinstance(game, key)), Painter)(game)


def paint(
    state: State, height: int, weights: Mapping[int, float] | None = None, notes: Notes = NO_NOTES
) -> pygame.Surface:
    """`weights`, by action, are shown as a heat map."""
    painter = painter_for(state.game)
    # Video codecs want widths in multiples of 16.
    surface = pygame.Surface(
        (16 * max(1, round(height * painter.width / painter.height / 16)), height)
    )
    surface.fill(PAPER)
    canvas = painter.canvas(surface, surface.get_rect())
    painter.draw(canvas, state, notes)
    painter.draw_heat(canvas, state, weights or {})
    return surface
