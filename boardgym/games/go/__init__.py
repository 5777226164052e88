"""Go under Tromp-Taylor area scoring, without suicide.

The rules:

- `game` has the class `Go`, and lists the fields of a position. Start reading here.
- `chains` keeps the board: its chains, their liberties and the position's hash.
- `superko` forbids a move that repeats a position.
- `rules` has the kernels that play the game.
- `forcing` plays the moves in records that only other rule sets allow.
- `handicap` says where handicap stones go.

A network's inputs:

- `features` computes them, with the ladder reader in `tactics`.

Life and death, which people judge at the end of a game and the rules never consult:

- `playouts` plays a position out with sensible moves.
- `life` judges from those playouts which stones are dead, and counts the board without them.
- `endgame` finds the points that are still worth playing for.
"""

from boardgym.games.go.game import MAX_SIZE, MIN_SIZE, Go

__all__ = ["MAX_SIZE", "MIN_SIZE", "Go"]
