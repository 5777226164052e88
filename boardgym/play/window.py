"""The window: its event loop, its buttons, and the thread that keeps slow work out of it."""

import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple, TypeVar

import pygame

from boardgym.render.canvas import Box, Canvas, blend
from boardgym.render.palette import BLUE, FAINT, INK, PAPER
from boardgym.util.text import printable

T = TypeVar("T")
BAR_HEIGHT = 96
_SMALLEST = (640, 520)  # A smaller window shows only a part.
_GREY = "#eceef1"


class Button(NamedTuple):
    label: str
    action: Callable[[], object]
    key: int | None = None
    enabled: bool = True
    chosen: bool = False


class Screen:
    """What fills the window. It declares its buttons anew each time it draws."""

    def draw(self, window: "Window") -> None:
        raise NotImplementedError

    def touched(self) -> None:
        """A click or a key is about to be dealt with, whether by a button or by `handle`."""

    def handle(self, window: "Window", event: pygame.event.Event) -> None:
        """An event that no button took."""

    def close(self) -> None:
        pass


class Window:
    def __init__(self, screen: Screen, size: tuple[int, int] = (1120, 780)) -> None:
        pygame.display.set_mode(size, pygame.RESIZABLE)
        pygame.display.set_caption("boardgym")
        self.screen, self.is_open = screen, True
        self.pointer = (-1, -1)
        self.buttons: list[tuple[pygame.Rect, Button]] = []
        self._jobs: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]]] = queue.SimpleQueue()
        # A daemon, so that closing the window never waits for an agent.
        threading.Thread(target=self._work, daemon=True).start()

    def in_background(self, job: Callable[[], T]) -> Future[T]:
        """Jobs run one at a time, so an agent is never asked twice at once."""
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
                clock.tick(50)
        finally:
            self.close()

    def close(self) -> None:
        self.screen.close()
        pygame.display.quit()

    def step(self) -> None:
        """Draw one frame, and handle the events that have come."""
        self._draw()
        for event in pygame.event.get():
            self.pointer = getattr(event, "pos", self.pointer)
            if is_touch := event.type in (pygame.MOUSEBUTTONDOWN, pygame.KEYDOWN):
                self.screen.touched()
            if event.type in (pygame.QUIT, pygame.WINDOWCLOSE):
                self.is_open = False
            elif not self._press(event):
                self.screen.handle(self, event)
            if is_touch:
                self._draw()  # The next event must meet the buttons as they now are.
        pygame.display.flip()

    def _draw(self) -> None:
        shown = pygame.display.get_surface()
        assert shown is not None
        self.surface = pygame.Surface(list(map(max, shown.get_size(), _SMALLEST)))
        self.surface.fill(PAPER)
        self.canvas, self.buttons = Canvas(self.surface, 1), []
        self.screen.draw(self)
        shown.blit(self.surface, (0, 0))

    def _press(self, event: pygame.event.Event) -> bool:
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
        """Buttons side by side, in the middle of `box`."""
        left, top, width, height = box
        step = min(widest, width / len(buttons))
        left += (width - step * len(buttons)) / 2
        for place, button in enumerate(buttons):
            own = (left + place * step + 4, top, step - 8, height)
            area, fill = pygame.Rect(own), BLUE if button.chosen else _GREY
            is_hovered = button.enabled and area.collidepoint(self.pointer)
            self.canvas.box(blend(fill, INK, 0.12 * is_hovered), own, radius=8)
            ink = PAPER if button.chosen else INK if button.enabled else blend(FAINT, _GREY, 0.5)
            self.canvas.text(button.label, area.center, 16, ink, max_width=step - 18)
            self.buttons.append((area, button))

    def bar(self, message: str, buttons: Sequence[Button]) -> None:
        """A line of text and a row of buttons, at the bottom."""
        width, height = self.surface.get_size()
        self.say(message, height - BAR_HEIGHT + 20)
        self.row(buttons, (12, height - 54, width - 24, 40))

    def say(self, message: str, y: float, colour: str = INK) -> None:
        width = self.surface.get_width()
        self.canvas.text(printable(message[:240]), (width / 2, y), 17, colour, max_width=width - 24)


def describe(error: BaseException) -> str:
    return str(error) or type(error).__name__
