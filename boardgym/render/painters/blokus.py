"""The picture of Blokus: the board between the players' trays."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from boardgym.games import State
from boardgym.games.blokus import Blokus
from boardgym.games.blokus.pieces import Shape, extent
from boardgym.render.canvas import Box, Canvas, Colour, Point, blend
from boardgym.render.labels import last_move_cells, player_names
from boardgym.render.painters.grid import Cell, Notes, Painter
from boardgym.render.palette import FAINT, INK, ORANGE, PAPER, YELLOW

_SIDES = ((0, -1), (-1, 0), (0, 1), (1, 0))


class BlokusPainter(Painter):
    game: Blokus

    def __init__(self, game: Blokus) -> None:
        side = 0.42 * game.size
        super().__init__(game, side)
        left, right = self.left + self.em, game.size + 1.4 * self.em
        tall = game.size if game.num_players == 2 else game.size / 2
        corners = [(left, 0.0), (right, 0.0), (right, tall), (left, tall)]
        self._trays: list[Box] = [(x, y, side - 0.4 * self.em, tall) for x, y in corners]
        room = (self._trays[0][2], tall - 3 * self.em)
        layouts = (_shelves(game.pieces, width, room) for width in range(5, 30))
        self.tray_scale, self._places = max(layouts, key=lambda layout: layout[0])

    def slot(self, player: int, piece: int) -> Box:
        """Where a piece lies in its owner's tray."""
        (left, top, _, _), (x, y) = self._trays[player], self._places[piece]
        height, width = extent(self.game.pieces[piece])
        scale = self.tray_scale
        return left + x * scale, top + 2 * self.em + y * scale, width * scale, height * scale

    def squares_in_tray(self, player: int, piece: int) -> dict[Cell, Point]:
        """The centre of each of a piece's squares."""
        (x, y, _, _), scale = self.slot(player, piece), self.tray_scale
        cells = self.game.pieces[piece]
        return {(r, c): (x + (c + 0.5) * scale, y + (r + 0.5) * scale) for r, c in cells}

    def draw_board(self, canvas: Canvas, state: State, notes: Notes) -> None:
        self.draw_grid(canvas)
        board = self.game.board(state)
        for player, name in enumerate(player_names(self.game)):
            colour, start = self.colours[player], self.game.start_cells[player]
            if board[start] < 0:
                canvas.disc(blend(colour, "black", 0.1), self.centre(start), 0.3, width=0.1)
            cells = [(int(row), int(column)) for row, column in np.argwhere(board == player)]
            self.draw_cells(canvas, cells, colour)
            left, top, _, _ = self._trays[player]
            title, at = f"{name}  {state.scores()[player]:g}", (left, top + 0.7 * self.em)
            canvas.text(title, at, self.em, anchor="midleft", bold=state.to_play == player)
            held = self.game.hand(state, player)
            for piece, shape in enumerate(self.game.pieces):
                x, y, _, _ = self.slot(player, piece)
                if piece in held:
                    self.draw_cells(canvas, shape, colour, (x, y), self.tray_scale)
                else:
                    self.draw_cells(canvas, shape, "#f1f2f4", (x, y), self.tray_scale, shade=0.03)
        for cell in last_move_cells(state):
            is_light = self.colours[board[cell]] in (YELLOW, ORANGE)
            canvas.disc(INK if is_light else PAPER, self.centre(cell), 0.12)

    def draw_players(self, canvas: Canvas, state: State, players: Sequence[str]) -> bool:
        for (left, top, width, _), who in zip(self._trays, players):
            at = (left + width - 0.5 * self.em, top + 0.7 * self.em)
            canvas.text(who, at, 0.8 * self.em, FAINT, "midright", max_width=width - 6.4 * self.em)
        return False

    def draw_outline(self, canvas: Canvas, cells: Sequence[Cell], colour: Colour) -> None:
        for (row, column), (down, across) in product(cells, _SIDES):
            if (row + down, column + across) not in cells:
                x, y = column + (across > 0), row + (down > 0)
                width, height = (0, 1) if across else (1, 0)
                canvas.box(colour, (x - 0.05, y - 0.05, width + 0.1, height + 0.1))

    def draw_cells(
        self,
        canvas: Canvas,
        cells: Sequence[Cell],
        colour: Colour,
        origin: Point = (0, 0),
        scale: float = 1,
        shade: float = 0.35,
    ) -> None:
        """Squares that merge into pieces, each piece with a dark outline."""
        present, gap = set(cells), max(0.06 * scale, 1 / canvas.unit)
        for row, column in cells:
            x, y = origin[0] + column * scale, origin[1] + row * scale
            canvas.box(blend(colour, "black", shade), (x, y, scale, scale))
            left, top, right, bottom = (
                0 if (row + down, column + across) in present else gap for down, across in _SIDES
            )
            canvas.box(colour, (x + left, y + top, scale - left - right, scale - top - bottom))
            self._draw_emblem(canvas, (x + scale / 2, y + scale / 2), 0.3 * scale, colour)

    def _draw_emblem(self, canvas: Canvas, centre: Point, size: float, colour: Colour) -> None:
        """Each colour has its own shape, so that players differ even in grey."""
        (x, y), light = centre, blend(colour, "white", 0.28)
        player = self.colours.index(colour) if colour in self.colours else 0
        if player == 0:
            canvas.box(light, (x - size, y - size, 2 * size, 2 * size), radius=size / 4)
        elif player == 2:
            size *= 1.2
            canvas.polygon(light, [(x - size, y), (x, y - size), (x + size, y), (x, y + size)])
        else:
            canvas.disc(light, centre, size, width=size / 2.5 if player == 3 else 0)


def _shelves(pieces: Sequence[Shape], width: int, room: Point) -> tuple[float, list[Point]]:
    """Lay pieces out in rows of `width` squares. Returns the size of a square, and their places."""
    places: list[Point] = []
    x = y = tallest = 0.0
    for height, across in map(extent, pieces):
        if x + across > width:
            x, y, tallest = 0.0, y + tallest + 0.6, 0.0
        places.append((x, y))
        x, tallest = x + across + 0.6, max(tallest, height)
    return min(room[0] / width, room[1] / (y + tallest)), places
