"""The window: its event loop, its buttons, and a thread for work that would make it freeze."""

import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple, TypeVar

import pygame

from boardgym.render.canvas import Box, Canvas, Colour, blend
from boardgym.render.palette import BLUE, FAINT, INK, PAPER
from boardgym.util.text import printable

T = TypeVar("T")
BAR_HEIGHT = 96  # The pixels at the bottom for a message and a row of buttons.
_SMALLEST_SIZE = (640, 520)  # A smaller window shows only a part of the screen.
_FRAMES_PER_SECOND = 50
_GREY = "#eceef1"


class Button(NamedTuple):
    label: str
    action: Callable[[], object]
    key: int | None = None  # The key that also presses the button.
    enabled: bool = True
    chosen: bool = False  # Whether the button is highlighted.


class Screen:
    """What fills the window. A screen adds its buttons again each time that it is drawn."""

    def draw(self, window: "Window") -> None:
        raise NotImplementedError

    def touched(self) -> None:
        """Called before each click or key is passed to a button or to `handle`."""

    def handle(self, window: "Window", event: pygame.event.Event) -> None:
        """Handle an event that did not press a button."""

    def close(self) -> None:
        pass


class Window:
    """Shows one screen at a time, and passes events to it.

    Attributes:
        screen: The screen that is shown. Assign to it to change screens.
        pointer: The pixel at which the mouse was last seen.
        buttons: The buttons of the latest frame, each with its area.
        surface: The surface on which the latest frame was drawn.
        canvas: A canvas on that surface, whose unit is one pixel.
    """

    def __init__(self, screen: Screen, size: tuple[int, int] = (1120, 780)) -> None:
        pygame.display.set_mode(size, pygame.RESIZABLE)
        pygame.display.set_caption("boardgym")
        self.screen = screen
        self.is_open = True
        self.pointer = (-1, -1)
        self.buttons: list[tuple[pygame.Rect, Button]] = []
        self._jobs: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]]] = queue.SimpleQueue()
        # The thread is a daemon, so that closing the window never waits for an agent.
        threading.Thread(target=self._work, daemon=True).start()

    def in_background(self, job: Callable[[], T]) -> Future[T]:
        """Queue a job for the background thread.

        Jobs run one at a time, so an agent is never asked two things at once.
        """
        future: Future[T] = Future()
        self._jobs.put((future, job))
        return future

    def _work(self) -> None:
        while True:
            future, job = self._jobs.get()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(job())
                except BaseException as error:
                    future.set_exception(error)

    def run(self) -> None:
        clock = pygame.time.Clock()
        try:
            while self.is_open:
                self.step()
                clock.tick(_FRAMES_PER_SECOND)
        finally:
            self.close()

    def close(self) -> None:
        self.screen.close()
        pygame.display.quit()

    def step(self) -> None:
        """Draw one frame, and handle the events that have arrived."""
        self._draw()
        for event in pygame.event.get():
            self.pointer = getattr(event, "pos", self.pointer)
            is_touch = event.type in (pygame.MOUSEBUTTONDOWN, pygame.KEYDOWN)
            if is_touch:
                self.screen.touched()
            if event.type in (pygame.QUIT, pygame.WINDOWCLOSE):
                self.is_open = False
            elif not self._press(event):
                self.screen.handle(self, event)
            if is_touch:
                self._draw()  # This event may have changed the buttons that the next one meets.
        pygame.display.flip()

    def _draw(self) -> None:
        shown = pygame.display.get_surface()
        assert shown is not None
        self.surface = pygame.Surface(list(map(max, shown.get_size(), _SMALLEST_SIZE)))
        self.surface.fill(PAPER)
        self.canvas = Canvas(self.surface, 1)
        self.buttons = []
        self.screen.draw(self)
        shown.blit(self.surface, (0, 0))

    def _press(self, event: pygame.event.Event) -> bool:
        """Press the button that an event clicks or names. Return whether there was one."""
        is_click = event.type == pygame.MOUSEBUTTONDOWN and event.button == pygame.BUTTON_LEFT
        for area, button in self.buttons:
            is_key = event.type == pygame.KEYDOWN and event.key == button.key
            if button.enabled and (is_key or (is_click and area.collidepoint(event.pos))):
                button.action()
                return True
        return False

    @property
    def board_area(self) -> pygame.Rect:
        width, height = self.surface.get_size()
        return pygame.Rect(12, 8, width - 24, height - BAR_HEIGHT - 8)

    def row(self, buttons: Sequence[Button], box: Box, widest: float = 150) -> None:
        """Draw buttons side by side, centred in `box`. Each takes at most `widest` pixels."""
        left, top, width, height = box
        step = min(widest, width / len(buttons))
        left += (width - step * len(buttons)) / 2
        for place, button in enumerate(buttons):
            self._add_button(button, (left + place * step + 4, top, step - 8, height))

    def _add_button(self, button: Button, box: Box) -> None:
        area = pygame.Rect(box)
        fill: Colour = _GREY
        ink: Colour = INK
        if button.chosen:
            fill = BLUE
            ink = PAPER
        elif not button.enabled:
            ink = blend(FAINT, _GREY, 0.5)
        if button.enabled and area.collidepoint(self.pointer):
            fill = blend(fill, INK, 0.12)
        self.canvas.box(fill, box, radius=8)
        _, _, width, _ = box
        self.canvas.text(button.label, area.center, 16, ink, max_width=width - 10)
        self.buttons.append((area, button))

    def bar(self, message: str, buttons: Sequence[Button]) -> None:
        """Draw a line of text and a row of buttons at the bottom of the window."""
        width, height = self.surface.get_size()
        self.say(message, height - BAR_HEIGHT + 20)
        self.row(buttons, (12, height - 54, width - 24, 40))

    def say(self, message: str, y: float, colour: str = INK) -> None:
        """Draw a centred line of text at height `y`."""
        width = self.surface.get_width()
        self.canvas.text(printable(message[:240]), (width / 2, y), 17, colour, max_width=width - 24)


def describe(error: BaseException) -> str:
    """Return an error's message, or the name of its class if it has no message."""
    return str(error) or type(error).__name__
