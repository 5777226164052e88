"""Turning the pointer into moves, for each family of games."""

from contextlib import suppress
from functools import partial
from math import dist, floor

import numpy as np
import pygame

from boardgym.analysis import Analysis
from boardgym.games import IllegalActionError, State
from boardgym.games.blokus.pieces import Shape, extent, flipped, normalised, rotated
from boardgym.play.window import Button
from boardgym.render.canvas import Canvas, Point, blend
from boardgym.render.painters.blokus import BlokusPainter
from boardgym.render.painters.connect_four import ConnectFourPainter
from boardgym.render.painters.grid import Cell, Painter
from boardgym.render.palette import HEAT, INK, PAPER
from boardgym.util.checks import BoardgymError


class Controls:
    """A click on a cell plays the action that concerns it."""

    advice = "Click to play."

    def __init__(self, painter: Painter) -> None:
        self.painter, self.game = painter, painter.game

    def action_at(self, state: State, point: Point) -> int | None:
        """The action that a click means, legal or not."""
        cell, mask = (floor(point[1]), floor(point[0])), state.action_mask()
        found = [a for a in range(self.game.num_actions) if cell in self.game.action_cells(a)]
        return max(found, key=mask.__getitem__, default=None)

    def click(self, state: State, point: Point) -> int | None:
        """The action, or a `BoardgymError` that says why a click on the board means none."""
        return self.action_at(state, point)

    def suggest(self, state: State, action: int) -> None:
        """A hint has come."""

    def draw_hint(self, canvas: Canvas, state: State, hint: Analysis) -> None:
        self.painter.draw_heat(canvas, state, hint.weights())

    def draw(self, canvas: Canvas, state: State, point: Point) -> None:
        action = self.action_at(state, point)
        if action is not None and state.action_mask()[action]:
            colour = self.painter.colours[state.to_play or 0]
            for row, column in self.painter.target_cells(state, action):
                with canvas.see_through(0.55, (column, row, 1, 1)):
                    self.painter.draw_stone(canvas, self.painter.centre((row, column)), colour)

    def buttons(self, enabled: bool) -> list[Button]:
        return []

    def handle(self, state: State, event: pygame.event.Event) -> int | None:
        """Any other event on a person's turn. It may give an action."""
        return None


class ColumnControls(Controls):
    advice = "Click a column, or press its number."

    def handle(self, state: State, event: pygame.event.Event) -> int | None:
        with suppress(IllegalActionError):
            return self.game.parse_action(event.unicode) if event.type == pygame.KEYDOWN else None
        return None


