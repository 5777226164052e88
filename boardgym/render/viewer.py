"""The render modes of the environments. pygame is imported only when something is drawn."""

import time
import warnings

import numpy as np

from boardgym.games import State
from boardgym.render.text import render_text
from boardgym.util.checks import BoardgymError, whole


def render_image(state: State, height: int = 640) -> np.ndarray:
    """Return a picture of the position, as an RGB array of shape [height, width, 3]."""
    import pygame

    from boardgym.render.painters import paint

    surface = paint(state, whole("height", height, 64, 8192))
    return np.ascontiguousarray(pygame.surfarray.array3d(surface).swapaxes(0, 1))


class Viewer:
    """Renders one environment. In "human" mode all environments share one window."""

    _shown_at: float | None = None  # When the latest frame was shown in the window.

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

        picture = paint(state, 640)
        window = pygame.display.get_surface()
        if window is None or window.get_size() != picture.get_size():
            try:
                window = pygame.display.set_mode(picture.get_size())
            except pygame.error as error:
                raise BoardgymError(
                    f"Cannot open a window ({error}). Use render_mode 'rgb_array' or 'ansi'."
                ) from None
        pygame.display.set_caption(state.game.name)
        pygame.event.pump()
        window.blit(picture, (0, 0))
        pygame.display.flip()
        if fps and self._shown_at is not None:
            since_last_frame = max(0, time.time() - self._shown_at)
            time.sleep(max(0, 1 / fps - since_last_frame))
        self._shown_at = time.time()

    def close(self) -> None:
        if self._shown_at is not None:
            import pygame

            pygame.display.quit()
            self._shown_at = None
