"""Draw the boards that the README and the game pages show: python docs/draw_images.py"""

import os
from pathlib import Path

import numpy as np
import pygame
from PIL import Image

import boardgym
from boardgym.play.game_screen import GameScreen
from boardgym.play.session import Session
from boardgym.play.window import Screen, Window
from boardgym.render import render_image

IMAGES = Path(__file__).parent / "images"
# The file's name, the game, who plays it, and for how many moves.
BOARDS = (
    ("connect-four", "ConnectFour", "mcts:simulations=20000", 19),
    ("blokus", "Blokus-20x20", "minimax:depth=2", 42),
    ("go", "Go-9x9", "mcts:simulations=30000", 34),
)

pictures = []
for file, game, spec, moves in BOARDS:
    state, agent = boardgym.load_game(game).new_state(), boardgym.make_agent(spec, seed=0)
    while len(state.history) < moves and not state.is_terminal:
        state.play(agent.act(state))
    pictures.append(render_image(state, 480))
    Image.fromarray(pictures[-1]).save(IMAGES / f"{file}.png", optimize=True)
Image.fromarray(np.hstack(pictures)).save(IMAGES / "games.png", optimize=True)

# The window, with a piece in hand.
os.environ["SDL_VIDEODRIVER"] = "dummy"
session = Session(boardgym.load_game("Blokus-14x14"), ["human", "greedy"], seed=0)
agent = boardgym.make_agent("greedy", seed=0)
for _ in range(10):
    session.play(agent.act(session.state))
screen = GameScreen(session, back=Screen())
window = Window(screen)
window.step()
action = agent.act(session.state)
screen.controls.suggest(session.state, action)
cells = session.game.action_cells(action)
window.pointer = screen.board_canvas(window).pixel(screen.painter.centre(cells[len(cells) // 2]))
window.step()
pygame.image.save(window.surface, IMAGES / "window.png")