class PieceControls(Controls):
    """A piece is taken from the tray, turned, and follows the pointer as a ghost."""

    painter: BlokusPainter
    advice = "Take a piece from your tray. The wheel turns it, and the right button flips it."

    def __init__(self, painter: BlokusPainter) -> None:
        super().__init__(painter)
        self._held: tuple[State, int] | None = None  # Another position puts the piece back.
        self._shape: Shape = ()
        self._grip: Cell = (0, 0)  # The square of the shape that is under the pointer.
        self._hinted: tuple[State, Shape] | None = None

    def _piece(self, state: State) -> int | None:
        return self._held[1] if self._held and self._held[0] is state else None

    def _take(self, state: State, piece: int, shape: Shape = (), grip: Cell | None = None) -> None:
        self._held, self._shape = (state, piece), shape or self.painter.game.pieces[piece]
        self._grip = grip or self._shape[len(self._shape) // 2]

    def _turn(self, quarters: int) -> None:
        for _ in range(quarters % 4 if self._shape else 0):
            (row, column), (height, _) = self._grip, extent(self._shape)
            self._shape, self._grip = rotated(self._shape), (column, height - 1 - row)

    def _flip(self) -> None:
        if self._shape:
            (row, column), (_, width) = self._grip, extent(self._shape)
            self._shape, self._grip = flipped(self._shape), (row, width - 1 - column)

    def _is_on_board(self, point: Point) -> bool:
        return 0 <= point[0] < self.painter.columns and 0 <= point[1] < self.painter.rows

    def _hint_in(self, state: State) -> Shape:
        return self._hinted[1] if self._hinted and self._hinted[0] is state else ()

    def suggest(self, state: State, action: int) -> None:
        cells = self.painter.game.action_cells(action)
        self._hinted = state, cells
        self._take(state, self.painter.game.action_piece(action), normalised(cells))

    def draw_hint(self, canvas: Canvas, state: State, hint: Analysis) -> None:
        cells, painter = self.game.action_cells(hint.candidates[0].action), self.painter
        with canvas.see_through(0.55, (0, 0, painter.columns, painter.rows)):
            painter.draw_cells(canvas, cells, painter.colours[state.to_play or 0])
        painter.draw_outline(canvas, cells, HEAT)

    def cells_at(self, point: Point) -> Shape:
        """Over any square of a hint, a piece that is turned the same way drops into its place."""
        row, column = floor(point[1]), floor(point[0])
        hinted = self._hint_in(self._held[0]) if self._held else ()
        if (row, column) in hinted and normalised(hinted) == self._shape:
            return hinted
        top, left = row - self._grip[0], column - self._grip[1]
        return tuple((top + r, left + c) for r, c in self._shape)

    def action_at(self, state: State, point: Point) -> int | None:
        if self._piece(state) is None:
            return None
        return self.painter.game.action_covering(self.cells_at(point))

    def click(self, state: State, point: Point) -> int | None:
        if self._is_on_board(point):
            if self._piece(state) is None:
                raise BoardgymError("First click a piece in your tray, or press Tab.")
            if (action := self.action_at(state, point)) is None:
                raise BoardgymError("The piece must lie wholly on the board.")
            return action
        player, game = state.to_play or 0, self.painter.game
        # The nearest square, so that a click in a gap or a notch still takes a piece.
        squares = [
            (dist(point, centre), piece, cell)
            for piece in game.hand(state, player)
            for cell, centre in self.painter.squares_in_tray(player, piece).items()
        ]
        distance, piece, cell = min(squares)
        if distance < 1.2 * self.painter.tray_scale:
            self._take(state, piece, grip=cell)
        return None

    def draw(self, canvas: Canvas, state: State, point: Point) -> None:
        painter, player, piece = self.painter, state.to_play or 0, self._piece(state)
        colour = painter.colours[player]
        for row, column in np.argwhere(painter.game.open_corners(state, player)).tolist():
            if (row, column) not in self._hint_in(state):
                canvas.disc(blend(colour, INK, 0.25), painter.centre((row, column)), 0.16)
        if piece is None:
            return
        x, y, width, height = painter.slot(player, piece)
        gap = painter.em / 4
        canvas.box(INK, (x - gap, y - gap, width + 2 * gap, height + 2 * gap), gap, painter.em / 12)
        cells, action = self.cells_at(point), self.action_at(state, point)
        fits = action is not None and state.action_mask()[action]
        if not self._is_on_board(point):
            return
        with canvas.see_through(0.9 if fits else 0.4, (point[0] - 5, point[1] - 5, 10, 10)):
            painter.draw_cells(canvas, cells, colour)
        for row, column in cells:  # Ticks and crosses, so that no colour has to be told apart.
            ticks = ((0.3, 0.52, 0.45, 0.68), (0.45, 0.68, 0.72, 0.32))
            crosses = ((0.35, 0.35, 0.65, 0.65), (0.35, 0.65, 0.65, 0.35))
            for x0, y0, x1, y1 in ticks if fits else crosses:
                ink = PAPER if fits and pygame.Color(colour).grayscale().r < 150 else INK
                canvas.line(ink, (column + x0, row + y0), (column + x1, row + y1), 0.07)

    def buttons(self, enabled: bool) -> list[Button]:
        return [
            Button("Rotate (R)", partial(self._turn, 1), pygame.K_r, enabled),
            Button("Flip (F)", self._flip, pygame.K_f, enabled),
        ]

    def handle(self, state: State, event: pygame.event.Event) -> None:
        if event.type == pygame.MOUSEWHEEL:
            self._turn(-event.y)
        elif event.type == pygame.MOUSEBUTTONDOWN and event.button == pygame.BUTTON_RIGHT:
            self._flip()
        elif event.type == pygame.KEYDOWN and event.key == pygame.K_ESCAPE:
            self._held = None
        elif event.type == pygame.KEYDOWN and event.key == pygame.K_TAB:
            playable = sorted(set(map(self.painter.game.action_piece, state.legal_actions())))
            held = self._piece(state)
            self._take(
                state, max((p for p in playable if held is None or p < held), default=playable[-1])
            )


def controls_for(painter: Painter) -> Controls:
    if isinstance(painter, BlokusPainter):
        return PieceControls(painter)
    return ColumnControls(painter) if isinstance(painter, ConnectFourPainter) else Controls(painter)
