"""The picture of Connect Four."""

from boardgym.games import State
from boardgym.games.connect_four import ConnectFour
from boardgym.render.canvas import Canvas, Colour, Point, blend
from boardgym.render.labels import last_move_cells
from boardgym.render.painters.grid import Cell, Notes, Painter
from boardgym.render.palette import INK, PAPER

_FRAME = "#1b4f8f"


class ConnectFourPainter(Painter):
    game: ConnectFour

    def target_cells(self, state: State, action: int) -> list[Cell]:
        empty_cells = int((self.game.board(state)[:, action] < 0).sum())
        return [(empty_cells - 1, action)]

    def draw_board(self, canvas: Canvas, state: State, notes: Notes) -> None:
        canvas.box(_FRAME, (-0.1, -0.1, self.columns + 0.2, self.rows + 0.2), radius=0.25)
        for row, owners in enumerate(self.game.board(state).tolist()):
            for column, owner in enumerate(owners):
                centre = self.centre((row, column))
                canvas.disc(blend(_FRAME, "black", 0.3), centre, 0.44)
                canvas.disc(PAPER, centre, 0.4)
                if owner >= 0:
                    self.draw_stone(canvas, centre, self.colours[owner])
        for cell in self.game.winning_cells(state):
            canvas.disc(INK, self.centre(cell), 0.29, width=0.08)
        for cell in last_move_cells(state):
            canvas.disc(INK, self.centre(cell), 0.09)

    def draw_stone(self, canvas: Canvas, centre: Point, colour: Colour) -> None:
        canvas.disc(colour, centre, 0.41)
        canvas.disc(blend(colour, "black", 0.14), centre, 0.29, width=0.035)
