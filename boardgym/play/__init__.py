"""Playing against agents and watching games, in a window or a terminal."""

import os
import sys


def has_display() -> bool:
    if sys.platform in ("win32", "darwin") or "SDL_VIDEODRIVER" in os.environ:
        return True
    if not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return False
    import pygame

    try:
        pygame.display.init()
    except pygame.error:
        return False
    return pygame.display.get_driver() not in ("offscreen", "dummy")
