"""Whole games under a real X server, with the mouse and keys of xdotool."""

import shutil
import subprocess
import time

import pygame
import pytest

from boardgym.games.blokus.pieces import normalised
from boardgym.records import read_records
from boardgym.render.painters import painter_for
from support import needs, python, random_game, wait_until

# Where the board lies when the window opens in the middle of the screen.
BOARD = pygame.Rect(80 + 12, 60 + 8, 1120 - 24, 780 - 96 - 8)


def gestures(game, player, action):
    """Return the arguments with which xdotool makes this move."""
    painter = painter_for(game)
    cells = game.action_cells(action)

    def click(x, y):
        pixel = painter.canvas(None, BOARD).pixel((x, y))
        return ["mousemove", *map(str, pixel), "click", "1"]

    if not cells:
        return ["key", "p"]
    words = []
    grip = len(cells) // 2
    if hasattr(game, "pieces"):
        piece = game.action_piece(action)
        shape = game.pieces[piece]
        words = click(*next(iter(painter.squares_in_tray(player, piece).values())))
        for turn in range(8):  # The square that is held stays first in `shape`.
            if normalised(shape) == normalised(cells):
                break
            if turn == 3:  # The right button flips the piece.
                shape = [(row, -column) for row, column in shape]
                words += ["click", "3"]
            else:  # The wheel and the key take turns at rotating it.
                shape = [(column, -row) for row, column in shape]
                words += ["click", "5"] if turn % 2 else ["key", "r"]
        grip = sorted(shape).index(shape[0])
    row, column = cells[grip]
    return words + click(column + 0.5, row + 0.5)


@needs("Xvfb and xdotool", shutil.which("Xvfb") and shutil.which("xdotool"))
@pytest.mark.parametrize("name", ["ConnectFour", "Blokus-7x7", "Go-9x9:size=5"])
def test_a_game_is_played_and_saved(tmp_path, name):
    last = random_game(name, 1)[-1]
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1280x900x24"]
    # Otherwise the server resets when xdotool leaves, and refuses a game that connects just then.
    command.append("-noreset")
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        env = {"DISPLAY": f":{server.stdout.readline().strip()}", "SDL_VIDEODRIVER": "x11"}
        game = python("-m", "boardgym", "play", name, "human", cwd=tmp_path, env=env)

        def xdotool(*words):
            subprocess.run([shutil.which("xdotool"), *words], env=env, check=True, timeout=60)

        def save():
            xdotool("key", "s")
            time.sleep(0.3)
            return [read_records(path)[0].state.history for path in tmp_path.glob("[!.]*")]

        try:
            wait_until(save, game, seconds=120)
            for player, action in last.history:
                xdotool(*gestures(last.game, player, action))
            wait_until(lambda: last.history in save(), game, seconds=30)
        finally:
            game.kill()
            game.communicate()
            server.terminate()
