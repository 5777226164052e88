"""Lets people play against agents and watch games, in a window or a terminal.

Start at `session`, which holds a game whatever shows it.

    session: One game between people and agents, with undo, hints and saving.
    levels: The agents behind the levels easy, medium and hard, and behind the hint.
    terminal: Plays a session with typed commands.
    replay_text: Steps through a recorded game in a terminal.
    window: The window, with its event loop and buttons. It shows one screen at a time.
    menu: The screen for choosing a game and an opponent.
    game_screen: The screen for playing a session.
    controls: Turns clicks and keys on that screen into moves.
    replay: The screen for stepping through a recorded game.
"""

import os
import sys


def has_display() -> bool:
    """Return whether a window can be opened."""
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
