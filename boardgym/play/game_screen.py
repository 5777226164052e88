"""The screen on which a game is played."""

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

PAUSE = 0.35  # Seconds before an agent's move shows, so that the eye can follow.
GRAVITY = 80.0  # Cells per second squared.
_MOST_MOVE_BUTTONS = 12


class GameScreen(Screen):
    def __init__(self, session: Session, back: Screen) -> None:
        self.session, self._back = session, back
        self.painter = painter_for(session.game)
        self.controls = controls_for(self.painter)
        actions = range(session.game.num_actions)
        self._cell_free = [a for a in actions if not session.game.action_cells(a)][
            :_MOST_MOVE_BUTTONS
        ]
        self._thinking: Future[int] | None = None
        self._hinting: Future[Analysis] | None = None
        self._picture: tuple[Any, pygame.Surface] | None = None
        self._changed()

    def _changed(self, falling: tuple[State, int] | None = None) -> None:
        """Drop whatever belonged to the last position."""
        for job in (self._thinking, self._hinting):
            if job is not None:
                job.cancel()
        self._thinking = self._hinting = None
        self.hint: Analysis | None = None
        self.message = self._failure = ""  # The next click clears the first, and not the second.
        self._falling, self._since = falling, time.monotonic()

    def _play(self, action: int | None) -> BoardgymError | None:
        """Returns the reason, if the move is refused."""
        if action is None:
            return None
        before = self.session.state
        try:
            self.session.play(action)
        except BoardgymError as error:
            self.message = str(error)
            return error
        drops = isinstance(self.painter, ConnectFourPainter) and self.session.state is not before
        self._changed((before, action) if drops else None)
        return None

    def _undo(self) -> None:
        if self.session.undo():
            self._changed()

    def _restart(self) -> None:
        self.session.restart()
        self._changed()

    def _save(self) -> None:
        try:
            self.message = f"Saved as {self.session.save().resolve()}"
        except BoardgymError as error:
            self.message = str(error)

    def _ask_for_hint(self, window: Window) -> None:
        self._hinting = window.in_background(partial(self.session.hint, self.session.state))

    def _leave(self, window: Window) -> None:
        self._changed()
        window.in_background(self.session.close)
        window.screen = self._back

    def _poll(self, window: Window) -> None:
        session = self.session
        if self._hinting is not None and self._hinting.done():
            job, self._hinting = self._hinting, None
            error = job.exception()
            self.hint = None if error else job.result()
            self.message = describe(error) if error else session.hint_text(job.result())
            if self.hint is not None:
                self.controls.suggest(session.state, self.hint.candidates[0].action)
        if session.is_over or session.is_humans_turn or self._failure:
            return
        if self._thinking is None:
            self._thinking = window.in_background(partial(session.agent_move, session.state))
        elif self._thinking.done() and not self._falling and time.monotonic() > self._since + PAUSE:
            if not (error := self._thinking.exception()):
                error = self._play(self._thinking.result())
            if error:  # Asking again would only fail again.
                self.message = self._failure = f"The agent failed: {describe(error)}"

    def touched(self) -> None:
        self.message = ""

    def _default_message(self) -> str:
        session, state, names = self.session, self.session.state, player_names(self.session.game)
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
        stuck = "".join(f"{names[seat]} has no move. " for seat in session.skipped())
        if not session.is_humans_turn:
            return f"{stuck}{names[state.to_play or 0]} is thinking..."
        if isinstance(session.game, Go) and endgame.follows_a_pass(state):
            return f"{names[state.history[-1][0]]} passed. Pass too to end the game and count."
        if len(state.history) < session.game.num_players:
            return self.controls.advice
        whose = "Your" if session.seats.count(HUMAN) == 1 else f"{names[state.to_play or 0]}'s"
        return f"{last_move_text(state)}. {stuck}{whose} turn."

    def board_canvas(self, window: Window) -> Canvas:
        return self.painter.canvas(window.surface, window.board_area)

    def _draw_position(self, window: Window, state: State) -> None:
        key = (
            state,
            self.hint,
            self.session.counted,
            self.session.resigned,
            window.surface.get_size(),
        )
        if self._picture is not None and all(
            a is b or a == b for a, b in zip(self._picture[0], key)
        ):
            window.surface.blit(self._picture[1], (0, 0))
            return
        session, canvas = self.session, self.board_canvas(window)
        status = session.status() if state is session.state else None
        self.painter.draw(canvas, state, Notes(session.labels(), status, session.counted))
        if self.hint is not None and state is session.state:
            self.controls.draw_hint(canvas, state, self.hint)
        self._picture = key, window.surface.copy()

    def draw(self, window: Window) -> None:
        self._poll(window)
        session, canvas = self.session, self.board_canvas(window)
        if self._falling:
            state, column = self._falling
            row = GRAVITY * (time.monotonic() - self._since) ** 2 / 2 - 0.5
            if row < self.painter.target_cells(state, column)[0][0]:
                self._draw_position(window, state)
                colour = self.painter.colours[state.to_play or 0]
                self.painter.draw_stone(canvas, self.painter.centre((row, column)), colour)
            else:
                self._falling = None
        may_move = session.is_humans_turn
        if not self._falling:
            self._draw_position(window, session.state)
            if may_move:
                self.controls.draw(canvas, session.state, canvas.point(window.pointer))
        moves = [
            Button(session.game.action_text(a).capitalize(), partial(self._play, a), None, may_move)
            for a in self._cell_free
        ]
        if [button.label for button in moves] == ["Pass"]:
            moves = [moves[0]._replace(label="Pass (P)", key=pygame.K_p)]
        buttons = [
            Button("Undo (U)", self._undo, pygame.K_u, session.can_undo),
            Button(
                "Hint (H)",
                partial(self._ask_for_hint, window),
                pygame.K_h,
                may_move and not self._hinting,
            ),
            Button("Save (S)", self._save, pygame.K_s),
            Button("New game (N)", self._restart, pygame.K_n, chosen=session.is_over),
            Button("Menu (M)", partial(self._leave, window), pygame.K_m),
        ]
        window.bar(
            self.message or self._default_message(),
            moves + self.controls.buttons(may_move) + buttons,
        )

    def handle(self, window: Window, event: pygame.event.Event) -> None:
        session, state = self.session, self.session.state
        if event.type != pygame.MOUSEBUTTONDOWN or event.button != pygame.BUTTON_LEFT:
            if session.is_humans_turn:
                self._play(self.controls.handle(state, event))
            return
        point = self.board_canvas(window).point(event.pos)
        if session.is_humans_turn:
            try:
                self._play(self.controls.click(state, point))
            except BoardgymError as error:
                self.message = str(error)
        elif session.counted and (action := self.controls.action_at(state, point)) is not None:
            session.toggle(action)

    def close(self) -> None:
        self.session.close()
