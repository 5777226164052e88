"""Turns clicks and keys into moves, with a class of controls for each family of games.

A "point" is the pointer's position in board units, as (x, y).
"""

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

# The strokes of a tick and of a cross within a cell, each as (x0, y0, x1, y1).
_TICK = ((0.3, 0.52, 0.45, 0.68), (0.45, 0.68, 0.72, 0.32))
_CROSS = ((0.35, 0.35, 0.65, 0.65), (0.35, 0.65, 0.65, 0.35))


class Controls:
    """The controls for any game: a click on a cell plays an action that uses that cell.

    Attributes:
        advice: The message that explains the controls at the start of a game.
    """

    advice = "Click to play."

    def __init__(self, painter: Painter) -> None:
        self.painter = painter
        self.game = painter.game

    def action_at(self, state: State, point: Point) -> int | None:
        """Return the action that a click here means, or None. It is a legal one if possible."""
        cell = _cell_at(point)
        is_legal = state.action_mask()
        actions = range(self.game.num_actions)
        using_cell = [action for action in actions if cell in self.game.action_cells(action)]
        return max(using_cell, key=lambda action: is_legal[action], default=None)

    def click(self, state: State, point: Point) -> int | None:
        """Handle a left click, and return the action to play or None.

        A subclass may raise a `BoardgymError` to tell the person why the click was no move.
        """
        return self.action_at(state, point)

    def suggest(self, state: State, action: int) -> None:
        """Note that a hint has arrived, which recommends this action."""

    def draw_hint(self, canvas: Canvas, state: State, hint: Analysis) -> None:
        self.painter.draw_heat(canvas, state, hint.weights())

    def draw(self, canvas: Canvas, state: State, point: Point) -> None:
        """Draw a preview of the move that a click here would make."""
        action = self.action_at(state, point)
        if action is not None and state.action_mask()[action]:
            colour = self.painter.colours[state.to_play or 0]
            for row, column in self.painter.target_cells(state, action):
                with canvas.see_through(0.55, (column, row, 1, 1)):
                    self.painter.draw_stone(canvas, self.painter.centre((row, column)), colour)

    def buttons(self, enabled: bool) -> list[Button]:
        """Return the buttons that these controls add to the screen."""
        return []

    def handle(self, state: State, event: pygame.event.Event) -> int | None:
        """Handle an event other than a left click, and return the action to play or None."""
        return None


class ColumnControls(Controls):
    """The controls for Connect Four, where a number key also plays its column."""

    advice = "Click a column, or press its number."

    def handle(self, state: State, event: pygame.event.Event) -> int | None:
        if event.type != pygame.KEYDOWN:
            return None
        try:
            return self.game.parse_action(event.unicode)
        except IllegalActionError:
            return None


