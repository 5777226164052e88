"""An exact solver for Connect Four.

- `solver` answers the questions of `perfect`, from the book or else by a search. Start there.
- `search` is a null-window search to the end of the game, with its transposition table.
- `bitboards` holds what can be read from a position without a search, such as its threats.
- `book` reads, writes and computes the opening book. `book.npz` is the book of the usual board.
"""
