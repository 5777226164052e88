"""The picture of Go."""

from itertools import product

from boardgym.games import State
from boardgym.games.go import Go
from boardgym.render.canvas import Canvas, Colour, Point, blend
from boardgym.render.labels import last_move_cells
from boardgym.render.painters.grid import Cell, Notes, Painter

_WOOD = "#e3bd7a"
_LINE = "#4a3a20"


class GoPainter(Painter):
    game: Go

    def _star_points(self) -> list[Cell]:
        """Return the points that a Go board marks with a dot."""
        size = self.game.size
        from_edge = 3 if size > 11 else 2
        middle = size // 2
        lines = [from_edge, size - 1 - from_edge] if size >= 8 else []
        if size % 2 == 0:
            return list(product(lines, lines))
        if size >= 15:
            lines.append(middle)
        return [*product(lines, lines), (middle, middle)]

    def _draw_empty_board(self, canvas: Canvas) -> None:
        size = self.game.size
        canvas.box(_WOOD, (-0.08, -0.08, size + 0.16, size + 0.16), radius=0.12)
        for index in range(size):
            width = 0.045 if index in (0, size - 1) else 0.022
            canvas.line(_LINE, (0.5, index + 0.5), (size - 0.5, index + 0.5), width)
            canvas.line(_LINE, (index + 0.5, 0.5), (index + 0.5, size - 0.5), width)
        for cell in self._star_points():
            canvas.disc(_LINE, self.centre(cell), 0.09)

    def draw_board(self, canvas: Canvas, state: State, notes: Notes) -> None:
        """Draw the stones. Dead stones are faded, and territory is marked with small squares."""
        self._draw_empty_board(canvas)
        size = self.game.size
        board = self.game.board(state)
        owners = self.game.territory(state) if state.is_terminal else board
        dead = frozenset[int]()
        if notes.counted is not None:
            owners = notes.counted.owners
            dead = notes.counted.dead
        for row, column in product(range(size), repeat=2):
            player = board[row, column]
            if row * size + column in dead:
                with canvas.see_through(0.45, (column, row, 1, 1)):
                    self.draw_stone(canvas, self.centre((row, column)), self.colours[player])
            elif player >= 0:
                self.draw_stone(canvas, self.centre((row, column)), self.colours[player])
                continue
            owner = owners[row, column]
            if owner >= 0:
                canvas.box(self.colours[owner], (column + 0.34, row + 0.34, 0.32, 0.32))
        for cell in last_move_cells(state):
            canvas.disc(self.colours[1 - board[cell]], self.centre(cell), 0.24, width=0.06)

    def draw_stone(self, canvas: Canvas, centre: Point, colour: Colour) -> None:
        canvas.disc(blend(colour, "black", 0.6), centre, 0.475)
        canvas.disc(colour, centre, 0.445)

    def caption(self, state: State, status: str) -> str:
        black, white = self.game.captures(state)
        return f"{status}  ·  captures {black} : {white}  ·  komi {self.game.options['komi']:g}"
