"""Blokus with any board, players, pieces and start cells."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from boardgym.games.blokus.game import Blokus, tables
from boardgym.games.blokus.pieces import Shape
from boardgym.util.checks import BoardgymError, brief, flag, whole

MIN_SIZE = 5
MAX_SIZE = 20
ONE_WORD_SIZE = 7  # The largest board whose bitboard fits in one word.
PIECE_COUNTS = (4, 9, 21)  # The numbers of pieces with up to three, four and five squares.


class AnyBlokus(Blokus):
    """Blokus on a board of the user's choice. It is registered under the name "Blokus".

    Results and checkpoints name such a game as "Blokus" with all its options. Pentobi's format
    knows only its own boards, so these games are saved as move lists.

    A player whose start cell is covered before that player's first move never moves.

    Args:
        size: The number of rows and of columns, from 5 to 20.
        players: The number of players, from 2 to 4.
        pieces: The number of pieces that each player has: 4, 9 or 21.
        starts: Each player's start cell, as (row, column) pairs or as text such as "e10-j5".
            By default two players start in opposite corners. More players start in the corners
            clockwise from the top left.
        bonus: Whether placing every piece earns extra points.
    """

    def __init__(
        self,
        size: int = 20,
        players: int = 4,
        pieces: int = 21,
        starts: str | Sequence[tuple[int, int]] | None = None,
        bonus: bool = False,
    ) -> None:
        size = whole("size", size, MIN_SIZE, MAX_SIZE)
        players = whole("players", players, 2, 4)
        pieces = whole("pieces", pieces)
        if pieces not in PIECE_COUNTS:
            raise BoardgymError(f"pieces must be 4, 9 or 21, not {pieces}.")
        corners = ((0, 0), (0, size - 1), (size - 1, size - 1), (size - 1, 0))
        usual = corners[::2] if players == 2 else corners[:players]
        cells = usual if starts is None else _start_cells(starts, size, players)
        text = "-".join(f"{chr(ord('a') + column)}{size - row}" for row, column in cells)
        options = {
            "size": size,
            "players": players,
            "pieces": pieces,
            # The default is stored as None, so that a copy with another size gets its own corners.
            "starts": None if cells == usual else text,
            "bonus": flag("bonus", bonus),
        }
        self._set_up("Blokus", size, pieces, cells, options)
        # A small board is full before all pieces are down, even if the smallest are placed first.
        covered = np.cumsum(np.repeat([len(piece) for piece in self.pieces], players))
        self.max_moves = int((covered <= size**2).sum())

    def _constants(self, by_piece: list[list[Shape]]) -> dict[str, np.ndarray]:
        """Pad the tables to the sizes of the largest board that shares this board's kernels."""
        largest = tables(ONE_WORD_SIZE if self.size <= ONE_WORD_SIZE else MAX_SIZE, by_piece)
        padded = {
            name: np.pad(self._tables[name], (0, largest[name].size - self._tables[name].size))
            for name in ("board", "action_shape", "action_origin")
        }
        return self._tables | padded | {"rows": np.zeros(0, np.int8)}

    def _identity(self) -> dict[str, Any]:
        return {}


def _start_cells(starts: Any, size: int, players: int) -> Shape:
    """Check the option `starts`, and return its (row, column) cells."""
    problem = BoardgymError(
        f"starts must be {players} different cells of the board, one for each player, and not "
        f"{brief(starts)}. Give (row, column) pairs counted from 0, or text such as a{size}-b1."
    )
    if isinstance(starts, str):
        names = re.findall(r"\w+", starts.lower())
        starts = []
        for name in names:
            match = re.fullmatch(r"([a-z])(\d\d?)", name)
            if match is None:
                raise problem
            letter, number = match.groups()
            starts.append((size - int(number), ord(letter) - ord("a")))
    try:
        cells = tuple(
            (whole("row", row, 0, size - 1), whole("column", column, 0, size - 1))
            for row, column in starts
        )
    except (TypeError, ValueError, BoardgymError):
        raise problem from None
    if not len(cells) == len(set(cells)) == players:
        raise problem
    return cells