class PieceControls(Controls):
    """The controls for Blokus. The person takes a piece from the tray, turns it, and places it.

    The held piece and the hint are stored with their position, and lapse when the position changes.
    """

    painter: BlokusPainter
    advice = "Take a piece from your tray. The wheel turns it, and the right button flips it."

    def __init__(self, painter: BlokusPainter) -> None:
        super().__init__(painter)
        self._held: tuple[State, int] | None = None  # A position, and the piece taken in it.
        self._shape: Shape = ()  # The held piece, as it is now turned.
        self._grip: Cell = (0, 0)  # The square of that shape that is under the pointer.
        self._hinted: tuple[State, Shape] | None = None  # A position, and the cells of its hint.

    def _held_piece(self, state: State) -> int | None:
        if self._held is None:
            return None
        held_in, piece = self._held
        return piece if held_in is state else None

    def _hinted_cells(self, state: State) -> Shape:
        if self._hinted is None:
            return ()
        hinted_in, cells = self._hinted
        return cells if hinted_in is state else ()

    def _take(self, state: State, piece: int, shape: Shape = (), grip: Cell | None = None) -> None:
        """Hold a piece. By default it is turned as in the tray, and held by a middle square."""
        self._held = (state, piece)
        self._shape = shape or self.painter.game.pieces[piece]
        self._grip = grip or self._shape[len(self._shape) // 2]

    def _turn(self, quarters: int) -> None:
        if not self._shape:
            return
        for _ in range(quarters % 4):
            row, column = self._grip
            height, _ = extent(self._shape)
            self._shape = rotated(self._shape)
            self._grip = (column, height - 1 - row)

    def _flip(self) -> None:
        if not self._shape:
            return
        row, column = self._grip
        _, width = extent(self._shape)
        self._shape = flipped(self._shape)
        self._grip = (row, width - 1 - column)

    def _is_on_board(self, point: Point) -> bool:
        return 0 <= point[0] < self.painter.columns and 0 <= point[1] < self.painter.rows

    def suggest(self, state: State, action: int) -> None:
        cells = self.painter.game.action_cells(action)
        self._hinted = (state, cells)
        self._take(state, self.painter.game.action_piece(action), normalised(cells))

    def draw_hint(self, canvas: Canvas, state: State, hint: Analysis) -> None:
        painter = self.painter
        cells = self.game.action_cells(hint.candidates[0].action)
        with canvas.see_through(0.55, (0, 0, painter.columns, painter.rows)):
            painter.draw_cells(canvas, cells, painter.colours[state.to_play or 0])
        painter.draw_outline(canvas, cells, HEAT)

    def cells_at(self, point: Point) -> Shape:
        """Return the cells that the held piece covers when the pointer is here.

        Over any square of a hint, a piece of the hint's shape snaps into the hint's place.
        """
        pointed_at = _cell_at(point)
        hinted = self._hinted_cells(self._held[0]) if self._held else ()
        if pointed_at in hinted and normalised(hinted) == self._shape:
            return hinted
        top = pointed_at[0] - self._grip[0]
        left = pointed_at[1] - self._grip[1]
        return tuple((top + row, left + column) for row, column in self._shape)

    def action_at(self, state: State, point: Point) -> int | None:
        if self._held_piece(state) is None:
            return None
        return self.painter.game.action_covering(self.cells_at(point))

    def click(self, state: State, point: Point) -> int | None:
        if not self._is_on_board(point):
            self._take_from_tray(state, point)
            return None
        if self._held_piece(state) is None:
            raise BoardgymError("First click a piece in your tray, or press Tab.")
        action = self.action_at(state, point)
        if action is None:
            raise BoardgymError("The piece must lie wholly on the board.")
        return action

    def _take_from_tray(self, state: State, point: Point) -> None:
        """Take the piece with the nearest square, so that a click in a gap still takes a piece."""
        player = state.to_play or 0
        squares = [
            (dist(point, centre), piece, cell)
            for piece in self.painter.game.hand(state, player)
            for cell, centre in self.painter.squares_in_tray(player, piece).items()
        ]
        distance, piece, cell = min(squares)
        if distance < 1.2 * self.painter.tray_scale:
            self._take(state, piece, grip=cell)

    def _take_next_playable(self, state: State) -> None:
        """Take the next piece that has a legal place, going from large pieces to small ones."""
        playable = set(map(self.painter.game.action_piece, state.legal_actions()))
        held = self._held_piece(state)
        still_to_come = [piece for piece in playable if held is None or piece < held]
        self._take(state, max(still_to_come or playable))

    def draw(self, canvas: Canvas, state: State, point: Point) -> None:
        painter = self.painter
        player = state.to_play or 0
        # Dots mark the cells where a new piece could touch one of the player's pieces at a corner.
        dot_colour = blend(painter.colours[player], INK, 0.25)
        for row, column in np.argwhere(painter.game.open_corners(state, player)).tolist():
            if (row, column) not in self._hinted_cells(state):
                canvas.disc(dot_colour, painter.centre((row, column)), 0.16)
        piece = self._held_piece(state)
        if piece is None:
            return
        x, y, width, height = painter.slot(player, piece)
        gap = painter.em / 4
        frame = (x - gap, y - gap, width + 2 * gap, height + 2 * gap)
        canvas.box(INK, frame, radius=gap, width=painter.em / 12)
        if self._is_on_board(point):
            self._draw_held_piece(canvas, state, point)

    def _draw_held_piece(self, canvas: Canvas, state: State, point: Point) -> None:
        """Draw the piece under the pointer, with ticks if it may be placed there, else crosses."""
        colour = self.painter.colours[state.to_play or 0]
        cells = self.cells_at(point)
        action = self.action_at(state, point)
        fits = action is not None and state.action_mask()[action]
        with canvas.see_through(0.9 if fits else 0.4, (point[0] - 5, point[1] - 5, 10, 10)):
            self.painter.draw_cells(canvas, cells, colour)
        strokes = _TICK if fits else _CROSS
        is_dark = fits and pygame.Color(colour).grayscale().r < 150
        ink = PAPER if is_dark else INK
        for row, column in cells:
            for x0, y0, x1, y1 in strokes:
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
            self._take_next_playable(state)


def _cell_at(point: Point) -> Cell:
    x, y = point
    return floor(y), floor(x)


def controls_for(painter: Painter) -> Controls:
    if isinstance(painter, BlokusPainter):
        return PieceControls(painter)
    if isinstance(painter, ConnectFourPainter):
        return ColumnControls(painter)
    return Controls(painter)
