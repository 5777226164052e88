"""The rules of the games, and the interface for adding one."""

from boardgym.games.game import Game, IllegalActionError, State
from boardgym.games.kernels import GAME_OVER, Kernels
from boardgym.games.registry import list_games, load_game
from boardgym.games.symmetry import Symmetry, board_symmetry, square_symmetries
from boardgym.jit import kernel, random_below

__all__ = [
    "GAME_OVER",
    "Game",
    "IllegalActionError",
    "Kernels",
    "State",
    "Symmetry",
    "board_symmetry",
    "kernel",
    "list_games",
    "load_game",
    "random_below",
    "square_symmetries",
]
