"""The rules of the games, and the interface for adding a game.

A game's rules are kernels: functions that Numba compiles. Python code uses them through `Game` and
`State`. Compiled code, such as a search, uses them through `calls`.

- `game` has `Game` and `State`. Start reading here, and then read `connect_four`.
- `kernels` lists the kernels that a game may have, and compiles them into a table of addresses.
- `calls` lets compiled code play any game through that table.
- `moves` has the kernels behind `State`, and the format of its log of moves.
- `symmetry` turns and mirrors observations and actions.
- `registry` finds a game by its name.
- `notation` reads sequences of moves from text, and `move_tables` reads files of such lines.
- `state` exists only so that old pickles still load.
- `connect_four`, `blokus` and `go` are the built-in games.
"""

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
