"""The screen on which a game is played.

Agents' moves and hints are computed in the window's background thread. Each frame checks whether
they are ready, so the window never waits for them.
"""

import time
from concurrent.futures import Future
from functools import partial
from typing import Any

import pygame

from boardgym.analysis import Analysis
from boardgym.games import State
from boardgym.games.go import Go, endgame
from boardgym.play.controls import controls_for
from boardgym.play.levels import HUMAN
from boardgym.play.session import Session
from boardgym.play.window import Button, Screen, Window, describe
from boardgym.render.canvas import Canvas
from boardgym.render.labels import last_move_text, player_names
from boardgym.render.painters import painter_for
from boardgym.render.painters.connect_four import ConnectFourPainter
from boardgym.render.painters.grid import Notes
from boardgym.util.checks import BoardgymError

PAUSE = 0.35  # The least seconds before an agent's move is shown, so that the eye can follow.
GRAVITY = 80.0  # The acceleration of a Connect Four disc, in cells per second squared.
_MOST_MOVE_BUTTONS = 12


class GameScreen(Screen):
    """Shows a session, and lets people move in it. `back` is the screen that "Menu" returns to.

    Attributes:
        hint: The hint for the present position, once it has been asked for and has arrived.
        message: A text that replaces the usual one until the next click or key.
    """

    def __init__(self, session: Session, back: Screen) -> None:
        self.session = session
        self._back = back
        game = session.game
        self.painter = painter_for(game)
        self.controls = controls_for(self.painter)
        # An action without a cell to click on, such as a pass, gets a button.
        cell_free = [action for action in range(game.num_actions) if not game.action_cells(action)]
        self._button_actions = cell_free[:_MOST_MOVE_BUTTONS]
        self._thinking: Future[int] | None = None
        self._hinting: Future[Analysis] | None = None
        # The latest picture of the board, with the values that it was drawn from.
        self._picture: tuple[Any, pygame.Surface] | None = None
        self._position_changed()

    def _position_changed(self, falling: tuple[State, int] | None = None) -> None:
        """Drop the jobs and messages of the previous position.

        Args:
            falling: To animate a disc, the position before its move and its column.
        """
        for job in (self._thinking, self._hinting):
            if job is not None:
                job.cancel()
        self._thinking = None
        self._hinting = None
        self.hint: Analysis | None = None
        self.message = ""
        self._failure = ""  # An agent's error. Unlike `message`, it stays after a click.
        self._falling = falling
        self._changed_at = time.monotonic()

    def _play(self, action: int | None) -> BoardgymError | None:
        """Play the action, if there is one. If it is refused, show the error and return it."""
        if action is None:
            return None
        before = self.session.state
        try:
            self.session.play(action)
        except BoardgymError as error:
            self.message = str(error)
            return error
        has_moved = self.session.state is not before  # A resignation leaves the position as it is.
        if has_moved and isinstance(self.painter, ConnectFourPainter):
            self._position_changed(falling=(before, action))
        else:
            self._position_changed()
        return None

    def _undo(self) -> None:
        if self.session.undo():
            self._position_changed()

    def _restart(self) -> None:
        self.session.restart()
        self._position_changed()

    def _save(self) -> None:
        try:
            self.message = f"Saved as {self.session.save().resolve()}"
        except BoardgymError as error:
            self.message = str(error)

    def _ask_for_hint(self, window: Window) -> None:
        self._hinting = window.in_background(partial(self.session.hint, self.session.state))

    def _leave(self, window: Window) -> None:
        self._position_changed()
        window.in_background(self.session.close)
        window.screen = self._back

    def _collect_hint(self) -> None:
        """Show the hint that was asked for, if it is ready."""
        job = self._hinting
        if job is None or not job.done():
            return
        self._hinting = None
        error = job.exception()
        if error is not None:
            self.hint = None
            self.message = describe(error)
            return
        self.hint = job.result()
        self.message = self.session.hint_text(self.hint)
        self.controls.suggest(self.session.state, self.hint.candidates[0].action)

    def _let_agent_move(self, window: Window) -> None:
        """On an agent's turn, start its search, or play its move if the search has ended."""
        session = self.session
        if session.is_over or session.is_humans_turn or self._failure:
            return
        if self._thinking is None:
            self._thinking = window.in_background(partial(session.agent_move, session.state))
            return
        is_time = not self._falling and time.monotonic() > self._changed_at + PAUSE
        if is_time and self._thinking.done():
            error = self._thinking.exception()
            if error is None:
                error = self._play(self._thinking.result())
            if error is not None:  # The agent is not asked again, since it would fail again.
                self._failure = f"The agent failed: {describe(error)}"
                self.message = self._failure

    def touched(self) -> None:
        self.message = ""

    def _default_message(self) -> str:
        """Return the line under the board for when there is no `message`."""
        session = self.session
        state = session.state
        names = player_names(session.game)
        if self._failure:
            return self._failure
        if self._hinting is not None:
            return "Looking for a hint..."
        if self.hint is not None:
            return session.hint_text(self.hint)
        if session.counted is not None:
            return f"{session.status()}. Faded stones are dead: click a stone to correct that."
        if session.is_over:
            return f"{session.status()}."
        skipped = "".join(f"{names[seat]} has no move. " for seat in session.skipped())
        if not session.is_humans_turn:
            return f"{skipped}{names[state.to_play or 0]} is thinking..."
        if isinstance(session.game, Go) and endgame.follows_a_pass(state):
            return f"{names[state.history[-1][0]]} passed. Pass too to end the game and count."
        if len(state.history) < session.game.num_players:
            return self.controls.advice
        whose = "Your" if session.seats.count(HUMAN) == 1 else f"{names[state.to_play or 0]}'s"
        return f"{last_move_text(state)}. {skipped}{whose} turn."

    def board_canvas(self, window: Window) -> Canvas:
        return self.painter.canvas(window.surface, window.board_area)

    def _draw_position(self, window: Window, state: State) -> None:
        """Draw a position. If nothing in the picture has changed, reuse the previous frame's."""
        session = self.session
        inputs = (state, self.hint, session.counted, session.resigned, window.surface.get_size())
        if self._picture is not None:
            old_inputs, picture = self._picture
            if all(old is new or old == new for old, new in zip(old_inputs, inputs)):
                window.surface.blit(picture, (0, 0))
                return
        canvas = self.board_canvas(window)
        is_present = state is session.state  # While a disc falls, the previous position is drawn.
        status = session.status() if is_present else None
        self.painter.draw(canvas, state, Notes(session.labels(), status, session.counted))
        if self.hint is not None and is_present:
            self.controls.draw_hint(canvas, state, self.hint)
        self._picture = (inputs, window.surface.copy())

    def _draw_falling_disc(self, window: Window, before: State, column: int) -> None:
        """Draw one frame of a disc's fall. If it has landed, end the animation instead."""
        row = GRAVITY * (time.monotonic() - self._changed_at) ** 2 / 2 - 0.5
        [(landing_row, _)] = self.painter.target_cells(before, column)
        if row >= landing_row:
            self._falling = None
            return
        self._draw_position(window, before)
        centre = self.painter.centre((row, column))
        colour = self.painter.colours[before.to_play or 0]
        self.painter.draw_stone(self.board_canvas(window), centre, colour)

    def draw(self, window: Window) -> None:
        self._collect_hint()
        self._let_agent_move(window)
        if self._falling:
            self._draw_falling_disc(window, *self._falling)
        if not self._falling:
            self._draw_position(window, self.session.state)
            if self.session.is_humans_turn:
                canvas = self.board_canvas(window)
                self.controls.draw(canvas, self.session.state, canvas.point(window.pointer))
        window.bar(self.message or self._default_message(), self._buttons(window))

    def _buttons(self, window: Window) -> list[Button]:
        session = self.session
        may_move = session.is_humans_turn
        moves = []
        for action in self._button_actions:
            label = session.game.action_text(action).capitalize()
            moves.append(Button(label, partial(self._play, action), enabled=may_move))
        if [button.label for button in moves] == ["Pass"]:
            moves = [moves[0]._replace(label="Pass (P)", key=pygame.K_p)]
        may_ask_for_hint = may_move and self._hinting is None
        return [
            *moves,
            *self.controls.buttons(may_move),
            Button("Undo (U)", self._undo, pygame.K_u, session.can_undo),
            Button("Hint (H)", partial(self._ask_for_hint, window), pygame.K_h, may_ask_for_hint),
            Button("Save (S)", self._save, pygame.K_s),
            Button("New game (N)", self._restart, pygame.K_n, chosen=session.is_over),
            Button("Menu (M)", partial(self._leave, window), pygame.K_m),
        ]

    def handle(self, window: Window, event: pygame.event.Event) -> None:
        session = self.session
        if event.type != pygame.MOUSEBUTTONDOWN or event.button != pygame.BUTTON_LEFT:
            if session.is_humans_turn:
                self._play(self.controls.handle(session.state, event))
            return
        point = self.board_canvas(window).point(event.pos)
        if session.is_humans_turn:
            try:
                self._play(self.controls.click(session.state, point))
            except BoardgymError as error:
                self.message = str(error)
        elif session.counted:  # After a game of Go, a click switches a chain's life or death.
            action = self.controls.action_at(session.state, point)
            if action is not None:
                session.toggle(action)

    def close(self) -> None:
        self.session.close()
