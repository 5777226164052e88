"""The screen that steps through a recorded game."""

import time
from collections.abc import Callable, Sequence
from functools import partial

import pygame

from boardgym.games import State
from boardgym.play.controls import Controls
from boardgym.play.window import Button, Screen, Window
from boardgym.records.record import move_numbers
from boardgym.render.ending import BY_THE_RULES, Ending
from boardgym.render.labels import last_move_text
from boardgym.render.painters import painter_for
from boardgym.render.painters.grid import Notes


class ReplayScreen(Screen):
    """Shows one position of a record at a time.

    Args:
        start: The index of the position to show first.
        seconds: The time for each move, when the game plays by itself.
        ending: What to show with the last position, such as the result and Go's dead stones.
        correct: Called as `correct(ending, action)` when a point of the last position is clicked.
            It returns the new ending, in which the clicked Go chain is switched from alive to dead,
            or from dead to alive.
    """

    def __init__(
        self,
        positions: Sequence[State],
        title: str,
        start: int,
        seconds: float,
        ending: Ending = BY_THE_RULES,
        correct: Callable[[Ending, int], Ending] = lambda ending, action: ending,
    ) -> None:
        self._positions = positions
        self._title = title
        self._seconds = seconds
        self.index = start
        self._ending = ending
        self._correct = correct
        self._move_numbers = move_numbers(positions)
        self._due: float | None = None  # When to show the next move, or None while paused.

    def _go(self, index: int) -> None:
        """Show the position with this index, or the nearest one, and pause."""
        self.index = min(max(index, 0), len(self._positions) - 1)
        self._due = None

    def _play_or_pause(self) -> None:
        self._due = None if self._due else time.monotonic()

    def draw(self, window: Window) -> None:
        last = len(self._positions) - 1
        if self._due and time.monotonic() >= self._due:
            self._go(self.index + 1)
            if self.index < last:
                self._due = time.monotonic() + self._seconds
        index = self.index
        state = self._positions[index]
        painter = painter_for(state.game)
        ending = self._ending if index == last else BY_THE_RULES
        notes = Notes(status=ending.status, counted=ending.counted)
        painter.draw(painter.canvas(window.surface, window.board_area), state, notes)
        play_label = "Pause (Space)" if self._due else "Play (Space)"
        place = f"{self._move_numbers[index]} of {self._move_numbers[-1]}"
        parts = self._title, place, ending.remark or last_move_text(state)
        window.bar(
            "  ·  ".join(filter(None, parts)),
            [
                Button("Start (Home)", partial(self._go, 0), pygame.K_HOME, index > 0),
                Button("Back (←)", partial(self._go, index - 1), pygame.K_LEFT, index > 0),
                Button(play_label, self._play_or_pause, pygame.K_SPACE),
                Button("Next (→)", partial(self._go, index + 1), pygame.K_RIGHT, index < last),
                Button("End (End)", partial(self._go, last), pygame.K_END, index < last),
            ],
        )

    def handle(self, window: Window, event: pygame.event.Event) -> None:
        if event.type == pygame.MOUSEWHEEL:
            self._go(self.index - event.y)
        elif event.type == pygame.MOUSEBUTTONDOWN and event.button == pygame.BUTTON_LEFT:
            state = self._positions[self.index]
            # `counted` holds a Go game's dead stones and territory. If it is None, there is nothing
            # for a click to correct.
            if self._ending.counted and self.index == len(self._positions) - 1:
                painter = painter_for(state.game)
                point = painter.canvas(window.surface, window.board_area).point(event.pos)
                action = Controls(painter).action_at(state, point)
                if action is not None:
                    self._ending = self._correct(self._ending, action)
