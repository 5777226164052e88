"""The frame that every picture shares, and the board of a game that has no painter of its own."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pygame

from boardgym.games import Game, State
from boardgym.games.go.life import Count
from boardgym.render.canvas import Canvas, Colour, Point, blend
from boardgym.render.labels import coordinates, last_move_cells, player_names, status
from boardgym.render.palette import FAINT, HEAT, INK, PAPER, player_colours

Cell = tuple[int, int]


class Notes(NamedTuple):
    """What a picture shows that the position does not know.

    Attributes:
        players: Who plays each seat.
        status: In place of the rules' own word on whose turn it is, or who won.
        counted: Go's dead stones and territory, in place of the rules' count.
    """

    players: Sequence[str] = ()
    status: str | None = None
    counted: Count | None = None


NO_NOTES = Notes()


class Painter:
    """Cell (row, column) is the unit square whose top left is at (column, row)."""

    def __init__(self, game: Game, side: float = 0) -> None:
        """`side` is extra room on either side of the board."""
        self.game, self.colours = game, player_colours(game)
        self.rows, self.columns, _ = game.observation_shape
        self.em = 0.08 + 0.03 * max(self.rows, self.columns)  # The size of text.
        self.left, self.top = -2.4 * self.em - side, -self.em
        self.width = self.columns - 2 * self.left
        self.height = self.rows + 5.4 * self.em

    def canvas(self, surface: pygame.Surface, area: pygame.Rect) -> Canvas:
        """A canvas on which the picture fills the middle of `area`."""
        unit = min(area.width / self.width, area.height / self.height)
        x = area.centerx - (self.left + self.width / 2) * unit
        return Canvas(surface, unit, (x, area.centery - (self.top + self.height / 2) * unit))

    def centre(self, cell: tuple[float, float]) -> Point:
        return cell[1] + 0.5, cell[0] + 0.5

    def draw(self, canvas: Canvas, state: State, notes: Notes = NO_NOTES) -> None:
        self.draw_board(canvas, state, notes)
        ranks, files = coordinates(self.game)
        size = 0.8 * self.em
        for row, label in enumerate(ranks):
            canvas.text(label, (-0.4 * self.em, row + 0.5), size, FAINT, "midright")
        for column, label in enumerate(files):
            canvas.text(label, (column + 0.5, self.rows + self.em), size, FAINT)
        has_players = bool(notes.players) and self.draw_players(canvas, state, notes.players)
        below, size = (3.7, 0.85 * self.em) if has_players else (3, self.em)
        caption = self.caption(state, notes.status or status(state))
        middle = (self.columns / 2, self.rows + below * self.em)
        canvas.text(caption, middle, size, max_width=self.width - self.em)

    def draw_players(self, canvas: Canvas, state: State, players: Sequence[str]) -> bool:
        """Label each side with who plays it. Returns whether that took a line under the board."""
        step, y, em = self.columns / len(players), self.rows + 2.35 * self.em, self.em
        for seat, (side, who) in enumerate(zip(player_names(self.game), players)):
            x, colour = seat * step, self.colours[seat]
            canvas.disc(blend(colour, "black", 0.5), (x + 0.5 * em, y), 0.45 * em)
            canvas.disc(colour, (x + 0.5 * em, y), 0.39 * em)
            label, at, bold = f"{side}: {who}", (x + 1.3 * em, y), state.to_play == seat
            canvas.text(label, at, 0.8 * em, INK, "midleft", bold, step - 1.6 * em)
        return True

    def caption(self, state: State, status: str) -> str:
        return status

    def target_cells(self, state: State, action: int) -> list[Cell]:
        """Where a legal action would put something."""
        return list(self.game.action_cells(action))

    def draw_heat(self, canvas: Canvas, state: State, weights: Mapping[int, float]) -> None:
        """Shade each cell by the weight of the actions that cover it, and name the larger ones."""
        heat: dict[Cell, float] = defaultdict(float)
        for action, weight in weights.items():
            for cell in self.target_cells(state, action) if weight >= 0.002 else ():
                heat[cell] += weight
        hottest = max(heat.values(), default=1)
        for (row, column), weight in heat.items():
            box, strength = (column + 0.08, row + 0.08, 0.84, 0.84), weight / hottest
            with canvas.see_through(0.1 + 0.82 * strength, box):
                canvas.box(HEAT, box, radius=0.15)
            if weight >= 0.05:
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
