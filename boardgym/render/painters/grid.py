"""The base class of the painters. It draws coordinates, a caption, heat maps and a plain board."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pygame

from boardgym.games import Game, State
from boardgym.games.go.life import Count
from boardgym.render.canvas import Canvas, Colour, Point, blend
from boardgym.render.labels import coordinates, last_move_cells, player_names, status
from boardgym.render.palette import FAINT, HEAT, INK, PAPER, player_colours

Cell = tuple[int, int]  # (row, column)
_LEAST_SHADED_WEIGHT = 0.002
_LEAST_LABELLED_WEIGHT = 0.05


class Notes(NamedTuple):
    """What a picture shows in addition to the position.

    Attributes:
        players: Who plays each seat.
        status: A text to replace the usual line on whose turn it is, or who has won.
        counted: In Go, dead stones and territory to replace the count by the game's rules.
    """

    players: Sequence[str] = ()
    status: str | None = None
    counted: Count | None = None


NO_NOTES = Notes()


class Painter:
    """Draws the positions of one game. A subclass overrides `draw_board` to draw its own board.

    All lengths are in board units. The cell (row, column) is the unit square whose top left corner
    is at x = column, y = row.

    Attributes:
        em: The usual size of text.
        left, top, width, height: The box of the whole picture.
    """

    def __init__(self, game: Game, margin: float = 0) -> None:
        """`margin` is extra room on the left and on the right of the board."""
        self.game = game
        self.colours = player_colours(game)
        self.rows, self.columns, _ = game.observation_shape
        self.em = 0.08 + 0.03 * max(self.rows, self.columns)
        self.left = -2.4 * self.em - margin
        self.top = -self.em
        self.width = self.columns - 2 * self.left
        self.height = self.rows + 5.4 * self.em

    def canvas(self, surface: pygame.Surface, area: pygame.Rect) -> Canvas:
        """Return a canvas on which the picture is centred in `area`, and as large as fits."""
        unit = min(area.width / self.width, area.height / self.height)
        x = area.centerx - (self.left + self.width / 2) * unit
        y = area.centery - (self.top + self.height / 2) * unit
        return Canvas(surface, unit, (x, y))

    def centre(self, cell: tuple[float, float]) -> Point:
        return cell[1] + 0.5, cell[0] + 0.5

    def draw(self, canvas: Canvas, state: State, notes: Notes = NO_NOTES) -> None:
        """Draw the whole picture: the board, its coordinates, the players and a caption."""
        self.draw_board(canvas, state, notes)
        self._draw_coordinates(canvas)
        caption_y = self.rows + 3 * self.em
        caption_size = self.em
        if notes.players:
            used_a_line = self.draw_players(canvas, state, notes.players)
            if used_a_line:
                caption_y = self.rows + 3.7 * self.em
                caption_size = 0.85 * self.em
        caption = self.caption(state, notes.status or status(state))
        at = (self.columns / 2, caption_y)
        canvas.text(caption, at, caption_size, max_width=self.width - self.em)

    def _draw_coordinates(self, canvas: Canvas) -> None:
        row_labels, column_labels = coordinates(self.game)
        size = 0.8 * self.em
        for row, label in enumerate(row_labels):
            canvas.text(label, (-0.4 * self.em, row + 0.5), size, FAINT, "midright")
        for column, label in enumerate(column_labels):
            canvas.text(label, (column + 0.5, self.rows + self.em), size, FAINT)

    def draw_players(self, canvas: Canvas, state: State, players: Sequence[str]) -> bool:
        """Write who plays each seat. Return whether that used a line under the board."""
        em = self.em
        width = self.columns / len(players)
        y = self.rows + 2.35 * em
        for seat, (side, who) in enumerate(zip(player_names(self.game), players)):
            x = seat * width
            colour = self.colours[seat]
            canvas.disc(blend(colour, "black", 0.5), (x + 0.5 * em, y), 0.45 * em)
            canvas.disc(colour, (x + 0.5 * em, y), 0.39 * em)
            canvas.text(
                f"{side}: {who}",
                (x + 1.3 * em, y),
                0.8 * em,
                anchor="midleft",
                bold=state.to_play == seat,
                max_width=width - 1.6 * em,
            )
        return True

    def caption(self, state: State, status: str) -> str:
        """Return the line under the board. A subclass may add to the `status`."""
        return status

    def target_cells(self, state: State, action: int) -> list[Cell]:
        """Return the cells that a legal action would fill."""
        return list(self.game.action_cells(action))

    def draw_heat(self, canvas: Canvas, state: State, weights: Mapping[int, float]) -> None:
        """Shade each cell by the total weight of the actions that fill it. Label large totals."""
        heat: dict[Cell, float] = defaultdict(float)
        for action, weight in weights.items():
            if weight >= _LEAST_SHADED_WEIGHT:
                for cell in self.target_cells(state, action):
                    heat[cell] += weight
        hottest = max(heat.values(), default=1)
        for (row, column), weight in heat.items():
            box = (column + 0.08, row + 0.08, 0.84, 0.84)
            strength = weight / hottest
            with canvas.see_through(0.1 + 0.82 * strength, box):
                canvas.box(HEAT, box, radius=0.15)
            if weight >= _LEAST_LABELLED_WEIGHT:
                ink = PAPER if strength > 0.55 else INK
                canvas.text(f"{weight:.0%}", self.centre((row, column)), 0.36, ink, max_width=0.8)

    def draw_grid(self, canvas: Canvas) -> None:
        canvas.box("#c9ced6", (-0.03, -0.03, self.columns + 0.06, self.rows + 0.06))
        for row in range(self.rows):
            for column in range(self.columns):
                canvas.box("#f3f4f6", (column + 0.03, row + 0.03, 0.94, 0.94))

    def draw_board(self, canvas: Canvas, state: State, notes: Notes) -> None:
        self.draw_grid(canvas)
        for row, owners in enumerate(self.game.board(state).tolist()):
            for column, owner in enumerate(owners):
                if owner >= 0:
                    self.draw_stone(canvas, self.centre((row, column)), self.colours[owner])
        for cell in last_move_cells(state):
            canvas.disc(PAPER, self.centre(cell), 0.1)

    def draw_stone(self, canvas: Canvas, centre: Point, colour: Colour) -> None:
        canvas.disc(blend(colour, "black", 0.25), centre, 0.41)
        canvas.disc(colour, centre, 0.37)
