"""The render modes of the environments. pygame is imported only once something is drawn."""

import warnings
from typing import Any

import numpy as np

from boardgym.games import State
from boardgym.render.text import render_text
from boardgym.util.checks import BoardgymError, whole


def render_image(state: State, height: int = 640) -> np.ndarray:
    """The position as an RGB array of shape [height, width, 3]."""
    import pygame

    from boardgym.render.painters import paint

    surface = paint(state, whole("height", height, 64, 8192))
    return np.ascontiguousarray(pygame.surfarray.array3d(surface).swapaxes(0, 1))


class Viewer:
    def __init__(self) -> None:
        self._window: Any = None
        self._clock: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Viewer, ()

    def render(self, state: State, mode: str | None, fps: float) -> np.ndarray | str | None:
        if mode == "ansi":
            return render_text(state)
        if mode == "rgb_array":
            return render_image(state)
        if mode == "human":
            self._show(state, fps)
        else:
            warnings.warn("render() does nothing without a render_mode.", stacklevel=3)
        return None

    def _show(self, state: State, fps: float) -> None:
        import pygame

        from boardgym.render.painters import paint
        from boardgym.render.plain_pygame import open_window

        picture = paint(state, 640)
        if self._window is None or not pygame.display.get_init():
            try:
                pygame.display.init()
                self._window = open_window(state.game.name, picture.get_size())
            except pygame.error as error:
                raise BoardgymError(
                    f"Cannot open a window ({error}). Use render_mode 'rgb_array' or 'ansi'."
                ) from None
            self._clock = pygame.time.Clock()
        pygame.event.pump()
        self._window.get_surface().blit(picture, (0, 0))
        self._window.flip()
        self._clock.tick(fps)

    def close(self) -> None:
        if self._window is not None:
            self._window.destroy()
            self._window = None
