"""Draw the boards that the README and the game pages show: python docs/draw_images.py"""

from pathlib import Path

import numpy as np
from PIL import Image

import boardgym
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
