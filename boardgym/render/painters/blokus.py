"""The picture of Blokus. Beside the board, each player has a tray with the pieces in hand."""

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

_NEIGHBOURS = ((0, -1), (-1, 0), (0, 1), (1, 0))  # (down, across) for left, up, right and down.
_PLAYED_PIECE = "#f1f2f4"  # The colour in the tray of a piece that is on the board.
_GAP_BETWEEN_PIECES = 0.6  # In a tray, measured in the pieces' squares.


class BlokusPainter(Painter):
    """Draws the board and the trays.

    Attributes:
        tray_scale: The size of a piece's square in a tray, in board units.
    """

    game: Blokus

    def __init__(self, game: Blokus) -> None:
        margin = 0.42 * game.size
        super().__init__(game, margin)
        # The trays go clockwise round the board, from the top left.
        left = self.left + self.em
        right = game.size + 1.4 * self.em
        tray_width = margin - 0.4 * self.em
        tray_height = game.size if game.num_players == 2 else game.size / 2
        corners = [(left, 0.0), (right, 0.0), (right, tray_height), (left, tray_height)]
        self._trays: list[Box] = [(x, y, tray_width, tray_height) for x, y in corners]
        # Try rows of several lengths, and keep the layout in which the pieces are largest.
        room = (tray_width, tray_height - 3 * self.em)
        layouts = (_lay_out(game.pieces, row_length, room) for row_length in range(5, 30))
        self.tray_scale, self._places = max(layouts, key=lambda layout: layout[0])

    def slot(self, player: int, piece: int) -> Box:
        """Return the box that a piece takes up in its owner's tray."""
        left, top, _, _ = self._trays[player]
        x, y = self._places[piece]
        height, width = extent(self.game.pieces[piece])
        scale = self.tray_scale
        return left + x * scale, top + 2 * self.em + y * scale, width * scale, height * scale

    def squares_in_tray(self, player: int, piece: int) -> dict[Cell, Point]:
        """Return the centre in the tray of each of a piece's squares."""
        x, y, _, _ = self.slot(player, piece)
        scale = self.tray_scale
        return {
            (row, column): (x + (column + 0.5) * scale, y + (row + 0.5) * scale)
            for row, column in self.game.pieces[piece]
        }

    def draw_board(self, canvas: Canvas, state: State, notes: Notes) -> None:
        self.draw_grid(canvas)
        board = self.game.board(state)
        for player, colour in enumerate(self.colours):
            start = self.game.start_cells[player]
            if board[start] < 0:
                canvas.disc(blend(colour, "black", 0.1), self.centre(start), 0.3, width=0.1)
            cells = [(int(row), int(column)) for row, column in np.argwhere(board == player)]
            self.draw_cells(canvas, cells, colour)
            self._draw_tray(canvas, state, player)
        for cell in last_move_cells(state):
            is_light = self.colours[board[cell]] in (YELLOW, ORANGE)
            canvas.disc(INK if is_light else PAPER, self.centre(cell), 0.12)

    def _draw_tray(self, canvas: Canvas, state: State, player: int) -> None:
        left, top, _, _ = self._trays[player]
        title = f"{player_names(self.game)[player]}  {state.scores()[player]:g}"
        at = (left, top + 0.7 * self.em)
        canvas.text(title, at, self.em, anchor="midleft", bold=state.to_play == player)
        in_hand = self.game.hand(state, player)
        for piece, shape in enumerate(self.game.pieces):
            x, y, _, _ = self.slot(player, piece)
            if piece in in_hand:
                self.draw_cells(canvas, shape, self.colours[player], (x, y), self.tray_scale)
            else:
                self.draw_cells(canvas, shape, _PLAYED_PIECE, (x, y), self.tray_scale, shade=0.03)

    def draw_players(self, canvas: Canvas, state: State, players: Sequence[str]) -> bool:
        """Write who plays each seat in its tray.

        The result tells the caller whether the names took up a line of text under the board. Here
        they never do.
        """
        for (left, top, width, _), who in zip(self._trays, players):
            at = (left + width - 0.5 * self.em, top + 0.7 * self.em)
            canvas.text(who, at, 0.8 * self.em, FAINT, "midright", max_width=width - 6.4 * self.em)
        return False

    def draw_outline(self, canvas: Canvas, cells: Sequence[Cell], colour: Colour) -> None:
        """Draw a line round a group of cells on the board."""
        for (row, column), (down, across) in product(cells, _NEIGHBOURS):
            if (row + down, column + across) not in cells:
                x = column + max(across, 0)
                y = row + max(down, 0)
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
        """Draw cells as pieces. Cells that touch are joined, and each piece has a dark edge.

        Args:
            origin: The top left corner of the cell (0, 0).
            scale: The size of a cell.
            shade: The share of black in the colour of the edge.
        """
        present = set(cells)
        edge = max(0.06 * scale, 1 / canvas.unit)
        for row, column in cells:
            x = origin[0] + column * scale
            y = origin[1] + row * scale
            canvas.box(blend(colour, "black", shade), (x, y, scale, scale))
            left, top, right, bottom = (
                0 if (row + down, column + across) in present else edge
                for down, across in _NEIGHBOURS
            )
            canvas.box(colour, (x + left, y + top, scale - left - right, scale - top - bottom))
            self._draw_emblem(canvas, (x + scale / 2, y + scale / 2), 0.3 * scale, colour)

    def _draw_emblem(self, canvas: Canvas, centre: Point, size: float, colour: Colour) -> None:
        """Draw a player's square, disc, diamond or ring, which tells players apart even in grey."""
        x, y = centre
        light = blend(colour, "white", 0.28)
        player = self.colours.index(colour) if colour in self.colours else 0
        if player == 0:
            canvas.box(light, (x - size, y - size, 2 * size, 2 * size), radius=size / 4)
        elif player == 1:
            canvas.disc(light, centre, size)
        elif player == 2:
            size *= 1.2
            canvas.polygon(light, [(x - size, y), (x, y - size), (x + size, y), (x, y + size)])
        else:
            canvas.disc(light, centre, size, width=size / 2.5)


def _lay_out(pieces: Sequence[Shape], row_length: int, room: Point) -> tuple[float, list[Point]]:
    """Lay pieces out in rows of `row_length` squares, and scale them to fit `room` (width, height).

    Returns the size of a square, and each piece's top left corner, measured in squares.
    """
    places: list[Point] = []
    x = 0.0
    y = 0.0
    row_height = 0.0
    for height, width in map(extent, pieces):
        if x + width > row_length:
            x = 0.0
            y = y + row_height + _GAP_BETWEEN_PIECES
            row_height = 0.0
        places.append((x, y))
        x = x + width + _GAP_BETWEEN_PIECES
        row_height = max(row_height, height)
    return min(room[0] / row_length, room[1] / (y + row_height)), places
