"""Teach AlphaZero the example tic-tac-toe from its rules alone, in seconds."""

import tempfile

import boardgym
from boardgym_agents.alphazero import AlphaZeroSettings, train
from tic_tac_toe import TicTacToe

with tempfile.TemporaryDirectory() as folder:
    checkpoint = train(TicTacToe, folder, AlphaZeroSettings(minutes=0.1, blocks=2), progress=True)
    agents = [boardgym.make_agent("alphazero", path=checkpoint, label="az"), "random", "perfect"]
    print(boardgym.round_robin(TicTacToe, agents, opening_moves=0, workers=0))
